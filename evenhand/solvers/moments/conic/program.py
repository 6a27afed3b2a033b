"""Semidefinite programs as sparse data, and the outcomes of solving them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from evenhand.solvers.base import Floats, Ints, InvalidProblem
from evenhand.solvers.moments.limits import triangle_size

Status = Literal["optimal", "inaccurate", "infeasible", "unbounded"]
Backend = Literal["clarabel", "scs", "mosek"]
SolverChoice = Literal["auto", "clarabel", "scs", "mosek"]


@cache
def triangle(size: int) -> tuple[Ints, Ints]:
    """Rows and columns of the entries of a block, in stored order: (0,0), (0,1), (1,1), (0,2), ..."""
    columns, rows = np.tril_indices(size)
    return rows, columns


def unpack(entries: Floats, size: int) -> Floats:
    """The symmetric matrix with this upper triangle."""
    rows, columns = triangle(size)
    matrix = np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


@dataclass(frozen=True)
class ConicProgram:
    """Minimise cost · x + offset, subject to conditions on the rows of matrix @ x + constant.

    The first `zero` rows are zero and the next `nonnegative` are at least zero. The rest are the upper
    triangles (see `triangle`; plain entries, with no factor of √2) of positive semidefinite `blocks`.
    """

    cost: Floats
    matrix: sparse.csr_array
    constant: Floats
    zero: int = 0
    nonnegative: int = 0
    blocks: tuple[int, ...] = ()
    offset: float = 0.0

    def __post_init__(self) -> None:
        rows = self.zero + self.nonnegative + sum(map(triangle_size, self.blocks))
        if self.matrix.shape != (rows, len(self.cost)) or len(self.constant) != rows:
            raise InvalidProblem(f"The cones and the cost need a matrix of {rows} by {len(self.cost)}.")
        if not all(
            np.isfinite(part).all() for part in (self.cost, self.matrix.data, self.constant, self.offset)
        ):
            raise InvalidProblem("A coefficient is not a finite number. Rescale the variables.")

    def block_rows(self) -> Iterator[tuple[int, slice]]:
        """The size of each block, and the rows that hold it."""
        start = self.zero + self.nonnegative
        for size in self.blocks:
            yield size, slice(start, start + triangle_size(size))
            start += triangle_size(size)

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each row counts in an inner product: twice if it is off a block's diagonal."""
        blocks = [np.where(np.equal(*triangle(size)), 1.0, 2.0) for size in self.blocks]
        return np.concatenate([np.ones(self.zero + self.nonnegative), *blocks])

    @cached_property
    def entry_rows(self) -> Ints:
        """The row of each stored entry of the matrix."""
        return np.repeat(np.arange(len(self.constant)), np.diff(self.matrix.indptr))

    @cached_property
    def diagonals(self) -> tuple[Ints, Ints]:
        """For the row of entry (i, j), the rows of entries (i, i) and (j, j). A linear row is its own."""
        first, second = np.arange(len(self.constant)), np.arange(len(self.constant))
        for size, stored in self.block_rows():
            rows, columns = triangle(size)
            diagonal = stored.start + np.flatnonzero(rows == columns)
            first[stored], second[stored] = diagonal[rows], diagonal[columns]
        return first, second

    @cached_property
    def stacks(self) -> list[Ints]:
        """The row of each entry, as an array (blocks, size, size) for each size. Inequalities have size 1."""
        starts: dict[int, list[int]] = defaultdict(list)
        if self.nonnegative:
            starts[1] += range(self.zero, self.zero + self.nonnegative)
        for size, stored in self.block_rows():
            starts[size].append(stored.start)
        return [
            np.array(first)[:, None, None] + unpack(np.arange(float(triangle_size(size))), size).astype(int)
            for size, first in starts.items()
        ]

    def block_values(self, point: Floats) -> list[Floats]:
        """Each block as a matrix, at a point."""
        entries = self.matrix @ point + self.constant
        return [unpack(entries[rows], size) for size, rows in self.block_rows()]


@dataclass(frozen=True)
class ConicSolution:
    """`point`, `value`, `bound` and `error` are None if infeasible or unbounded, or after a breakdown."""

    status: Status
    solver: Backend
    iterations: int
    seconds: float
    point: Floats | None = None
    value: float | None = None
    """The objective at `point`: the primal side, which may lie above the optimum."""
    bound: float | None = None
    """The dual objective, less what its residuals could be worth at `point`. An estimate: see `proof`."""
    error: float | None = None
    """The largest of the relative gap and the relative residuals. `optimal` means that it is small."""
    dual: Floats | None = None
    """A multiplier for each row, blocks as plain entries. If infeasible, the ray that is to show it."""
