"""Which columns differ between groups, and by how much more than chance."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.features.repair.report import group_reports
from evenhand.app.features.repair.request import ScreeningRequest
from evenhand.app.features.repair.result import ScreenedFeature, Screening
from evenhand.app.marginals.axis_choice import Levels, default_bin_count, is_categorical
from evenhand.app.marginals.limits import MAX_GROUPS
from evenhand.app.marginals.population import require_people
from evenhand.app.marginals.request import FeatureSpec
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import read_weights
from evenhand.app.tables.groups import assign_groups
from evenhand.app.tables.names import quoted
from evenhand.app.tables.table import Table, Tables
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.transport.proof import pairwise_tv
from evenhand.solvers.transport.sampling_noise import effective_size, tv_without_difference

_MOST_CATEGORIES = 500
_CELLS_AT_A_TIME = 1 << 24


def screen(request: ScreeningRequest, tables: Tables) -> Screening:
    table = tables.open(request.data)
    grouping = assign_groups(table, request.group_by, request.groups, max_groups=MAX_GROUPS)
    weights = read_weights(table, request.weight, "weight")
    is_kept = (grouping.codes >= 0) & (weights > 0)
    group, weights = grouping.codes[is_kept], weights[is_kept]
    require_people(grouping.names, group, "group_by")
    sizes = np.array([effective_size(weights[group == code]) for code in range(len(grouping.names))])

    features = []
    for at, (feature, column) in enumerate(_columns(request, table, grouping.columns)):
        if column.dtype.is_temporal() and feature.kind != "categorical":
            column = column.to_physical()
        elif request.features is None and column.dtype == pl.String:
            feature = feature.model_copy(update={"kind": "categorical"})
        features.append(
            _screen_column(feature, column.filter(is_kept), group, weights, sizes, grouping.names, at)
        )
    above = [feature for feature in features if feature.tv is not None and feature.tv > request.threshold]
    above.sort(key=lambda feature: -(feature.tv or 0))
    return Screening(
        features=features,
        selected=[feature.name for feature in above],
        threshold=request.threshold,
        groups=group_reports(grouping.names, totals_by(group, weights) / weights.sum(), sizes),
        unknown_group_rows=grouping.unknown_rows,
        other_group_rows=grouping.other_rows,
        warnings=tables.warnings + grouping.warnings + _warnings(features, above),
    )


def _columns(
    request: ScreeningRequest, table: Table, group_by: Sequence[str]
) -> Iterator[tuple[FeatureSpec, pl.Series]]:
    if request.features is None:
        taken = [*group_by, request.weight and table.resolve(request.weight, "weight")]
        names = [name for name in table.columns if name not in taken]
        features = [FeatureSpec.model_construct(name=name) for name in names]
    else:
        features = request.features
        names = [table.resolve(feature.name, f"features[{at}].name") for at, feature in enumerate(features)]
    if not features:
        raise InvalidInput("The table has no column to screen beside the groups.", field="data")
    step = max(1, _CELLS_AT_A_TIME // table.row_count)
    for start in range(0, len(names), step):
        frame = table.read(names[start : start + step])
        yield from zip(features[start:], (frame[name] for name in names[start : start + step]), strict=False)


def _screen_column(
    feature: FeatureSpec,
    column: pl.Series,
    group: Ints,
    weights: Floats,
    sizes: Floats,
    names: Sequence[str],
    at: int,
) -> ScreenedFeature:
    unmeasured = ScreenedFeature(
        name=feature.name,
        kind="categorical" if is_categorical(feature, column) else "numeric",
        levels=column.drop_nulls().n_unique(),
        edges=None,
        missing=column.null_count(),
        tv=None,
        worst_pair=None,
        noise=None,
        noise_p95=None,
    )
    if unmeasured.levels == 0 or (unmeasured.kind == "categorical" and unmeasured.levels > _MOST_CATEGORIES):
        return unmeasured
    field = f"features[{at}]"
    levels = Levels(feature, column.drop_nulls(), weights[column.is_not_null().to_numpy()], field)
    axis = levels.axis(default_bin_count(sizes.min(), 1) if levels.is_continuous else None)
    located = axis.locate(column, field)
    width = len(axis.values) + 1
    cell = group * width + np.where(
        located.is_missing | located.is_unknown, width - 1, located.position.lower
    )
    mass = totals_by(cell, weights, len(names) * width).reshape(-1, width)
    mass /= mass.sum(axis=1, keepdims=True)
    tv = pairwise_tv(mass)
    first, second = np.triu_indices(len(names), 1)
    worst = np.argmax(tv[first, second])
    pooled = sizes @ mass
    noise, noise_p95 = tv_without_difference(pooled / pooled.sum(), sizes)
    measured = {"tv": float(tv.max()), "worst_pair": (names[first[worst]], names[second[worst]])}
    return unmeasured.model_copy(
        update={**dict(axis.report()), **measured, "noise": noise, "noise_p95": noise_p95}
    )


def _warnings(features: Sequence[ScreenedFeature], above: Sequence[ScreenedFeature]) -> list[Notice]:
    warnings = []
    if unmeasured := [feature.name for feature in features if feature.tv is None]:
        message = (
            f"The TV of {quoted(unmeasured)} is null: a column is not measured if it is empty or has more "
            f"than {_MOST_CATEGORIES} categories, as identifiers do."
        )
        warnings.append(Notice(code="not_measured", message=message))
    if noisy := [feature.name for feature in above if (feature.tv or 0) <= (feature.noise_p95 or 0)]:
        message = (
            f"The TV of {quoted(noisy)} is above the threshold, but sampling noise alone could explain it."
        )
        warnings.append(Notice(code="within_noise", message=message))
    return warnings
