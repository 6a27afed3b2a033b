"""Post-processors: min-max regressions that turn a score and other features into a new score."""
