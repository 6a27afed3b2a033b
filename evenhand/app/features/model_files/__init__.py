"""Model files: a stored model taken off the server, and brought onto another."""
