"""Optimal transport under a parity constraint: the mathematics of group-blind repair."""
