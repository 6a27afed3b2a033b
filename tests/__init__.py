"""A regular package, so that it is found before any `tests` that a library installs."""
