"""Users' tables: reading them, storing them, and giving their columns to the other features."""
