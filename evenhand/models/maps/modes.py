"""The three ways to send rows through a map."""

import json
import secrets
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl
from scipy import sparse

from evenhand.models.maps.batches import Batch
from evenhand.models.maps.inverse_transform import number_column
from evenhand.models.maps.repair_map import LEAST_SPLIT_WEIGHT, RepairMap
from evenhand.models.model import Edit, Options
from evenhand.models.tables.columns import to_numbers
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.draws import Counters, uniforms

SPLIT_COLUMNS = ("_row", "_weight")
_ENTRIES_AT_A_TIME = 1 << 18


def original_names(features: Sequence[str], options: Options) -> dict[str, str]:
    """The columns that `keep_original` adds, and the feature that each is a copy of."""
    return {f"{name}_original": name for name in features} if options.keep_original else {}


def draw_seed(repair_map: RepairMap, options: Options) -> str:
    """The features are part of the seed, so that maps of different columns draw independently."""
    is_fresh = options.seed is None and options.key is None
    return json.dumps(
        [secrets.randbits(64) if is_fresh else options.seed or 0, repair_map.people.space.names]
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


def sample(
    repair_map: RepairMap, batch: Batch, counters: Counters, seed: str, mixes_types: bool
) -> Iterator[Edit]:
    """One row out for each row in: a draw from its row of the transition."""
    positions = batch.placed.positions

    def draws(purpose: str, feature: int = 0) -> Floats:
        return uniforms(counters, f"{seed} {purpose} {feature}")

    source = repair_map.people.space.draw(batch.placed, partial(draws, "neighbour"))
    target = repair_map.sampler.draw(source + batch.offsets, draws("destination"))
    yield Edit(
        [
            inverse.column(
                batch.columns[at],
                positions[at].lower,
                target,
                batch.placed.is_usable,
                partial(draws, "value", at),
                mixes_types,
            )
            for at, inverse in enumerate(repair_map.inverse_transforms)
        ]
    )


def split(repair_map: RepairMap, batch: Batch, first_row: int, mixes_types: bool) -> Iterator[Edit]:
    """A row for every destination, weighted by its probability."""
    placed = batch.placed
    for rows, target, weight in _destinations(repair_map, batch, _shares(repair_map, batch)):
        columns = [
            inverse.column(
                column.gather(rows), position.lower[rows], target, placed.is_usable[rows], None, mixes_types
            )
            for inverse, column, position in zip(
                repair_map.inverse_transforms, batch.columns, placed.positions, strict=True
            )
        ]
        yield Edit([*columns, *map(pl.Series, SPLIT_COLUMNS, (rows + first_row, weight))], rows)


def mean(repair_map: RepairMap, batch: Batch) -> Iterator[Edit]:
    """The barycentric projection: each row's expected destination."""
    shares = _shares(repair_map, batch)
    used = np.unique(shares.indices)
    shares, transition = shares[:, used], repair_map.stacked[used]
    columns = []
    for inverse, cap, column, position in zip(
        repair_map.inverse_transforms,
        repair_map.people.space.caps,
        batch.columns,
        batch.placed.positions,
        strict=True,
    ):
        means = shares @ (transition @ inverse.typical)
        if inverse.bins is not None:
            # Where a row stays in its bin it keeps its own value, not the bin's median.
            for level in np.intersect1d(inverse.bins, position.lower):
                rows, stays = np.flatnonzero(position.lower == level), inverse.bins == level
                gap = to_numbers(column.gather(rows), "data") - inverse.typical[stays][0]
                means[rows] += shares[rows] @ transition[:, stays].sum(axis=1) * gap
        if cap is not None:
            start = to_numbers(column, "data")
            means = np.where(
                np.abs(means - start) > inverse.reach, start + np.sign(means - start) * cap, means
            )
        columns.append(number_column(means, column, batch.placed.is_usable))
    yield Edit(columns)


def _shares(repair_map: RepairMap, batch: Batch) -> sparse.csr_array:
    return repair_map.people.space.index.shares(
        batch.placed.positions, batch.offsets, len(repair_map.stacked)
    )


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
