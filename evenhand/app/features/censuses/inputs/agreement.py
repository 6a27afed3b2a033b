"""Whether a census's tables describe the same people: small gaps are reconciled, large ones refused."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses.inputs.counting import Counted, given_shares
from evenhand.app.features.censuses.inputs.races import race_of
from evenhand.app.schema import Notice
from evenhand.models.axis import Axis
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.sampling_noise import drift_by_chance

_ROUNDING = 0.001
_NOTICED_TV, _CONTRADICTING_TV = 0.01, 0.05


def align_groups(tables: Sequence[Counted]) -> list[Counted]:
    """The tables with their groups in the order and spelling of the first."""
    first, aligned = tables[0], []
    for table in tables:
        places = {normalise(name): at for at, name in enumerate(table.groups)}
        races = {race_of(name): at for at, name in enumerate(table.groups)}
        if (
            None not in races
            and len(races) == len(places)
            and Counter(map(race_of, first.groups)) == Counter(list(races))
        ):
            places = {normalise(name): races[race_of(name)] for name in first.groups}
        if places.keys() != set(map(normalise, first.groups)):
            raise InvalidInput(
                f"Table {table.name} has the groups {quoted(table.groups)}, but table {first.name} has "
                f"{quoted(first.groups)}. Every table needs the same groups: rename them, or name those to "
                "use in each table's groups.",
                field=table.field,
                code="different_groups",
            )
        order = [places[normalise(name)] for name in first.groups]
        parts = {name: getattr(table, name) for name in ("shares", "sizes", "implied_shares")}
        parts = {name: part[order] for name, part in parts.items() if part is not None}
        aligned.append(replace(table, groups=first.groups, mass=table.mass[:, order], **parts))
    return aligned


def check_instruments(tables: Sequence[Counted]) -> None:
    for first, second in combinations(tables, 2):
        both = {axis.name for axis in first.axes} & {axis.name for axis in second.axes}
        if both and (first.is_instrument or second.is_instrument):
            message = (
                f"Tables {first.name} and {second.name} both have {quoted(sorted(both))}, and an instrument "
                "can be in one table only. Leave one out."
            )
            raise InvalidInput(message, field=second.field, code="repeated_instrument")


def common_shares(tables: Sequence[Counted], given: dict[str, float] | None) -> Floats | None:
    """Those given, or else those of the table that counts the most people."""
    if given is not None:
        return given_shares(tables[0].groups, given, "shares")
    # An instrument's table need not count the same people as the others: it is often a whole nation's.
    known = [table for table in tables if table.shares is not None]
    return max(known, key=lambda table: (not table.is_instrument, _total(table))).shares if known else None


def reconciled_totals(tables: Sequence[Counted], are_shares_given: bool) -> list[Notice]:
    known = [table for table in tables if table.shares is not None]
    if not known:
        return []
    base = max(known, key=_total)
    gaps = [_totals_gap(table, base) for table in known]
    differing = [table for table, gap in zip(known, gaps, strict=True) if gap > _ROUNDING]
    if not differing:
        return []
    worst = known[int(np.argmax(gaps))]
    others = f", and {len(differing) - 1} more differ less" if len(differing) > 1 else ""
    source = "that you gave" if are_shares_given else f"of table {base.name}"
    message = (
        f"The groups' totals differ: table {worst.name} has {_totals(worst)}, table {base.name} has "
        f"{_totals(base)}{others}. Each table keeps how its groups are spread, and all were scaled to the "
        f"group shares {source}. Check that they count the same people."
    )
    return [Notice(code="totals_reconciled", message=message)]


def check_overlaps(tables: Sequence[Counted], people: Sequence[Floats]) -> list[Notice]:
    """Compare every two tables on the features that they share. `people` is each table's, by group."""
    warnings = []
    for (first, first_people), (second, second_people) in combinations(zip(tables, people, strict=True), 2):
        if (common := _on_common_cells(first, second)) is None:
            continue
        features, own, other = common
        distances, sizes = np.abs(own - other).sum(axis=0) / 2, 1 / (1 / first_people + 1 / second_people)
        chance = np.array(
            [drift_by_chance(*pair)[1] for pair in zip((own + other).T / 2, sizes, strict=True)]
        )
        worst = int(np.argmax(distances - chance))
        finding = (
            f"they put {distances[worst]:.0%} of the group {first.groups[worst]!r} at different values of "
            f"{quoted(features)}"
        )
        if distances[worst] > _CONTRADICTING_TV + chance[worst]:
            raise InvalidInput(
                f"Tables {first.name} and {second.name} contradict each other: {finding}, which sampling "
                "cannot explain. Check that they count the same people in the same year, or leave one out.",
                field=second.field,
                code="contradictory_tables",
            )
        if distances.max() > _NOTICED_TV:
            message = (
                f"Tables {first.name} and {second.name} differ a little: {finding}. Estimates lie between."
            )
            warnings.append(Notice(code="tables_differ", message=message))
    return warnings[:5]


def _total(table: Counted) -> float:
    return 0.0 if table.sizes is None else float(table.sizes.sum())


def _totals_gap(table: Counted, base: Counted) -> float:
    pairs = (table.shares, base.shares), (table.sizes, base.sizes)
    return max(
        float(np.abs(own / other - 1).max()) for own, other in pairs if own is not None and other is not None
    )


def _totals(table: Counted) -> str:
    shares = np.ones(len(table.groups)) if table.shares is None else table.shares
    figures = (
        [f"{share:.1%}" for share in shares]
        if table.sizes is None
        else [f"{size:,.0f}" for size in table.sizes]
    )
    return " and ".join(f"{figure} {name!r}" for figure, name in zip(figures, table.groups, strict=True))


def _on_common_cells(first: Counted, second: Counted) -> tuple[list[str], Floats, Floats] | None:
    """Both tables' masses over the finest cells that both can be summed to, if they share a feature."""
    features, columns = [], []
    for own, axis in enumerate(first.axes):
        for other, same in enumerate(second.axes):
            if axis.name == same.name and (coarse := _common_levels(axis, same)) is not None:
                features.append(axis.name)
                columns.append(
                    np.concatenate([coarse[0][first.points[:, own]], coarse[1][second.points[:, other]]])
                )
    if not features:
        return None
    cell = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]
    masses = np.zeros((2, cell.max() + 1, len(first.groups)))
    np.add.at(masses[0], cell[: len(first.points)], first.mass)
    np.add.at(masses[1], cell[len(first.points) :], second.mass)
    return features, masses[0], masses[1]


def _common_levels(first: Axis, second: Axis) -> tuple[Ints, Ints] | None:
    """For each axis, the shared level that each of its own is in. Labels that only one has are one level."""
    if first.labels is not None and second.labels is not None:
        both = sorted(set(map(normalise, first.labels)) & set(map(normalise, second.labels)))
        places = {label: at for at, label in enumerate(both)}
        own, other = (
            np.array([places.get(normalise(label), -1) for label in labels])
            for labels in (first.labels, second.labels)
        )
        return own, other
    if first.edges is None or second.edges is None:
        return None
    # A table of single values can be summed to any bands.
    edges = np.intersect1d(first.edges, second.edges)
    if (first.pools is None) != (second.pools is None):
        edges = first.edges if second.pools is None else second.edges
    return np.searchsorted(edges, first.values, side="right"), np.searchsorted(
        edges, second.values, side="right"
    )
