"""Reading the people that a map starts from, and the target that it ends at."""
