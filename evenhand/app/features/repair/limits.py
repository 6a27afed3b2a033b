"""The stated limits of repair. docs/operations.md lists them."""

MAX_FRONTIER_POINTS = 50
MAX_CONTEXT_POINTS = 1000
CHOSEN_CONTEXT_POINTS = 250
"""Where the bins are ours to choose, so few points leave room for many strata."""
