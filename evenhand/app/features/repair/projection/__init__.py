"""Sending rows through a stored map."""
