"""What every solver shares: array types, the progress callback and the error for bad input."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1. Cheap enough to call on every iteration."""


def no_progress(done: float) -> None:
    """The callback for callers who do not follow progress."""


class InvalidProblem(ValueError):
    """The input does not describe a problem that can be solved. The message is written for the user."""


def totals_by(codes: Ints, weights: Floats, length: int = 0) -> Floats:
    """The sum of the weights that have each code. NumPy's stubs type this `bincount` as integers."""
    return np.asarray(np.bincount(codes, weights, length), dtype=np.float64)
