"""The stated limits of a table of marginals. docs/operations.md lists them."""

MAX_POINTS = 4096
MAX_FEATURES = 8
MAX_GROUPS = 32
MAX_ROWS_HELD = 1 << 20
MAX_TABLE_CELLS = 6_000_000
