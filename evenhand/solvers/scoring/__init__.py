"""Fairness figures with their intervals, decision thresholds, and min-max regression of scores."""
