"""Proposing a layout: `draft` finds labels and figures, and `dropping_totals` what counts people twice."""
