"""The table as it was understood, for a result to show."""

import math
from collections.abc import Sequence

import numpy as np

from evenhand.app.marginals.population import GroupRows
from evenhand.app.marginals.result import UnderstoodBand, UnderstoodTable, Value
from evenhand.models.axis import Axis
from evenhand.models.bands import range_label
from evenhand.solvers.base import Floats

_MOST_SHOWN = 200


def understood_table(axes: Sequence[Axis], points: Floats, mass: Floats, rows: GroupRows) -> UnderstoodTable:
    shown = [_shown(axis, points[:_MOST_SHOWN, at]) for at, axis in enumerate(axes)]
    figures = mass[:, :_MOST_SHOWN] * rows.totals[:, None]
    return UnderstoodTable(
        features=[axis.name for axis in axes],
        points=[list(point) for point in zip(*shown, strict=True)],
        point_count=len(points),
        groups={name: [*map(_tidy, row)] for name, row in zip(rows.names, figures, strict=True)},
        totals=dict(zip(rows.names, map(_tidy, rows.totals), strict=True)),
        bands=[
            UnderstoodBand(
                feature=axis.name, label=band.label, lower=_end(band.lower), upper=_end(band.upper)
            )
            for axis in axes
            for band in axis.bands or []
        ],
        left_out=rows.choices.left_out[:_MOST_SHOWN],
        left_out_count=len(rows.choices.left_out),
        chosen=rows.choices.chosen,
        summed_over=rows.choices.summed_over,
    )


def _shown(axis: Axis, coordinates: Floats) -> list[Value]:
    if axis.edges is None:
        return axis.shown(coordinates)
    ends = [-math.inf, *axis.edges.tolist(), math.inf]
    return [
        axis.band_labels[level] if axis.band_labels else range_label(ends[level], ends[level + 1])
        for level in np.searchsorted(axis.edges, coordinates, side="right").tolist()
    ]


def _tidy(figure: float) -> float:
    return float(f"{figure:.12g}")


def _end(end: float) -> float | None:
    return end if math.isfinite(end) else None
