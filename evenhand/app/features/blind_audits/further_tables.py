"""Tables that the census lacks, and what each would do for the audit, on a sample of the rows."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.features.blind_audits.request import MAX_CANDIDATES, BlindAuditRequest
from evenhand.app.features.blind_audits.result import FurtherTable
from evenhand.app.features.censuses import Census, People, gather_rows
from evenhand.app.tables.groups import SEPARATOR
from evenhand.app.tables.table import Table
from evenhand.models.bundle import Bundle
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Bools, Ints
from evenhand.solvers.membership.raking import Membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.value_of_information import table_values
from evenhand.solvers.transport.binning import quantile_edges, tally

_SAMPLE_ROWS = 20_000
_NEW_BINS, _FINER_BINS, _MOST_LABELS = 8, 32, 100
_MOST_CROSSINGS, _SHOWN, _WORTH_SHOWING = 200, 5, 0.01


def sample_candidates(
    request: BlindAuditRequest, table: Table, census: Census, is_kept: Bools, instruments: list[str]
) -> Bundle:
    """Other columns, and the census's numbers in finer bands, as cells for some of the kept rows."""
    grid = census.grid
    features = grid.columns(table)
    if request.candidates is None:
        named = (request.score, request.prediction, request.label, request.weight)
        read = {*features, *instruments, *(table.resolve(name, "data") for name in named if name is not None)}
        others = [name for name in table.columns if name not in read][:MAX_CANDIDATES]
    else:
        others = [table.resolve(name, "candidates") for name in request.candidates]
    kept = np.flatnonzero(is_kept)
    sampled = np.sort(np.random.default_rng(0).choice(len(kept), min(len(kept), _SAMPLE_ROWS), replace=False))
    banded = {axis.name for axis in grid.axes if axis.pools is not None}
    finer = [column for name, column in zip(grid.names, features, strict=True) if name in banded]
    names, columns = [], []
    for name in dict.fromkeys(finer + [name for name in others if name not in features]):
        column = _gather(table, name, kept[sampled])
        if column is not None and name not in finer and _names_groups(column, census.groups):
            continue
        if (
            column is not None
            and (cells := _cells(column, _FINER_BINS if name in finer else _NEW_BINS)) is not None
        ):
            names.append([name, "finer" if name in finer else "new"])
            columns.append(cells)
    return Bundle(
        {"candidates": names}, {"sampled": sampled, "candidates": np.array(columns, dtype=np.uint8)}
    )


def _gather(table: Table, name: str, rows: Ints) -> pl.Series | None:
    """None for a column that cannot be read: one that was not asked for must not stop the audit."""
    try:
        return gather_rows(table, [name], rows).to_series()
    except InvalidInput:
        return None


def _names_groups(column: pl.Series, groups: list[str]) -> bool:
    """Rows may come with their groups after all, and a table of groups by groups is no advice."""
    parts = {normalise(part) for group in groups for part in (group, *group.split(SEPARATOR))}
    return column.dtype == pl.String and all(
        normalise(label) in parts for label in column.drop_nulls().unique()
    )


def _cells(column: pl.Series, bins: int) -> Ints | None:
    """0 is a blank. Text with many values, such as names, is nothing that an office tabulates."""
    if column.null_count() == len(column) or column.dtype.is_temporal():
        return None
    if not column.dtype.is_numeric():
        return column.rank("dense").fill_null(0).to_numpy() if column.n_unique() <= _MOST_LABELS else None
    values = column.cast(pl.Float64).to_numpy()
    known = values[~np.isnan(values)]
    edges = quantile_edges(*tally(known, np.ones(len(known))), bins) if len(known) else known
    return np.where(np.isnan(values), 0, 1 + np.searchsorted(edges, values, side="right"))


def rank_candidates(
    inputs: Bundle, people: People, membership: Membership, pair: tuple[int, int]
) -> tuple[float, list[FurtherTable]]:
    """The share of the decisions that the present tables explain, and the best further ones."""
    grid, everyone = people.census.grid, len(people.values)
    sampled = inputs.arrays.get("sampled", np.arange(0, everyone, 1 + everyone // _SAMPLE_ROWS))
    rows = CellRows.of(people.cells[sampled], grid.width, people.weights[sampled], is_counts=people.is_counts)
    levels = grid.to_levels(rows.cells)
    finest = {axis.name: at for at, axis in sorted(enumerate(grid.axes), key=lambda one: len(one[1].values))}
    pairs = list(islice(combinations(grid.names, 2), _MOST_CROSSINGS))

    def tables() -> Iterator[Ints]:
        yield from inputs.arrays.get("candidates", [])
        for first, second in pairs:
            yield levels[finest[first]].astype(np.int64) * grid.width + levels[finest[second]]

    explained, gains = table_values(membership, rows, people.values[sampled], pair, tables())
    named = [([name], kind) for name, kind in inputs.meta.get("candidates", [])] + [
        (list(one), "crossed") for one in pairs
    ]
    found = [
        FurtherTable(features=features, kind=kind, narrowing=gain)
        for (features, kind), gain in zip(named, gains, strict=True)
        if gain >= _WORTH_SHOWING
    ]
    return explained, sorted(found, key=lambda table: -table.narrowing)[:_SHOWN]
