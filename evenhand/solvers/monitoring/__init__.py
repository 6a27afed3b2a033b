"""Watching a stream of decisions, from counts alone, with an alarm that holds however often one looks."""
