"""From a job's input to a proven map, and to what is said about it."""
