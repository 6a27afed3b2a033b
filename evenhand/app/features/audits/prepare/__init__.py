"""From a request and its table to count tables, a batch of rows at a time."""
