"""Audits of rows that have no group column, by a census."""
