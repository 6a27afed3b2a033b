"""From published tables or survey rows to each group's mass on shared axes."""
