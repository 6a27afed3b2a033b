"""A stored map: its people, its grid of source points, and where each point goes."""
