"""The stated limits of repair. docs/operations.md lists them."""

MAX_POINTS = 4096
MAX_FEATURES = 8
MAX_GROUPS = 32
MAX_FRONTIER_POINTS = 50
MAX_SPLIT_ROWS = 20_000_000
MAX_SPLIT_ROWS_AS_JSON = 1_000_000
