"""Replace many weighted points by few: merged into cells, or shared between given support points."""

import heapq

import numpy as np
from scipy import sparse

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.transport.costs import ground_cost

_ROUNDING = 1e-12
_BLOCK_ROWS = 512


def merge_points(
    points: Floats, mass: Floats, unit_costs: Floats, categorical: Bools, limit: int
) -> tuple[Floats, Ints]:
    """At most `limit` distinct points in lexicographic order, and the one that each of `points` joins.

    Points that differ by rounding alone become one. If too many remain, the cell with the most spread is
    cut in two until there are `limit`. A cell stands at its mean, with its heaviest member's categories.
    """
    points, labels = _distinct(points)
    if len(points) <= limit:
        return points, labels
    mass = totals_by(labels, mass)
    centres, cell_of = [], np.empty(len(points), dtype=np.int64)
    for index, cell in enumerate(_cut_into_cells(points, mass, unit_costs, categorical, limit)):
        heaviest = points[cell[mass[cell].argmax()]]
        mean = heaviest + mass[cell] @ (points[cell] - heaviest) / mass[cell].sum()
        centres.append(np.where(categorical, heaviest, mean))
        cell_of[cell] = index
    merged, order = _distinct(np.array(centres))
    return merged, order[cell_of[labels]]


def share_between(
    points: Floats, support: Floats, unit_costs: Floats, categorical: Bools
) -> sparse.csr_array:
    """A row-stochastic matrix that shares each of `points` between the support points around it.

    A point is split over d + 1 corners of its cell in the grid of support values, in the proportions that
    keep its mean. A corner that is not in the support hands its part to the nearest point that is.
    """
    count = len(points)
    below, above = np.empty_like(points), np.empty_like(points)
    for feature, values in enumerate(map(np.unique, support.T)):
        index = np.maximum(np.searchsorted(values, points[:, feature], side="right") - 1, 0)
        below[:, feature], above[:, feature] = values[index], values[np.minimum(index + 1, len(values) - 1)]
    fraction = np.divide(points - below, above - below, out=np.zeros_like(points), where=above > below)
    levels = np.column_stack([np.zeros(count), np.sort(fraction, axis=1), np.ones(count)])
    parts = np.diff(levels, axis=1)
    owner, corner = np.nonzero(parts > _ROUNDING)
    raised = fraction[owner] > levels[owner, corner, None]
    corners, labels = _distinct(np.where(raised, above[owner], below[owner]))
    columns = nearest(corners, support, unit_costs, categorical)[labels]
    return sparse.csr_array((parts[owner, corner], (owner, columns)), shape=(count, len(support)))


def nearest(points: Floats, candidates: Floats, unit_costs: Floats, categorical: Bools) -> Ints:
    """The index of the candidate that each point reaches most cheaply."""
    known = {candidate.tobytes(): index for index, candidate in enumerate(candidates)}
    found = np.array([known.get(point.tobytes(), -1) for point in points], dtype=np.int64)
    unknown = np.flatnonzero(found < 0)
    for start in range(0, len(unknown), _BLOCK_ROWS):
        rows = unknown[start : start + _BLOCK_ROWS]
        found[rows] = ground_cost(points[rows], candidates, unit_costs, categorical, "none").argmin(axis=1)
    return found


def _distinct(points: Floats) -> tuple[Floats, Ints]:
    labels = np.zeros(len(points), dtype=np.int64)
    for column in points.T:
        values, codes = np.unique(column, return_inverse=True)
        ranks = np.cumsum(np.diff(values, prepend=values[0]) > 4 * np.spacing(np.abs(values)))
        labels = np.unique(labels * len(values) + ranks[codes], return_inverse=True)[1]
    distinct = np.empty((labels.max() + 1, points.shape[1]))
    distinct[labels] = points
    return distinct, labels


def _cut_into_cells(
    points: Floats, mass: Floats, unit_costs: Floats, categorical: Bools, limit: int
) -> list[Ints]:
    def entry(cell: Ints) -> tuple[float, int, Ints, Bools]:
        weight = mass[cell]
        offset = points[cell] - points[cell[weight.argmax()]]
        offset[:, categorical] = offset[:, categorical] != 0
        offset -= weight @ offset / weight.sum()
        spread = weight @ (offset * unit_costs) ** 2
        side = offset[:, spread.argmax()] > 0
        can_be_cut = side.any() and not side.all()
        return -float(spread.sum()) if can_be_cut else 0.0, int(cell[0]), cell, side

    heap = [entry(np.arange(len(points)))]
    while len(heap) < limit and heap[0][0] < 0:
        _, _, cell, side = heapq.heappop(heap)
        heapq.heappush(heap, entry(cell[side]))
        heapq.heappush(heap, entry(cell[~side]))
    return [cell for _, _, cell, _ in heap]
