"""From columns of text to columns of values."""
