"""From a relaxation to a bound that holds. `solving` leads, and the rest serve it."""
