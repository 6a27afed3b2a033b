"""A repair map: its people, its source points, where each point goes, and sending rows through it."""
