"""A repair map: its guarantee, its price, what to expect on new people, and each feature before and after."""

from collections.abc import Iterator
from dataclasses import replace

from evenhand.app.features.censuses import match_section
from evenhand.app.features.repair.model.repair_map import load_map
from evenhand.app.features.repair.page.feature_charts import feature_section
from evenhand.app.features.repair.page.wording import (
    LABELS,
    METHOD,
    alternatives,
    cannot_tell,
    context_sentence,
    floor_sentence,
)
from evenhand.app.features.repair.result import MapResult
from evenhand.app.features.repair.solving.report import ORDER_KEPT
from evenhand.app.pages.blocks import Figure, Section, Table, count, failing, number, percent, share
from evenhand.app.pages.site import Resource, ResultView
from evenhand.app.pages.understood import understood_section
from evenhand.app.web.caller import Caller
from evenhand.models.maps.repair_map import RepairMap
from evenhand.solvers.transport.new_people.predictive import MODES
from evenhand.solvers.transport.sampling_noise import tv_without_difference

_ROWS = (100, 1000, 10_000, 100_000, 1_000_000)


def finding(resource: Resource) -> str:
    if doubt := cannot_tell(resource):
        return doubt
    result = MapResult.model_validate(resource["result"])
    groups = "the estimated groups" if result.context else "the groups"
    change = f"This map takes the gap between {groups} from {result.tv_before:.1%} to {result.tv_after:.1%}"
    if (order := _least_order(result)) is None:
        return f"{change}, and leaves {result.distortion.share_in_place:.0%} of people as they were."
    kept = "but largely loses" if order < ORDER_KEPT else "and keeps much of" if order < 0.9 else "and keeps"
    return f"{change}, {kept} people's order (rank correlation {order:.2f})."


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result, repair_map = MapResult.model_validate(resource["result"]), load_map(caller, resource["id"])
    figures = {
        "Gap before": share(result.tv_before),
        "Gap after": share(result.tv_after),
        "People left in place": percent(result.distortion.share_in_place, 0),
    }
    if (order := _least_order(result)) is not None:
        figures["Rank correlation"] = failing(share(order), "order lost", order < ORDER_KEPT)
    text = [*_sentences(result, repair_map), *alternatives([order], result.context is not None)]
    return [
        Section("The guarantee and its price", text, figures),
        *_new_people(result, repair_map),
        *(feature_section(repair_map, at) for at in range(len(result.features))),
        *([] if result.table is None else [understood_section(result.table)]),
        *([] if result.context is None else [replace(match_section(result.context.match), folded=True)]),
        _proof(result),
    ]


def _least_order(result: MapResult) -> float | None:
    return min(
        (value for value in result.distortion.rank_correlation.values() if value is not None), default=None
    )


def _sentences(result: MapResult, repair_map: RepairMap) -> Iterator[str]:
    first, second = max(result.pairs, key=lambda pair: pair.tv_before).groups
    holds = (
        "by their estimated membership"
        if result.context
        else "for people distributed as in the figures given"
    )
    yield (
        f"Before repair, {result.tv_before:.1%} of “{first}” would have had to move to match “{second}”. "
        f"After it, no two groups are more than {result.tv_after:.1%} apart, {holds}."
    )
    if result.context:
        yield context_sentence(result.context, result.tv_allowance or 0)
    price = result.distortion
    for feature, cap in zip(result.features, repair_map.people.space.caps, strict=True):
        name, unit = feature.name, " levels" * (feature.kind == "ordinal")
        if feature.kind == "categorical":
            yield f"“{name}” changes for {price.mean_shift[name]:.0%} of people."
            continue
        text = (
            f"“{name}” moves by {number(price.mean_shift[name])}{unit} on average, and by "
            f"{number(price.p95_shift[name])} or more for one person in twenty."
        )
        if cap is not None:
            text += f" Nobody moves by more than {cap:,.10g}."
        if (correlation := price.rank_correlation[name]) is not None:
            text += (
                f" The rank correlation between a value and its repair is {correlation:.2f}, where 1 keeps "
                "everyone's order and 0 keeps none."
            )
        yield text + (f" The guarantee is on its {feature.levels} bins." if feature.edges else "")


def _new_people(result: MapResult, repair_map: RepairMap) -> Iterator[Section]:
    new, outlook = result.tv_new_people, repair_map.outlook
    if new is None:
        text = ["The groups' counts are not known, so this takes their distributions as exact."]
    elif new.split_upper is None:
        text = [
            f"On as many new people, each split into weighted rows, expect a gap of {new.lower:.1%} to "
            f"{new.upper:.1%}. Drawing one row for each adds noise: make the map again to see how much."
        ]
    else:
        text = [
            f"On as many new people as the map was made from, expect a gap of {new.lower:.1%} to "
            f"{new.upper:.1%} ({new.level:.0%} interval). In the whole population it should be under "
            f"{new.population_upper:.1%}.",
            floor_sentence(new.chance_floor or 0),
        ]
    if outlook is None:
        yield from [Section("On new people", text)] if new else []
        return
    target, shares = repair_map.target_mass, repair_map.people.shares
    rows = [
        [
            count(size),
            *(_between(*outlook.at(size, mode)) for mode in MODES),
            share(tv_without_difference(target / target.sum(), size * shares, 100)[0]),
        ]
        for size in _ROWS
    ]
    header = ["Rows repaired", "One row each", "Split into weighted rows", "Chance alone"]
    note = "95% intervals. “Chance alone” is the mean gap that groups which were exactly alike would show."
    yield Section("On new people", text, tables=[Table("The gap to expect", header, rows, note)])


def _between(lower: float, upper: float) -> str:
    return Figure(f"{lower:.3f}\xa0to\xa0{upper:.3f}", None, (lower, upper))


def _proof(result: MapResult) -> Section:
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
        "Source points": count(result.source_points),
        "Target points": count(result.target_points),
        "Method": result.solver.method,
    }
    tables = [
        Table("Each pair of groups", ["Groups", "Gap before", "Gap after"], pairs),
        Table("Recomputed from the stored map", ["Figure", "Value"], list(proof.items())),
    ]
    return Section("Proof", tables=tables, folded=True)


VIEW = ResultView(
    "Repair map", sections, METHOD, actions=f"{__package__}:map_actions.html", finding=finding, labels=LABELS
)
