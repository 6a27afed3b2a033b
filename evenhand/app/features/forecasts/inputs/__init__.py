"""From a table to standardised observations, within the limits of what can be forecast."""
