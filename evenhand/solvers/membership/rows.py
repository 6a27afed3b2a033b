"""People as the cells that they occupy in a census's tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evenhand.solvers.base import Floats, Ints, totals_by

Cells = NDArray[np.uint16]
"""Shape (rows, tables): each row's cell in each table. Cells are numbered through all the tables."""

SAMPLE_ROWS = 30_000
"""Fits and margins of error use about this many distinct rows. Estimates use every row."""

_BATCH_ROWS = 65_536
_ROWS_FOR_A_RARE_CELL = 30


def design(cells: Cells, width: int) -> sparse.csr_array:
    """The one-hot matrix X, of shape (rows, width)."""
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int32)
    return sparse.csr_array(
        (np.ones(cells.size), cells.ravel().astype(np.int32), starts), (len(cells), width)
    )


@dataclass(frozen=True, eq=False)
class CellRows:
    """Weighted rows, each of which may stand for several people."""

    cells: Cells
    width: int
    """The number of cells in all the tables."""
    weights: Floats
    """Above 0, and summing to 1."""
    squares: Floats
    """For each row, the sum of its people's squared weights, from which sampling error follows."""
    marks: Ints
    """A small number for whatever else tells rows apart, such as their decision."""

    @classmethod
    def of(
        cls,
        cells: Cells,
        width: int,
        weights: Floats | None = None,
        marks: Ints | None = None,
        *,
        is_counts: bool = False,
    ) -> "CellRows":
        """`is_counts` says that a weight is a number of people seen, and not a survey's weight for one."""
        weights = np.ones(len(cells)) if weights is None else weights
        total = weights.sum()
        shares = weights / total
        squares = shares / total if is_counts else shares**2
        return cls(cells, width, shares, squares, np.zeros(len(cells), np.int64) if marks is None else marks)

    @property
    def size(self) -> float:
        """The number of equally weighted people that would give the same sampling error."""
        return float(1 / self.squares.sum())

    @cached_property
    def design(self) -> sparse.csr_array:
        return design(self.cells, self.width)

    def batches(self) -> Iterator["CellRows"]:
        """The rows in parts, whose weights still sum to 1 over them all."""
        for start in range(0, len(self.cells), _BATCH_ROWS):
            at = slice(start, start + _BATCH_ROWS)
            yield CellRows(self.cells[at], self.width, self.weights[at], self.squares[at], self.marks[at])

    @cached_property
    def cell_mass(self) -> Floats:
        return np.sum([part.design.T @ part.weights for part in self.batches()], axis=0)

    def gram(self, weights: Floats) -> Floats:
        """X' diag(w) X for each column w of `weights`, with shape (width, width, columns)."""
        cells = self.cells.astype(np.int32)
        products = np.zeros((self.width, self.width, weights.shape[1]))
        for table, own in enumerate(cells.T):
            first, stop = int(own.min()), int(own.max()) + 1
            pairs = (own[:, None] - first) * self.width + cells[:, table:]
            starts = np.arange(0, pairs.size + 1, pairs.shape[1], dtype=np.int32)
            shape = (stop - first) * self.width, len(cells)
            sums = sparse.csc_array((np.ones(pairs.size), pairs.ravel(), starts), shape) @ weights
            products[first:stop] = sums.reshape(stop - first, self.width, -1)
        products += products.transpose(1, 0, 2)
        products[np.diag_indices(self.width)] /= 2
        return products

    def distinct(self) -> tuple["CellRows", Ints]:
        """Equal rows merged, in an order that owes nothing to theirs, and where each row went."""
        keys = hash_rows(self.cells, self.marks)
        order = np.argsort(keys)
        is_first = np.concatenate([[True], np.diff(keys[order]) != 0])
        merged = np.empty(len(keys), dtype=np.int64)
        merged[order] = np.cumsum(is_first) - 1
        first = order[is_first]
        weights, squares = totals_by(merged, self.weights), totals_by(merged, self.squares)
        return CellRows(
            self.cells.take(first, axis=0), self.width, weights, squares, self.marks[first]
        ), merged

    def sample(self, count: int = SAMPLE_ROWS) -> "CellRows":
        """About `count` of these distinct rows, weighted to stand for them all. Rare cells keep theirs."""
        if len(self.cells) <= count:
            return self
        with np.errstate(divide="ignore"):
            rate = np.maximum(count, np.minimum(_ROWS_FOR_A_RARE_CELL, count / self.width) / self.cell_mass)
        rates = np.full(len(self.cells), float(count))
        for column in self.cells.T:
            if (rate[column.min() : column.max() + 1] > count).any():
                np.maximum(rates, rate[column], out=rates)
        probabilities = np.minimum(rates * self.weights, 1)
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(probabilities) + 0.5), prepend=0))
        weights = self.weights[kept] / probabilities[kept]
        total = weights.sum()
        squares = self.squares[kept] / probabilities[kept] / total**2
        return CellRows(self.cells[kept], self.width, weights / total, squares, self.marks[kept])


def hash_rows(cells: Cells, marks: Ints) -> NDArray[np.uint64]:
    """A 64-bit hash of each row. Stored rules break ties by it, so it must never change."""
    keys = np.empty(len(cells), dtype=np.uint64)
    for start in range(0, len(cells), _BATCH_ROWS):
        at = slice(start, start + _BATCH_ROWS)
        key = marks[at].astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for column in cells[at].T:
            key *= np.uint64(0xBF58476D1CE4E5B9)
            key ^= key >> np.uint64(29)
            key += column
        keys[at] = key * np.uint64(0x94D049BB133111EB)
    return keys
