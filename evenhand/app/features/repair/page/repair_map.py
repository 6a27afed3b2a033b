"""A repair map: its guarantee, its price, and each feature before and after."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from evenhand.app.features.repair.model.profile import feature_coupling, feature_profile
from evenhand.app.features.repair.model.repair_map import RepairMap, load_map
from evenhand.app.features.repair.result import FeatureProfile, MapResult
from evenhand.app.marginals.result import Value
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, exact, number, share, thinned
from evenhand.app.pages.site import Form, ResultView
from evenhand.app.web.caller import Caller
from evenhand.solvers.base import Floats, Ints

METHOD = (
    "A map is the cheapest way, in entropic optimal transport, to move people between values so that the "
    "groups' "
    "distributions end within a stated distance of each other. Everyone at one value has the same chances, "
    "whatever "
    "their group, unless the map is the group-aware baseline. Distances are total variation (TV): the "
    "share of one "
    "group that would have to move to match the other. The guarantee is recomputed from the stored map. It "
    "holds for "
    "the marginals given and on any bins used. It says nothing about other columns, and samples meet it "
    "only up to chance."
)

_MOST_POINTS, _MOST_CELLS = 60, 45


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result, repair_map = MapResult.model_validate(resource["result"]), load_map(caller, resource["id"])
    pairs = [
        (" and ".join(pair.groups), share(pair.tv_before), share(pair.tv_after)) for pair in result.pairs
    ]
    residuals = result.solver.residuals
    proof = {
        "Objective": result.objective,
        "Transport cost": result.transport_cost,
        "Duality gap": result.solver.duality_gap,
        "Error in the source's marginal": residuals.source,
        "Error in the target's marginal": residuals.target,
        "Excess over the parity bound": residuals.parity,
        "Source and target points": f"{result.source_points:,} and {result.target_points:,}",
        "Method": result.solver.method,
    }
    return [
        Section(
            "The guarantee and its price",
            list(_sentences(result)),
            {
                "Gap before (TV)": share(result.tv_before),
                "Gap after (TV)": share(result.tv_after),
                "People left in place": f"{result.distortion.share_in_place:.0%}",
            },
        ),
        *(_feature(repair_map, at) for at in range(len(result.features))),
        Section(
            "Proof",
            tables=[
                Table("Each pair of groups", ["Groups", "TV before", "TV after"], pairs),
                Table("Recomputed from the stored map", ["Figure", "Value"], list(proof.items())),
            ],
        ),
    ]


def _sentences(result: MapResult) -> Iterator[str]:
    first, second = max(result.pairs, key=lambda pair: pair.tv_before).groups
    guarantee = (
        f"Before repair, {result.tv_before:.1%} of “{first}” would have had to move to match “{second}”. "
        "After it, "
        f"no two groups are more than {result.tv_after:.1%} apart, for people distributed as the marginals "
        "say."
    )
    if new := result.tv_new_people:
        guarantee += (
            f" On as many new people, expect {new.lower:.1%} to {new.upper:.1%} ({new.level:.0%} interval)."
        )
    yield guarantee
    price = result.distortion
    for feature in result.features:
        name, correlation = feature.name, price.rank_correlation[feature.name]
        if feature.kind == "categorical":
            yield f"“{name}” changes for {price.mean_shift[name]:.0%} of people."
            continue
        order = (
            ""
            if correlation is None
            else (
                f" The rank correlation between a value and its repair is {correlation:.2f}, where 1 keeps "
                "everyone's order and 0 keeps none."
            )
        )
        bins = f" The guarantee is on its {feature.levels} bins." if feature.edges else ""
        yield (
            f"“{name}” moves by {number(price.mean_shift[name])} on average, and by "
            f"{number(price.p95_shift[name])} "
            f"or more for one person in twenty.{order}{bins}"
        )


def _feature(repair_map: RepairMap, at: int) -> Section:
    profile, people = feature_profile(repair_map, at), repair_map.people
    drawn, note = charts.largest(dict(zip(people.groups, people.shares, strict=True)))
    sides = {
        "Before": (profile.source_values, profile.before),
        "After": (profile.target_values, profile.after),
    }
    is_numeric = profile.destination_mean is not None
    if people.space.axes[at].edges is not None:
        note += " Each bin is shown at its median."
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
            svg = charts.bars(points, "Share of the group", profile.name, top=top)
        rows = [(label, *map(share, column)) for label, column in zip(labels, mass.T.tolist(), strict=True)]
        merging = " Neighbouring values are merged." if len(labels) < len(values) else ""
        figures.append(Chart(svg, Table(f"{title} repair", [profile.name, *drawn], rows, note + merging)))
    figures.append(_coupling(profile, feature_coupling(repair_map, at)[2]))
    return Section(profile.name, charts=[*figures, _destinations(profile)] if is_numeric else figures)


def _merged(values: Sequence[Value], mass: Floats, most: int) -> tuple[Ints, list[str], Floats]:
    """At most `most` runs of neighbouring values: each one's start, its label, and its columns of `mass`."""
    step = -(-len(values) // most)
    starts = np.arange(0, len(values), step)
    runs = [values[start : start + step] for start in starts.tolist()]
    labels = [exact(run[0]) if len(run) == 1 else f"{exact(run[0])} to {exact(run[-1])}" for run in runs]
    return starts, labels, np.add.reduceat(mass, starts, axis=1)


def _coupling(profile: FeatureProfile, joint: Floats) -> Chart:
    _, columns, joint = _merged(profile.target_values, joint, _MOST_CELLS)
    _, rows, joint = _merged(profile.source_values, joint.T, _MOST_CELLS)
    chances = (joint / np.maximum(joint.sum(axis=0), 1e-300)).T.tolist()
    titles = f"{profile.name}, before", f"{profile.name}, after", "Chance of this move"
    cells = [(row, *map(share, chance)) for row, chance in zip(rows, chances, strict=True)]
    note = "Each row adds up to one. People on the diagonal stay where they are."
    return Chart(
        charts.heat_map(rows, columns, chances, titles),
        Table("The coupling", ["From \\ to", *columns], cells, note),
    )


def _destinations(profile: FeatureProfile) -> Chart:
    ends = profile.destination_mean or [], profile.destination_p10 or [], profile.destination_p90 or []
    rows = thinned([row for row in zip(profile.source_values, *ends, strict=True) if row[1] is not None], 100)
    values, mean, low, high = zip(*rows, strict=True)
    series = [
        charts.Line("Mean after repair", values, mean, low, high),
        charts.Line("No change", values, values, is_dashed=True, colour=charts.INK),
    ]
    header = [profile.name, "Mean", "10th percentile", "90th percentile"]
    return Chart(
        charts.lines(series, f"{profile.name}, before", f"{profile.name}, after"),
        Table(
            "Where each value goes",
            header,
            [(exact(row[0]), *row[1:]) for row in rows],
            "The band holds the middle 80% of people.",
        ),
    )


VIEW = ResultView("Repair map", sections, METHOD, actions=f"{__package__}:map_actions.html")
FORM = Form(
    "repair",
    "Repair",
    "Bring groups' values together, without using anyone's group.",
    f"{__package__}:form.html",
)
