"""The iterations that find a map, on a reduced form of the problem. `solve` chooses between them."""
