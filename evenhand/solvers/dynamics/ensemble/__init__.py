"""Several simple forecasters of a trajectory from its own history, weighted by their held-out loss."""
