"""Uploads: storing a table once, to use in any request."""
