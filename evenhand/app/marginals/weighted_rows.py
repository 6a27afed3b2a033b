"""A table's rows in bounded memory: as they are up to about a million, and condensed beyond that."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.axis_choice import is_categorical
from evenhand.app.marginals.limits import MAX_POINTS, MAX_ROWS_HELD
from evenhand.app.marginals.published.where import Where
from evenhand.app.marginals.request import FeatureSpec
from evenhand.app.tables.table import Table
from evenhand.models.bands import has_range
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints

_SAMPLE_ROWS = 1 << 18
_FINEST_GRID = 1 << 16
_SUMS = ("weight", "square", "rows")

Batches = Callable[[], Iterator[pl.DataFrame]]


@dataclass(frozen=True)
class WeightedRows:
    """Each entry stands for `rows` rows of the table. Blanks are kept."""

    keys: list[pl.Series]
    columns: list[pl.Series]
    """One for each feature."""
    weights: Floats
    squares: Floats
    """The sum of the rows' squared weights."""
    rows: Ints

    @property
    def is_complete(self) -> Bools:
        return np.all([column.is_not_null().to_numpy() for column in self.columns], axis=0)

    def filter(self, mask: Bools) -> "WeightedRows":
        if mask.all():
            return self
        keys, columns = ([series.filter(mask) for series in part] for part in (self.keys, self.columns))
        return WeightedRows(keys, columns, self.weights[mask], self.squares[mask], self.rows[mask])


def feature_names(table: Table, features: Sequence[FeatureSpec]) -> tuple[list[str], list[str]]:
    """The features' columns, and those of them that are to be read as they were written."""
    names = [table.resolve(feature.name, f"features[{at}].name") for at, feature in enumerate(features)]
    written = [name for name, feature in zip(names, features, strict=True) if feature.is_labelled]
    for name in written:
        table.keep_verbatim(name)
    return names, written


def check_numbers(feature: FeatureSpec, column: pl.Series, field: str, first_row: int = 0) -> None:
    """Called before any row is left out, so that the error counts rows as the user does."""
    if is_categorical(feature, column) or _has_bands(column):
        return
    try:
        to_numbers(column, field, first_row)
    except InvalidInput as error:
        advice = "Mend it" if feature.kind else 'Mend it, or give the feature "kind": "categorical"'
        raise InvalidInput(f"{error.message} {advice}.", field=field, code=error.code) from None


def check_weights(weights: Floats, name: str, field: str, first_row: int = 0) -> None:
    if not (weights >= 0).all():
        row = int(np.argmin(weights >= 0))
        found = "no value" if np.isnan(weights[row]) else f"{weights[row]:g}"
        message = (
            f"Every row needs a weight of 0 or more in {name!r}, but row {first_row + row + 1:,} has {found}."
        )
        raise InvalidInput(message, field=field, code="bad_weight")


def read_rows(
    table: Table,
    features: Sequence[FeatureSpec],
    keys: Sequence[str] = (),
    weight: str | None = None,
    weight_field: str = "weight",
    where: Where | None = None,
) -> WeightedRows:
    """The features, beside the resolved columns `keys` as they were written."""
    names, written = feature_names(table, features)
    weight = None if weight is None else table.resolve(weight, weight_field)

    def batches() -> Iterator[pl.DataFrame]:
        first_row, chosen = 0, where.columns if where else []
        wanted = list(dict.fromkeys([*keys, *names, *chosen, *([weight] if weight else [])]))
        for batch in table.batches(
            wanted, [*keys, *written, *(name for name in chosen if name not in names)]
        ):
            if where and chosen:
                batch = batch.filter(where.mask(batch))
            weights = np.ones(batch.height)
            if weight is not None:
                weights = to_numbers(batch[weight], weight_field, first_row)
                check_weights(weights, weight, weight_field, first_row)
            for feature, name in zip(features, names, strict=True):
                check_numbers(feature, batch[name], table.field, first_row)
            first_row += batch.height
            yield numbered([batch[name] for name in (*keys, *names)], weights)
        if where:
            where.require(first_row)

    return gather(batches, table, keys, names, features)


def numbered(columns: Sequence[pl.Series], weights: Floats) -> pl.DataFrame:
    """A batch for `gather`. A user's name for a column might clash with ours."""
    return pl.DataFrame({str(at): column for at, column in enumerate(columns)} | {"weight": weights})


def gather(
    batches: Batches, table: Table, keys: Sequence[str], names: Sequence[str], features: Sequence[FeatureSpec]
) -> WeightedRows:
    """Equal rows of a long table become one. If that is not enough, numbers are first rounded down to a grid
    of their own quantiles and of the given bin edges, so that each bin still has exactly its rows."""
    if table.row_count <= MAX_ROWS_HELD:
        frame: pl.DataFrame | None = _with_sums(pl.concat(batches(), rechunk=True))
    elif (frame := _condensed(batches())) is None:
        grids = _grids(batches, table.row_count, dict(enumerate(features, len(keys))))
        frame = _condensed(_snapped(batch, grids) for batch in batches()) if grids else None
    if frame is None:
        message = (
            f"The columns {quoted([*keys, *names])} have over {MAX_ROWS_HELD:,} combinations of values, "
            "which is the limit. Use fewer or coarser columns, and no identifier."
        )
        raise InvalidInput(message, field=table.field, code="support_too_large")
    columns = [frame[str(at)].rename(name) for at, name in enumerate((*keys, *names))]
    return WeightedRows(
        columns[: len(keys)], columns[len(keys) :], *(frame[name].to_numpy() for name in _SUMS)
    )


def _has_bands(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return False
    words = column.filter(column.cast(pl.Float64, strict=False).is_null()).drop_nulls().unique()
    return has_range(words.head(MAX_POINTS))


def _with_sums(batch: pl.DataFrame) -> pl.DataFrame:
    return batch.with_columns(square=pl.col("weight") ** 2, rows=pl.lit(1, pl.Int64))


def _condensed(batches: Iterator[pl.DataFrame]) -> pl.DataFrame | None:
    """None as soon as there are too many distinct rows."""
    held = None
    for batch in batches:
        frame = _with_sums(batch) if held is None else pl.concat([held, _with_sums(batch)])
        held = frame.group_by(batch.columns[:-1], maintain_order=True).agg(pl.col(_SUMS).sum())
        if held.height > MAX_ROWS_HELD:
            return None
    return held


def _grids(batches: Batches, row_count: int, features: dict[int, FeatureSpec]) -> dict[str, Floats]:
    """For each numeric feature, ascending values from its least to its greatest."""
    samples: dict[str, list[Floats]] = {}
    generator = np.random.default_rng(0)
    for batch in batches():
        for at, feature in features.items():
            if batch[str(at)].dtype.is_numeric() and not feature.is_labelled:
                values = batch[str(at)].drop_nulls().cast(pl.Float64).to_numpy()
                if len(values):
                    picked = generator.choice(values, 1 + len(values) * _SAMPLE_ROWS // row_count)
                    samples.setdefault(str(at), []).append(np.append(picked, (values.min(), values.max())))
    # An eighth of the rows that may be held leaves room for the groups and the other features.
    size = min(_FINEST_GRID, int((MAX_ROWS_HELD / 8) ** (1 / max(len(samples), 1))))
    grids = {}
    for name, parts in samples.items():
        sample, bins = np.sort(np.concatenate(parts)), features[int(name)].bins
        if len(np.unique(sample)) > max(size, 200):
            steps = max(size, 4 * bins if isinstance(bins, int) else 0)
            edges = [edge for edge in bins if sample[0] < edge < sample[-1]] if isinstance(bins, list) else []
            grids[name] = np.union1d(sample[np.linspace(0, len(sample) - 1, steps + 1).astype(int)], edges)
    return grids


def _snapped(batch: pl.DataFrame, grids: dict[str, Floats]) -> pl.DataFrame:
    for name, grid in grids.items():
        values = batch[name].cast(pl.Float64).to_numpy()
        floors = np.where(np.isnan(values), np.nan, grid[np.searchsorted(grid, values, side="right") - 1])
        batch = batch.with_columns(pl.Series(name, floors, nan_to_null=True))
    return batch
