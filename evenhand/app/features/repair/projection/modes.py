"""The three ways to send rows through a map."""

import json
import secrets
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from scipy import sparse

from evenhand.app.errors import InvalidInput
from evenhand.app.features.repair.model.arrivals import number_column
from evenhand.app.features.repair.model.repair_map import LEAST_SPLIT_WEIGHT, RepairMap
from evenhand.app.features.repair.projection.batches import Batch, BatchReader
from evenhand.app.features.repair.request import ProjectionRequest
from evenhand.app.tables.columns import to_numbers
from evenhand.app.tables.edits import Edit, Editor
from evenhand.app.tables.names import quoted
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.draws import uniforms

_SPLIT_COLUMNS = ("_row", "_weight")
_ENTRIES_AT_A_TIME = 1 << 18


def choose_editor(
    repair_map: RepairMap, table: Table, reader: BatchReader, request: ProjectionRequest, as_json: bool
) -> Editor:
    """`as_json` says that the rows are inline and go back as JSON, so that a column may mix types."""
    axes = repair_map.people.space.axes
    if request.mode == "split":
        if taken := [name for name in _SPLIT_COLUMNS if name in table.columns]:
            raise InvalidInput(
                f"split adds the columns {quoted(taken)}, which the table has. Rename them.", field="data"
            )
        return partial(_split, repair_map, reader, as_json)
    if request.mode == "mean":
        if labelled := [axis.name for axis in axes if axis.labels is not None]:
            raise InvalidInput(
                f"{quoted(labelled)} is categorical or ordinal, so it has no mean. Use sample or split.",
                field="mode",
            )
        return partial(_mean, repair_map, reader)
    return partial(_sample, repair_map, reader, draw_seed(repair_map, request), as_json)


def draw_seed(repair_map: RepairMap, request: ProjectionRequest) -> str:
    """The features are part of the seed, so that maps of different columns draw independently."""
    is_fresh = request.seed is None and request.key is None
    return json.dumps(
        [secrets.randbits(64) if is_fresh else request.seed or 0, repair_map.people.space.names]
    )


def split_size(repair_map: RepairMap, batch: Batch, enough: int) -> int:
    """How many rows `split` makes of a batch. Counting stops once it is past `enough`."""
    is_usable = batch.placed.is_usable
    shares = _shares(repair_map, batch)
    if shares.nnz == len(is_usable):
        return int(np.where(is_usable, repair_map.destination_counts[shares.indices], 1).sum())
    size = 0
    for rows, _, _ in _destinations(repair_map, batch, shares):
        size += len(rows)
        if size > enough:
            break
    return size


def _sample(
    repair_map: RepairMap, reader: BatchReader, seed: str, as_json: bool, frame: pl.DataFrame, first_row: int
) -> Iterator[Edit]:
    batch, counters = reader.read(frame, first_row), reader.counters(frame, first_row)
    positions = batch.placed.positions

    def draws(purpose: str, feature: int = 0) -> Floats:
        return uniforms(counters, f"{seed} {purpose} {feature}")

    source = repair_map.people.space.draw(batch.placed, partial(draws, "neighbour"))
    target = repair_map.sampler.draw(source + batch.offsets, draws("destination"))
    yield Edit(
        [
            arrivals.column(
                batch.columns[at],
                positions[at].lower,
                target,
                batch.placed.is_usable,
                partial(draws, "value", at),
                as_json,
            )
            for at, arrivals in enumerate(repair_map.arrivals)
        ]
    )


def _split(
    repair_map: RepairMap, reader: BatchReader, as_json: bool, frame: pl.DataFrame, first_row: int
) -> Iterator[Edit]:
    batch = reader.read(frame, first_row)
    placed = batch.placed
    for rows, target, weight in _destinations(repair_map, batch, _shares(repair_map, batch)):
        columns = [
            arrivals.column(
                column.gather(rows), position.lower[rows], target, placed.is_usable[rows], None, as_json
            )
            for arrivals, column, position in zip(
                repair_map.arrivals, batch.columns, placed.positions, strict=True
            )
        ]
        yield Edit([*columns, *map(pl.Series, _SPLIT_COLUMNS, (rows + first_row, weight))], rows)


def _mean(repair_map: RepairMap, reader: BatchReader, frame: pl.DataFrame, first_row: int) -> Iterator[Edit]:
    batch = reader.read(frame, first_row)
    shares = _shares(repair_map, batch)
    used = np.unique(shares.indices)
    shares, transition = shares[:, used], repair_map.stacked[used]
    columns = []
    for arrivals, cap, column, position in zip(
        repair_map.arrivals, repair_map.people.space.caps, batch.columns, batch.placed.positions, strict=True
    ):
        mean = shares @ (transition @ arrivals.typical)
        if arrivals.bins is not None:
            # Where a row stays in its bin it keeps its own value, not the bin's median.
            for level in np.intersect1d(arrivals.bins, position.lower):
                rows, stays = np.flatnonzero(position.lower == level), arrivals.bins == level
                gap = to_numbers(column.gather(rows), "data") - arrivals.typical[stays][0]
                mean[rows] += shares[rows] @ transition[:, stays].sum(axis=1) * gap
        if cap is not None:
            start = to_numbers(column, "data")
            mean = np.where(np.abs(mean - start) > arrivals.reach, start + np.sign(mean - start) * cap, mean)
        columns.append(number_column(mean, column, batch.placed.is_usable))
    yield Edit(columns)


def _shares(repair_map: RepairMap, batch: Batch) -> sparse.csr_array:
    return repair_map.people.space.grid.shares(batch.placed.positions, batch.offsets, len(repair_map.stacked))


def _destinations(
    repair_map: RepairMap, batch: Batch, shares: sparse.csr_array
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Row, target point and weight of the split rows, some at a time. An unusable row makes one."""
    step = max(1, _ENTRIES_AT_A_TIME // len(repair_map.target_points))
    for start in range(0, shares.shape[0], step):
        weights = shares[start : start + step] @ repair_map.stacked
        weights[weights <= LEAST_SPLIT_WEIGHT] = 0
        weights[~batch.placed.is_usable[start : start + step]] = np.arange(weights.shape[1]) == 0
        rows, target = np.nonzero(weights)
        yield rows + start, target, weights[rows, target] / weights.sum(axis=1)[rows]
