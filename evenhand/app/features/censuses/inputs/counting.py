"""One table of a census request, as the mass of each group at each combination of levels."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from evenhand.app.errors import InvalidInput, ServiceError
from evenhand.app.features.censuses.inputs.directories import Entries, read_entries
from evenhand.app.features.censuses.request import CensusTable
from evenhand.app.marginals.axis_choice import Levels, default_bin_count
from evenhand.app.marginals.masses import read_marginals
from evenhand.app.marginals.population import GroupRows, read_population
from evenhand.app.marginals.published.where import chosen_values
from evenhand.app.marginals.request import Marginals, Population
from evenhand.app.marginals.result import FeatureReport, UnderstoodTable
from evenhand.app.marginals.support import settle_kinds
from evenhand.app.marginals.understood import understood_table
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import match_group
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.models.directory import Directory
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.transport.projection import distinct_cells

_MOST_BINS, _MOST_CROSSED_BINS = 20, 8
_LARGEST_SUM_OF_SHARES, _PEOPLE_A_ROW, _MOST_SHOWN = 102, 1000, 20


@dataclass(frozen=True)
class Counted:
    name: str
    """How messages refer to it."""
    field: str
    groups: list[str]
    axes: list[Axis]
    points: Ints
    """Shape (points, features)."""
    mass: Floats
    """Shape (points, groups). Each group's column sums to 1."""
    shares: Floats | None
    """None where the figures do not tell how large the groups are."""
    sizes: Floats | None
    """The people behind each group, where the figures tell."""
    is_survey: bool
    features: list[FeatureReport]
    understood: UnderstoodTable
    warnings: list[Notice]
    is_instrument: bool = False
    implied_shares: Floats | None = None
    """For a table that gives only each row's make-up: the groups' shares at the sizes taken for its rows."""

    @property
    def own_shares(self) -> Floats:
        known = self.shares if self.implied_shares is None else self.implied_shares
        return np.full(len(self.groups), 1 / len(self.groups)) if known is None else known


def count_table(table: CensusTable, at: int, tables: Tables) -> Counted:
    field = f"tables[{at}]"
    name = f"{at + 1} ({' by '.join(feature.name[:80] for feature in table.features)})"
    try:
        if (entries := read_entries(table, tables, f"{field}.")) is not None:
            return _from_entries(table, entries, name, field)
        if table.population is not None:
            grouped = read_population(table.population, table.features, tables, f"{field}.")
        else:
            grouped = read_marginals(cast(Marginals, table.marginals), table.features, tables, f"{field}.")
        axes, assumed = _axes(table, grouped)
    except ServiceError as error:
        inner = error.field or ""
        error.field = inner if inner.startswith(field) else f"{field}.{inner}".rstrip(".")
        raise
    located = [
        axis.locate(column, field).position.lower for axis, column in zip(axes, grouped.columns, strict=True)
    ]
    levels, point = distinct_cells(located)
    count = len(grouped.names)
    mass = totals_by(point * count + grouped.group, grouped.weights, len(levels[0]) * count).reshape(
        -1, count
    )
    mass /= mass.sum(axis=0)
    coordinates = np.column_stack([axis.values[level] for axis, level in zip(axes, levels, strict=True)])
    columns = table.columns or [axis.name for axis in axes]
    has_shares = all(notice.code != "equal_shares" for notice in grouped.warnings)
    return Counted(
        name=name,
        field=field,
        groups=grouped.names,
        axes=[replace(_with_edges(axis), name=column) for axis, column in zip(axes, columns, strict=True)],
        points=np.column_stack(levels),
        mass=mass,
        shares=grouped.shares if has_shares else None,
        sizes=grouped.sizes,
        is_survey=table.population is not None,
        features=[FeatureReport(**axis.describe()) for axis in axes],
        understood=understood_table(axes, coordinates, mass.T, grouped),
        warnings=[
            replace(notice, message=f"Table {name}: {notice.message}")
            for notice in grouped.warnings + assumed
            if notice.code != "equal_shares"
        ],
        is_instrument=table.instrument,
    )


def _from_entries(table: CensusTable, entries: Entries, name: str, field: str) -> Counted:
    figures, labels, warnings = entries.figures, entries.labels.to_list(), entries.warnings
    totals, count = figures.sum(axis=0), len(labels)
    given = table.marginals and table.marginals.shares
    is_counts = not entries.is_make_up and totals.sum() > _LARGEST_SUM_OF_SHARES * len(totals)
    is_joint = is_counts or (not entries.is_make_up and np.ptp(totals) > 0.05 * totals.max())
    shares = totals / totals.sum()
    sizes = entries.people if entries.people is not None else totals if is_counts else None
    if sizes is None and table.size is None:
        message = (
            "It does not tell how many people are behind its rows, so each is taken to have "
            f"{_PEOPLE_A_ROW:,}. Give the table's size if it is smaller."
        )
        sizes, warnings = _PEOPLE_A_ROW * count * shares, [*warnings, Notice("size_assumed", message)]
    feature, directory = table.features[0].name, Directory.of(entries.listing, entries.labels)
    axis = Axis(feature, 1.0, np.arange(count, dtype=np.float64), labels, directory=directory)
    return Counted(
        name=name,
        field=field,
        groups=entries.groups,
        axes=[replace(axis, name=(table.columns or [feature])[0])],
        points=np.arange(count)[:, None],
        mass=figures / totals,
        shares=given_shares(entries.groups, given, "marginals.shares")
        if given
        else shares
        if is_joint
        else None,
        sizes=sizes,
        is_survey=table.population is not None,
        features=[FeatureReport(**axis.describe())],
        understood=UnderstoodTable(
            features=[feature],
            points=[[label] for label in labels[:_MOST_SHOWN]],
            point_count=count,
            groups=dict(zip(entries.groups, figures[:_MOST_SHOWN].T.tolist(), strict=True)),
            totals=dict(zip(entries.groups, totals.tolist(), strict=True)),
            bands=[],
            left_out=[],
            left_out_count=0,
            chosen=chosen_values(table.marginals or cast(Population, table.population)),
            summed_over=[],
        ),
        warnings=[replace(notice, message=f"Table {name}: {notice.message}") for notice in warnings],
        is_instrument=table.instrument,
        implied_shares=shares if entries.is_make_up else None,
    )


def given_shares(groups: list[str], given: dict[str, float], field: str) -> Floats:
    shares = {match_group(name, groups, field): share for name, share in given.items()}
    if lacking := [name for name in groups if name not in shares]:
        raise InvalidInput(f"There is no share for {quoted(lacking)}.", field=field)
    relative = np.maximum(np.array([shares[name] for name in groups]) / max(shares.values()), 1e-12)
    return relative / relative.sum()


def _axes(table: CensusTable, grouped: GroupRows) -> tuple[list[Axis], list[Notice]]:
    """A survey's numbers are binned as finely as its smallest group bears."""
    bins = None
    if table.population is not None and grouped.sizes is not None:
        most = _MOST_BINS if len(table.features) == 1 else _MOST_CROSSED_BINS
        bins = min(default_bin_count(grouped.sizes.min(), 1), most)
    aliases = table.columns or [""] * len(table.features)
    axes, (features, assumed) = [], settle_kinds(table.features, grouped, aliases)
    for at, (feature, column) in enumerate(zip(features, grouped.columns, strict=True)):
        levels = Levels(feature, column, grouped.weights, f"features[{at}]")
        assumed += levels.warnings
        # A few numbers may well be codes, which bins would run together.
        axes.append(levels.axis(bins if len(levels.distinct) > _MOST_BINS else None, aliases[at]))
    return axes, assumed


def _with_edges(axis: Axis) -> Axis:
    """Where a table lists single values, a row goes to the nearest."""
    if axis.labels is not None or axis.edges is not None:
        return axis
    below, above = axis.values[:-1], axis.values[1:]
    return replace(axis, edges=np.maximum(below / 2 + above / 2, np.nextafter(below, np.inf)))
