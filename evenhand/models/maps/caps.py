"""Which moves `max_shift` forbids."""

import numpy as np
import polars as pl

from evenhand.models.axis import Axis, is_whole
from evenhand.models.tables.columns import to_numbers
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.transport.projection import Position


def reach(cap: float, values: Floats) -> float:
    """The cap, with room for rounding: 0.8 - 0.7 is a little over 0.1."""
    return cap + 4 * float(np.spacing(max(np.abs(values).max(), cap)))


def beyond_cap(axis: Axis, cap: float, source: Floats, target: Floats) -> Bools:
    """For each source coordinate and each target coordinate, whether that move is forbidden.

    A move between bins is allowed only if everyone in the first can reach some value of the second, and the
    two medians are within the cap too.
    """
    if axis.edges is None or axis.pools is None:
        return np.abs(source[:, None] - target) > reach(cap, target)
    start, end = (np.searchsorted(axis.edges, side, side="right") for side in (source, target))
    lowest, highest = bin_limits(axis, axis.edges, axis.pools)
    needed = np.maximum(axis.pools[:, 0] - lowest[:, None], highest[:, None] - axis.pools[:, -1])
    needed = np.maximum(needed, np.abs(axis.values[:, None] - axis.values))
    np.fill_diagonal(needed, 0)
    return (needed > reach(cap, axis.pools[end]))[np.ix_(start, end)]


def bin_limits(axis: Axis, edges: Floats, pools: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value in each bin. An open end stops at the last value that was seen."""
    first, last = axis.span or (min(pools[0, 0], axis.values[0]), max(pools[-1, -1], axis.values[-1]))
    if is_whole(pools):
        return np.append(first, np.ceil(edges)), np.append(np.ceil(edges) - 1, last)
    return np.append(first, edges), np.append(edges, last)


def may_be_held(axis: Axis, column: pl.Series, position: Position) -> Bools:
    """The rows between the map's points or beyond its bins, which may not reach where it sends them."""
    if position.upper_share is not None:
        return position.upper_share > 0
    if axis.edges is None or axis.pools is None or column.dtype == pl.String:
        return np.zeros(len(column), dtype=bool)
    values, (lowest, highest) = to_numbers(column, "data"), bin_limits(axis, axis.edges, axis.pools)
    return (values < lowest[0]) | (values > highest[-1])
