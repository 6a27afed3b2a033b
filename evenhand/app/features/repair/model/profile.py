"""A stored map laid out for people and charts."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic_core import to_json
from scipy import sparse

from evenhand.app.features.repair.result import FeatureProfile
from evenhand.app.marginals.result import Value
from evenhand.models.axis import Axis
from evenhand.models.maps.repair_map import RepairMap
from evenhand.solvers.base import Floats

_ENTRIES_AT_A_TIME = 1 << 16


def coupling_json(repair_map: RepairMap, feature: int | None) -> Iterator[bytes]:
    """The coupling of all features or of one, in pieces: a large one runs to hundreds of megabytes."""
    axes = repair_map.people.space.axes
    if feature is None:
        source, target, matrix = (
            repair_map.people.space.points,
            repair_map.target_points,
            repair_map.coupling(),
        )
    else:
        before, after, matrix = feature_coupling(repair_map, feature)
        axes, source, target = [axes[feature]], before[:, None], after[:, None]
    yield b'{"source_support":%s,"target_support":%s,"matrix":[' % (
        _support(axes, source),
        _support(axes, target),
    )
    rows = max(1, _ENTRIES_AT_A_TIME // len(target))
    for start in range(0, len(matrix), rows):
        yield (b"," if start else b"") + to_json(matrix[start : start + rows].tolist())[1:-1]
    yield b"]}"


def feature_coupling(repair_map: RepairMap, feature: int) -> tuple[Floats, Floats, Floats]:
    """One feature's ascending source and target coordinates, and the share moving between each pair."""
    before, into_before = _summing(repair_map.people.space.points[:, feature])
    after, into_after = _summing(repair_map.target_points[:, feature])
    return before, after, into_before.T @ repair_map.coupling() @ into_after


def feature_profile(repair_map: RepairMap, feature: int) -> FeatureProfile:
    people, axis = repair_map.people, repair_map.people.space.axes[feature]
    before, after, joint = feature_coupling(repair_map, feature)
    mass_before = people.group_mass @ _summing(people.space.points[:, feature])[1]
    mass_after = repair_map.repaired_mass @ _summing(repair_map.target_points[:, feature])[1]
    running = np.cumsum(joint, axis=1)
    totals = running[:, -1]

    def where_defined(values: Floats) -> list[float | None] | None:
        defined = [value if total > 0 else None for value, total in zip(values.tolist(), totals, strict=True)]
        return None if axis.labels is not None else defined

    return FeatureProfile(
        name=axis.name,
        source_values=shown(axis, before),
        target_values=shown(axis, after),
        before=dict(zip(people.groups, mass_before.tolist(), strict=True)),
        after=dict(zip(people.groups, mass_after.tolist(), strict=True)),
        destination_mean=where_defined(joint @ after / np.maximum(totals, 1e-300)),
        destination_p10=where_defined(after[np.argmax(running >= 0.1 * totals[:, None], axis=1)]),
        destination_p90=where_defined(after[np.argmax(running >= 0.9 * totals[:, None], axis=1)]),
    )


def _summing(coordinates: Floats) -> tuple[Floats, sparse.csr_array]:
    """The distinct coordinates, and the matrix that adds up the points that share each."""
    distinct, codes = np.unique(coordinates, return_inverse=True)
    return distinct, sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def shown(axis: Axis, coordinates: Floats) -> list[Value]:
    """Coordinates as the user knows them, with a band as its label."""
    if axis.band_labels is None or axis.edges is None:
        return axis.shown(coordinates)
    return [axis.band_labels[band] for band in axis.edges.searchsorted(coordinates, side="right")]


def _support(axes: Sequence[Axis], points: Floats) -> bytes:
    columns = [shown(axis, column) for axis, column in zip(axes, points.T, strict=True)]
    return to_json(columns[0] if len(columns) == 1 else list(zip(*columns, strict=True)))
