"""The job layer that every kind of computed resource shares."""
