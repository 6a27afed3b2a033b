"""What a map will do to people who were not among those that it was made from."""
