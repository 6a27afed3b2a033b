"""From a request to a problem for the builder. `statement` leads, and the rest serve it."""
