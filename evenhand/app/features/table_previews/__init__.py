"""A published table shown as it would be read, with a layout that a person can correct."""
