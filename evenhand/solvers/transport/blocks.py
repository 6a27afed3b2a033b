"""Passes over a large array run several times faster when done in pieces that stay in the cache."""

from evenhand.solvers.base import Floats

_BLOCK_BYTES = 1 << 19
_PART_ROWS = 1 << 15


def cached_parts(rows: int) -> list[slice]:
    """Slices that cut one long array into cache-sized parts."""
    return [slice(start, start + _PART_ROWS) for start in range(0, rows, _PART_ROWS)]


def row_blocks(matrix: Floats) -> list[slice]:
    """Slices that cut a matrix's rows into cache-sized blocks."""
    height = max(16, _BLOCK_BYTES // (matrix.itemsize * matrix.shape[1]))
    return [slice(start, start + height) for start in range(0, len(matrix), height)]
