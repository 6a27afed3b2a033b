"""Choosing among models, and judging them, on periods that they have not seen."""
