"""Moment relaxations of polynomial problems, as jobs."""
