"""Which columns differ between groups, and by how much more than chance."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.app.errors import InvalidInput
from evenhand.app.features.repair.request import ScreeningRequest
from evenhand.app.features.repair.result import ScreenedFeature, Screening
from evenhand.app.features.repair.solving.report import group_reports
from evenhand.app.marginals.axis_choice import Levels, default_bin_count, is_categorical
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_ROWS_HELD
from evenhand.app.marginals.population import require_people
from evenhand.app.marginals.request import FeatureSpec
from evenhand.app.marginals.result import Kind
from evenhand.app.marginals.weighted_rows import feature_names
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import GroupIndex, index_groups
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.weights import Weighting, check_weights
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.transport.proof import pairwise_tv
from evenhand.solvers.transport.sampling_noise import tv_without_difference

_MOST_CATEGORIES = 500
_CELLS_AT_A_TIME = 1 << 23
_SAMPLED_ROWS = 1 << 18


@dataclass(frozen=True)
class _People:
    """Who the rows are. Only their group codes, a byte each, are held for the whole table."""

    table: Table
    names: list[str]
    group: NDArray[np.int8]
    """-1 for a row that is not screened."""
    weighting: Weighting
    totals: Floats
    sizes: Floats

    def parts(
        self, frames: Iterable[pl.DataFrame], name: str, feature: FeatureSpec
    ) -> Iterator[tuple[Ints, pl.Series, Floats]]:
        """The groups, one column and the weights of the rows that are screened, a batch at a time."""
        first_row = 0
        for frame in frames:
            group, column = self.group[first_row : first_row + frame.height], frame[name]
            if column.dtype.is_temporal() and not feature.is_labelled:
                column = column.to_physical()
            first_row, is_kept = first_row + frame.height, group >= 0
            yield group[is_kept].astype(np.int64), column.filter(is_kept), self.weighting.of(frame)[is_kept]


def screen(request: ScreeningRequest, tables: Tables) -> Screening:
    table = tables.open(request.data)
    index = index_groups(table, request.group_by, request.groups, max_groups=MAX_GROUPS)
    people = _read_people(table, index, check_weights(table, request.weight, "survey"))
    features = list(_screen_columns(request, people, index.columns))
    above = [feature for feature in features if feature.tv is not None and feature.tv > request.threshold]
    above.sort(key=lambda feature: -(feature.tv or 0))
    return Screening(
        features=features,
        selected=[feature.name for feature in above],
        threshold=request.threshold,
        groups=group_reports(index.names, people.totals / people.totals.sum(), people.sizes),
        unknown_group_rows=index.unknown_rows,
        other_group_rows=index.other_rows,
        warnings=tables.warnings + index.warnings + _warnings(features, above),
    )


def _read_people(table: Table, index: GroupIndex, weighting: Weighting) -> _People:
    parts, (totals, squares) = [], np.zeros((2, len(index.names)))
    for codes, frame in zip(index.batches(), table.batches(weighting.columns or index.columns), strict=True):
        weights = weighting.of(frame)
        is_kept = (codes >= 0) & (weights > 0)
        parts.append(np.where(is_kept, codes, -1).astype(np.int8))
        totals += totals_by(codes[is_kept], weights[is_kept], len(totals))
        squares += totals_by(codes[is_kept], weights[is_kept] ** 2, len(totals))
    require_people(index.names, np.flatnonzero(totals), "group_by")
    return _People(table, index.names, np.concatenate(parts), weighting, totals, totals**2 / squares)


def _screen_columns(
    request: ScreeningRequest, people: _People, group_by: Sequence[str]
) -> Iterator[ScreenedFeature]:
    table, weight = people.table, people.weighting.columns
    if request.features is None:
        names, written = [name for name in table.columns if name not in (*group_by, *weight)], list[str]()
        features = [FeatureSpec.model_construct(name=name) for name in names]
    else:
        features, (names, written) = request.features, feature_names(table, request.features)
    if not features:
        raise InvalidInput("The table has no column to screen beside the groups.", field="data")
    is_short = table.row_count <= MAX_ROWS_HELD
    step = max(1, _CELLS_AT_A_TIME // table.row_count) if is_short else 1
    for start in range(0, len(names), step):
        # A short table's columns are read many at a time, and a long one's each in batches.
        read = partial(table.batches, list(dict.fromkeys([*names[start : start + step], *weight])), written)
        frames: Callable[[], Iterable[pl.DataFrame]] = list(read()).copy if is_short else read
        for at in range(start, min(start + step, len(names))):
            yield _screen_column(people, features[at], names[at], frames, at, request.features is None)


def _screen_column(
    people: _People,
    feature: FeatureSpec,
    name: str,
    frames: Callable[[], Iterable[pl.DataFrame]],
    at: int,
    is_text_a_category: bool,
) -> ScreenedFeature:
    column, weights, missing = _sample(people.parts(frames(), name, feature), people.table.row_count)
    if is_text_a_category and column.dtype == pl.String:
        feature = feature.model_copy(update={"kind": "categorical"})
    kind: Kind = feature.kind or ("categorical" if is_categorical(feature, column) else "numeric")
    distinct = column.n_unique() if kind == "categorical" else len(column)
    if distinct == 0 or (kind == "categorical" and distinct > _MOST_CATEGORIES):
        unmeasured: dict[str, Any] = dict.fromkeys(("edges", "tv", "worst_pair", "noise", "noise_p95"))
        return ScreenedFeature(name=feature.name, kind=kind, levels=distinct, missing=missing, **unmeasured)

    field, sizes = f"features[{at}]", people.sizes
    levels = Levels(feature, column, weights, field)
    axis = levels.axis(default_bin_count(sizes.min(), 1) if levels.is_continuous else None)
    mass = np.zeros((len(sizes), len(axis.values) + 1))
    for group, column, weights in people.parts(frames(), name, feature):
        located = axis.locate(column, field)
        level = np.where(located.is_missing | located.is_unknown, len(axis.values), located.position.lower)
        mass += totals_by(group * mass.shape[1] + level, weights, mass.size).reshape(mass.shape)
    mass /= mass.sum(axis=1, keepdims=True)
    tv, (first, second) = pairwise_tv(mass), np.triu_indices(len(sizes), 1)
    worst, pooled = np.argmax(tv[first, second]), sizes @ mass
    noise, noise_p95 = tv_without_difference(pooled / pooled.sum(), sizes)
    return ScreenedFeature(
        **{name: value for name, value in axis.describe().items() if name != "labels"},
        missing=missing,
        tv=tv.max(),
        worst_pair=(people.names[first[worst]], people.names[second[worst]]),
        noise=noise,
        noise_p95=noise_p95,
    )


def _sample(parts: Iterator[tuple[Ints, pl.Series, Floats]], rows: int) -> tuple[pl.Series, Floats, int]:
    """The values that choose a column's bins or categories, with their weights; and the count of blanks."""
    generator, columns, weights, missing = np.random.default_rng(0), [], [], 0
    for _, column, weight in parts:
        is_kept = column.is_not_null().to_numpy()
        if rows > MAX_ROWS_HELD:
            is_kept = is_kept & (generator.random(len(column)) < _SAMPLED_ROWS / rows)
        columns.append(column.filter(is_kept))
        weights.append(weight[is_kept])
        missing += column.null_count()
    return pl.concat(columns), np.concatenate(weights), missing


def _warnings(features: Sequence[ScreenedFeature], above: Sequence[ScreenedFeature]) -> list[Notice]:
    warnings = []
    if unmeasured := [feature.name for feature in features if feature.tv is None]:
        message = (
            f"{quoted(unmeasured)} has no TV: a column is not measured if it is empty or has more "
            f"than {_MOST_CATEGORIES} categories, as identifiers do."
        )
        warnings.append(Notice(code="not_measured", message=message))
    if noisy := [feature.name for feature in above if (feature.tv or 0) <= (feature.noise_p95 or 0)]:
        message = (
            f"The TV of {quoted(noisy)} is above the threshold, but sampling noise alone could explain it."
        )
        warnings.append(Notice(code="within_noise", message=message))
    return warnings
