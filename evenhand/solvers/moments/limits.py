"""How large a relaxation is, and the limits past which it is refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log10

from evenhand.solvers.base import InvalidProblem

MAX_DEGREE = 64
MAX_BLOCK = 500
"""Rows of one semidefinite block."""
MAX_COEFFICIENTS = 2_000_000
"""Products of words to work out, over all blocks and equalities."""

HOW_TO_SHRINK = (
    "To shrink it, lower the order, use correlative or term sparsity, choose a smaller basis, "
    "or state equalities such as x² = 1 as substitutions."
)


class RelaxationTooLarge(InvalidProblem):
    """The relaxation would not fit. The message gives its size and what would shrink it."""

    def __init__(self, size: str, remedy: str = HOW_TO_SHRINK) -> None:
        super().__init__(f"The relaxation is too large: {size}. {remedy}")


@dataclass(frozen=True)
class Size:
    """Known before anything is built."""

    blocks: tuple[int, ...]
    """Rows of each moment and localising block."""
    coefficients: int
    """Products of words to work out: about the number of non-zeros in the conic data."""


def triangle_size(rows: int) -> int:
    """The number of distinct entries in a symmetric matrix."""
    return rows * (rows + 1) // 2


def interior_point_bytes(blocks: Sequence[int]) -> int:
    """Clarabel holds several copies of a dense matrix with one row for each entry of a block."""
    return 56 * sum(triangle_size(rows) ** 2 for rows in blocks)


def spell_count(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"about 10^{round(log10(count))}"


class Budget:
    """Caps work whose amount cannot be known beforehand, so that every refusal comes quickly."""

    def __init__(self, steps: int, size: str, remedy: str = HOW_TO_SHRINK) -> None:
        self._left = steps
        self._size = size
        self._remedy = remedy

    def spend(self, steps: int) -> None:
        self._left -= steps
        if self._left < 0:
            raise RelaxationTooLarge(self._size, self._remedy)
