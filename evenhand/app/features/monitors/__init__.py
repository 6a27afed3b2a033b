"""Monitors: impact ratios and drift over a stream of decisions, with an alert. Only counts are kept."""
