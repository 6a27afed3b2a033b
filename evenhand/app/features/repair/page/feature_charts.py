"""One feature of a map: the groups before and after, and where each value goes."""

from collections.abc import Sequence

import numpy as np

from evenhand.app.features.repair.model.profile import feature_coupling, feature_profile
from evenhand.app.features.repair.result import FeatureProfile
from evenhand.app.marginals.result import Value
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, exact, share, thinned
from evenhand.models.maps.repair_map import RepairMap
from evenhand.solvers.base import Floats, Ints

_MOST_POINTS, _MOST_CELLS = 60, 45
_SHORT_LABEL = 12


def feature_section(repair_map: RepairMap, at: int) -> Section:
    profile, people = feature_profile(repair_map, at), repair_map.people
    drawn, note = charts.largest(dict(zip(people.groups, people.shares, strict=True)))
    sides = {
        "Before": (profile.source_values, profile.before),
        "After": (profile.target_values, profile.after),
    }
    axis = people.space.axes[at]
    is_numeric = axis.labels is None and axis.bands is None
    if is_numeric and axis.edges is not None:
        note += " Each bin is shown at its median."
    if people.context is not None:
        note += " The groups are as estimated."
    merged = {
        title: (
            values,
            *_merged(
                values,
                np.array([masses[name] for name in drawn]),
                _MOST_POINTS if is_numeric else _MOST_CELLS,
            ),
        )
        for title, (values, masses) in sides.items()
    }
    top = max(float(mass.max()) for *_, mass in merged.values())
    figures = []
    for title, (values, starts, labels, mass) in merged.items():
        if is_numeric:
            middles = np.add.reduceat(np.array(values, float), starts) / np.diff(starts, append=len(values))
            series = [
                charts.Line(name, middles.tolist(), row)
                for name, row in zip(drawn, mass.tolist(), strict=True)
            ]
            svg = charts.lines(series, profile.name, "Share of the group", y_range=(0, 1.05 * top))
        else:
            points = [
                charts.Dot(label, drawn[group], mass[group, column])
                for column, label in enumerate(labels)
                for group in range(len(drawn))
            ]
            svg = charts.bars(points, "Share of the group", "", top=top)
        rows = [(label, *map(share, column)) for label, column in zip(labels, mass.T.tolist(), strict=True)]
        merging = " Neighbouring values are merged." if len(labels) < len(values) else ""
        figures.append(Chart(svg, Table(f"{title} repair", [profile.name, *drawn], rows, note + merging)))
    figures.append(_coupling(profile, feature_coupling(repair_map, at)[2]))
    return Section(profile.name, charts=[*figures, _destinations(profile)] if is_numeric else figures)


def _merged(values: Sequence[Value], mass: Floats, most: int) -> tuple[Ints, list[str], Floats]:
    """At most `most` runs of neighbouring values: each one's start, its label, and its columns of `mass`."""
    step = -(-len(values) // most)
    starts = np.arange(0, len(values), step)
    names = _names(values)
    runs = [names[start : start + step] for start in starts.tolist()]
    labels = [run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return starts, labels, np.add.reduceat(mass, starts, axis=1)


def _names(values: Sequence[Value]) -> list[str]:
    """Fractions get six digits, if that tells them apart."""
    short = [float(f"{x:.6g}") if isinstance(x, float) and not x.is_integer() else x for x in values]
    return [*map(exact, short if len(set(short)) == len(short) else values)]


def _coupling(profile: FeatureProfile, joint: Floats) -> Chart:
    _, columns, joint = _merged(profile.target_values, joint, _MOST_CELLS)
    _, rows, joint = _merged(profile.source_values, joint.T, _MOST_CELLS)
    probabilities = (joint / np.maximum(joint.sum(axis=0), 1e-300)).T.tolist()
    # Long labels leave no room for a title beside them.
    side = "" if max(map(len, rows)) > _SHORT_LABEL else f"{profile.name}, before"
    titles = side, f"{profile.name}, after", "Chance of this move"
    cells = [(row, *map(share, own)) for row, own in zip(rows, probabilities, strict=True)]
    note = (
        "Each row is a value before repair, and adds up to one. People on the diagonal stay where they are."
    )
    return Chart(
        charts.heat_map(rows, columns, probabilities, titles),
        Table("Who moves where", ["From \\ to", *columns], cells, note),
    )


def _destinations(profile: FeatureProfile) -> Chart:
    ends = profile.destination_mean or [], profile.destination_p10 or [], profile.destination_p90 or []
    rows = thinned([row for row in zip(profile.source_values, *ends, strict=True) if row[1] is not None], 100)
    values, mean, low, high = zip(*rows, strict=True)
    series = [
        charts.Line("Mean", values, mean, low, high),
        charts.Line("No change", values, values, is_dashed=True, colour=charts.INK),
    ]
    header = [profile.name, "Mean", "10th percentile", "90th percentile"]
    return Chart(
        charts.lines(series, f"{profile.name}, before", f"{profile.name}, after"),
        Table(
            "Where each value goes",
            header,
            list(zip(_names(values), mean, low, high, strict=True)),
            "The band holds the middle 80% of people.",
        ),
    )
