"""From the tables of a request to counts that agree with each other."""
