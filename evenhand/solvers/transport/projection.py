"""Placing rows on a map's support, and sending them on through its transition."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.transport.blocks import cached_parts
from evenhand.solvers.transport.quantise import nearest

# Powers of two, so that a draw times the number of slots is exact. A small map can afford more.
_SLOTS, _MORE_SLOTS, _FEW_ROWS = 512, 2048, 512
_FEW_EDGES, _MANY_VALUES = 100, 10_000


@dataclass(frozen=True)
class Position:
    """Where rows lie on one axis: at its value `lower`, or `upper_share` of the way to the next."""

    lower: Ints
    upper_share: Floats | None = None


def count_reached(edges: Floats, values: Floats) -> Ints:
    """How many of the ascending edges each value is at or above."""
    if len(edges) > _FEW_EDGES or len(values) < _MANY_VALUES:
        return np.searchsorted(edges, values, side="right")
    # Bisection mispredicts a branch at every step, which costs more than comparing with each edge.
    count = np.zeros(len(values), dtype=np.uint8)
    for part in cached_parts(len(values)):
        own, tally = values[part], count[part]
        for edge in edges:
            tally += (own >= edge).view(np.uint8)
    return count.astype(np.int64)


def place_between(axis: Floats, values: Floats) -> Position:
    """Share each value between its neighbours, keeping its mean. One outside goes to the nearest end."""
    values = np.clip(values, axis[0], axis[-1])
    lower = count_reached(axis[1:], values)
    below = axis.take(lower)
    if np.array_equal(values, below):
        return Position(lower)
    return Position(lower, (values - below) / np.append(np.diff(axis), 1.0)[lower])


class SupportIndex:
    """A support (n, d) as cells of the grid of its `axes`. A cell that it lacks takes the nearest point."""

    def __init__(
        self, points: Floats, axes: Sequence[Floats], unit_costs: Floats, categorical: Bools
    ) -> None:
        self._points = points
        self._axes = axes
        self._unit_costs = unit_costs
        self._categorical = categorical
        # A trie with a table for each feature. Each table's last row is all -1, so a miss stays a miss.
        self._tables = []
        node = np.zeros(len(points), dtype=np.int64)
        for feature, axis in enumerate(axes):
            table = np.full((node.max() + 2) * len(axis), -1, dtype=np.int32)
            cell = node * len(axis) + np.searchsorted(axis, points[:, feature])
            is_last = feature == len(axes) - 1
            node = np.arange(len(points)) if is_last else np.unique(cell, return_inverse=True)[1]
            table[cell] = node
            self._tables.append(table)

    def corners(self, positions: Sequence[Position]) -> Iterator[tuple[Ints, Floats, Bools]]:
        """For each corner of the rows' cells: its point, its weight, and whether the support lacks it."""
        for steps in product(*((0,) if position.upper_share is None else (0, 1) for position in positions)):
            weight = np.ones(len(positions[0].lower))
            cells = []
            for position, step in zip(positions, steps, strict=True):
                if (share := position.upper_share) is not None:
                    weight *= share if step else 1 - share
                cells.append(position.lower + (share > 0) if step and share is not None else position.lower)
            point, is_unseen = self.find(cells)
            yield point, weight, is_unseen

    def shares(self, positions: Sequence[Position], offsets: Ints, width: int) -> sparse.csr_array:
        """Each row's weight (rows, width) on each point, in columns shifted by the row's offset."""
        points, weights, _ = zip(*self.corners(positions), strict=True)
        starts = np.arange(len(offsets) + 1) * len(points)
        columns = np.column_stack(points) + offsets[:, None]
        shares = sparse.csr_array(
            (np.column_stack(weights).ravel(), columns.ravel(), starts), (len(offsets), width)
        )
        shares.eliminate_zeros()
        return shares

    def draw(self, positions: Sequence[Position], uniforms: Callable[[int], Floats]) -> Ints:
        """One support point for each row. `uniforms(feature)` gives the rows' draws for that feature."""
        cells = [
            position.lower
            if position.upper_share is None
            else position.lower + (uniforms(feature) < position.upper_share)
            for feature, position in enumerate(positions)
        ]
        return self.find(cells)[0]

    def point_at(self, levels: Sequence[int]) -> int | None:
        """The point of one cell, if the support has it."""
        node = 0
        for table, axis, level in zip(self._tables, self._axes, levels, strict=True):
            node = table.item(node * len(axis) + level)
        return None if node < 0 else node

    def find(self, cells: Sequence[Ints]) -> tuple[Ints, Bools]:
        """Each cell's point, and whether the support lacks the cell."""
        node = self._tables[0].take(cells[0])
        for table, axis, cell in zip(self._tables[1:], self._axes[1:], cells[1:], strict=True):
            node = table.take(node * len(axis) + cell)
        point, is_unseen = node.astype(np.int64), node < 0
        if len(rows := np.flatnonzero(is_unseen)):
            lacking, inverse = distinct_cells([cell[rows] for cell in cells])
            places = np.column_stack([axis[cell] for axis, cell in zip(self._axes, lacking, strict=True)])
            point[rows] = nearest(places, self._points, self._unit_costs, self._categorical)[inverse]
        return point, is_unseen


def distinct_cells(cells: Sequence[Ints]) -> tuple[list[Ints], Ints]:
    """The distinct rows of some columns of codes, sorted, as columns; and each row's index among them."""
    inverse = np.zeros(len(cells[0]), dtype=np.int64)
    for cell in cells:
        inverse = np.unique(inverse * (cell.max() + 1) + cell, return_inverse=True)[1]
    example = np.empty(inverse.max() + 1, dtype=np.int64)
    example[inverse] = np.arange(len(inverse))
    return [cell[example] for cell in cells], inverse


class Sampler:
    """Draws from the rows of a transition by inverting their distribution functions.

    A guide table (Chen and Asau, 1974) starts most searches at their answer; the rest bisect.
    """

    def __init__(self, transition: Floats) -> None:
        self._width, self._slots = transition.shape[1], _SLOTS if len(transition) > _FEW_ROWS else _MORE_SLOTS
        running = np.cumsum(transition, axis=1)
        running /= running[:, -1:]
        self._running = running.ravel()

    @cached_property
    def _guide(self) -> NDArray[np.int16]:
        """For each slot its first answer, which is inverted bit by bit if the slot has several."""
        levels, running = np.arange(self._slots + 1) / self._slots, self._running.reshape(-1, self._width)
        guide = np.array([row.searchsorted(levels, side="right") for row in running], dtype=np.int16)
        np.minimum(guide, self._width - 1, out=guide)
        guide[:, :-1] = np.where(guide[:, :-1] < guide[:, 1:], ~guide[:, :-1], guide[:, :-1])
        return guide.ravel()

    def draw_one(self, row: int, uniform: float) -> int:
        start = row * self._width
        return int(self._running[start : start + self._width].searchsorted(uniform, side="right"))

    def draw(self, rows: Ints, uniforms: Floats) -> Ints:
        """For each row, the first target point at which its distribution function exceeds its draw."""
        targets = np.empty(len(rows), dtype=np.int64)
        for part in cached_parts(len(rows)):
            targets[part] = self._guide.take(self._slot(rows[part], uniforms[part]))
        open_rows = np.flatnonzero(targets < 0)
        rows, uniforms = rows[open_rows], uniforms[open_rows]
        low, high = ~targets[open_rows], self._guide.take(self._slot(rows, uniforms) + 1)
        high = np.maximum(high, ~high)
        while len(open_rows):
            middle = (low + high) >> 1
            is_above = self._running.take(rows * self._width + middle) <= uniforms
            low, high = np.where(is_above, middle + 1, low), np.where(is_above, high, middle)
            targets[open_rows] = low
            left = np.flatnonzero(low < high)
            open_rows, rows, uniforms = open_rows[left], rows[left], uniforms[left]
            low, high = low[left], high[left]
        return targets

    def _slot(self, rows: Ints, uniforms: Floats) -> Ints:
        return rows * (self._slots + 1) + (uniforms * self._slots).astype(np.int64)
