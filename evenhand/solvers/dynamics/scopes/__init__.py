"""Whole forecasts: one path for the population, or one rule for individuals."""
