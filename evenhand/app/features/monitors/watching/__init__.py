"""From a batch of rows to counts, from counts to the next state, and from a state to its figures."""
