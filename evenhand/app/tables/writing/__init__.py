"""Rows out: as a new file, or as the uploaded one with some cells changed."""
