"""The pages and forms of maps and frontiers."""
