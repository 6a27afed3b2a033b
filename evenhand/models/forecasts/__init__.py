"""A stored forecaster, and the reading of the trajectories that it is applied to."""
