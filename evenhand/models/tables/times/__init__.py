"""A column of times, and the regular calendar that they lie on."""
