"""Repair maps, frontiers, screenings and projections."""
