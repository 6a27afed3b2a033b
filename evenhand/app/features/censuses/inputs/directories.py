"""Long tables of names or codes, with a row for each, such as the US Census Bureau's surnames and ZIP codes.

They are read apart from other published tables, in which a row called Total, Other or Mean is no one's name.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses.inputs.races import OTHER, RACES, race_columns, race_of
from evenhand.app.features.censuses.request import CensusTable
from evenhand.app.marginals.codes import are_whole_codes, is_named_as_code, listing_of
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.listed_support import listed_mass
from evenhand.app.marginals.published.where import Where
from evenhand.app.marginals.request import Marginals, Population, TableReading
from evenhand.app.marginals.weighted_rows import check_weights
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import name_groups
from evenhand.app.tables.table import Table, Tables
from evenhand.models.directory import Listing, keys_of
from evenhand.models.tables.columns import to_label, to_labels, to_numbers
from evenhand.models.tables.names import normalise, quoted
from evenhand.models.tables.typing.numbers import written_numbers
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.pooling import sums_by

MAX_LEVELS = 250_000

_TOTALS = re.compile(
    r"(?i)\W*((frequency\W*)?count|frequency|total|all|n|people|persons|obs|(total[\W_]*)?pop(ulation)?)\W*"
)
_NO_GROUP = re.compile(r"(?i)^rank$|100k|per 100,000|margin|^moe|annotation|^(cum|year)")
_KEY_COLUMNS = ("geo_id", "geo.id2", "geoid", "surname", "last name", "first name", "name", "zcta5", "zcta")
_ROUNDING, _SAMPLED_ROWS = 0.03, 5000


@dataclass
class Entries:
    listing: Listing
    labels: pl.Series
    groups: list[str]
    figures: Floats
    """Shape (entries, groups). NaN where a figure is suppressed, until those are filled."""
    people: Floats | None = None
    """For a survey, its effective size in each group."""
    is_make_up: bool = False
    """Whether each row gives the groups' shares of its people, and nothing says how many those are."""
    warnings: list[Notice] = field(default_factory=list)


def read_entries(asked: CensusTable, tables: Tables, prefix: str) -> Entries | None:
    """None for a table of any other kind."""
    feature, marginals = asked.features[0], asked.marginals
    reading = marginals or asked.population
    assert reading is not None
    is_plain = not (
        reading.across or getattr(reading, "layout", None) or (marginals and marginals.cumulative)
    )
    if len(asked.features) > 1 or feature.kind in ("numeric", "ordinal") or feature.bins or not is_plain:
        return None
    names = [feature.name, *(asked.columns or [])]
    path = "marginals" if marginals else "population"
    if reading.data is None:
        assert marginals is not None
        entries = _listed(marginals, names, feature.is_labelled)
        return entries and _tidied(entries, reading)
    table = tables.open(reading.data, f"{prefix}{path}.data")
    races = (
        race_columns({name: table.headings.get(name, name) for name in table.columns}) if marginals else None
    )
    if table.row_count <= MAX_POINTS and races is None:
        return None
    if (key := _key_column(table, (reading.columns or {}).get(feature.name, feature.name))) is None:
        return None
    column = table.read([key], [key] if feature.is_labelled or is_named_as_code(key) else []).to_series()
    if (listing := _listing(column, names, feature.is_labelled, is_long=races is None)) is None:
        return None
    if marginals is not None:
        return _tidied(_wide(table, key, listing, marginals, races), reading)
    assert asked.population is not None
    return _tidied(_long(table, key, listing, asked.population), reading)


def _key_column(table: Table, name: str) -> str | None:
    """In files such as the Bureau's, the feature may be called whatever the user's rows call it."""
    try:
        return table.resolve(name, "features[0].name")
    except InvalidInput:
        columns = {column.casefold(): column for column in table.columns}
        return next((columns[key] for key in _KEY_COLUMNS if key in columns), None)


def _listing(column: pl.Series, names: Sequence[str], is_labelled: bool, *, is_long: bool) -> Listing | None:
    distinct = column.drop_nulls().unique(maintain_order=True)
    if is_long and len(distinct) <= MAX_POINTS:
        return None
    if column.dtype != pl.String and not is_labelled:
        return "codes" if any(are_whole_codes(name, distinct) for name in names) else None
    return listing_of(names, to_labels(distinct))


def _listed(marginals: Marginals, names: Sequence[str], is_labelled: bool) -> Entries | None:
    support, groups = marginals.support or [], marginals.groups
    values = [point[0] if isinstance(point, list) and len(point) == 1 else point for point in support]
    if len(values) <= MAX_POINTS or not isinstance(groups, dict) or list in map(type, values):
        return None
    is_labelled = is_labelled or str in map(type, values)
    column = pl.Series([*map(to_label, values)]) if is_labelled else pl.Series(values, strict=False)
    if (listing := _listing(column, names, is_labelled, is_long=True)) is None:
        return None
    figures = [listed_mass(row, len(values), f"marginals.groups.{name}") for name, row in groups.items()]
    entries = Entries(listing, to_labels(column), list(groups), np.column_stack(figures))
    entries.is_make_up = _row_unit(entries.figures) is not None
    return entries


def _wide(
    table: Table, key: str, listing: Listing, marginals: Marginals, races: dict[str, list[str]] | None
) -> Entries:
    """A column for each group, of counts or of percentages of each row."""
    headings = {name: table.headings.get(name, name) for name in table.columns if name != key}
    stated = getattr(marginals, "percent_of", None)
    totals = [name for name, heading in headings.items() if _TOTALS.fullmatch(heading)]
    total = table.resolve(stated, "marginals.percent_of") if stated else next(iter(totals), None)
    groups = _group_columns(
        table, marginals, races, [name for name in headings if name not in (total, *totals)]
    )
    # What a row's other figures leave is needed to fill a suppressed one, whichever groups were asked for.
    columns = list(dict.fromkeys(name for own in (*groups.values(), *(races or {}).values()) for name in own))
    frame = _chosen_rows(table, marginals, "marginals", key, [*columns, *filter(None, [total])])
    figures, warnings = np.column_stack([_figures(frame[name]) for name in columns]), []
    people = None if total is None else _figures(frame[total])
    unit = _row_unit(figures)
    if stated and unit is None:
        unit = 100.0 if np.nanmax(figures, initial=0) > 1 + _ROUNDING else 1.0
    if unit and people is not None and not stated:
        message = f"Each row's figures add up to {unit:g}, so they are read as shares of {total!r}."
        warnings.append(Notice(code="percent_of_assumed", message=message))
    if (is_blank := np.isnan(figures)).any():
        whole = unit or (0 if people is None else np.nan_to_num(people))
        left = np.maximum(whole - np.nansum(figures, axis=1), 0) / np.maximum(is_blank.sum(axis=1), 1)
        is_zero = marginals.blanks == "zero"
        figures = np.where(is_blank, (left * ~is_blank.all(axis=1))[:, None] * (not is_zero), figures)
        how = "share equally what their rows' other figures leave" if np.any(whole) else "count as 0"
        message = f"{is_blank.sum():,} figures are blank or suppressed, and {how}."
        warnings += [] if is_zero else [Notice(code="suppressed_figures", message=message)]
    if unit and people is not None:
        figures *= np.nan_to_num(people)[:, None] / unit
    if races and OTHER in races and not marginals.groups:
        message = (
            f"The Census Bureau's groups are read as {quoted(RACES)}. People of some other race are left out."
        )
        warnings.append(Notice(code="groups_combined", message=message))
    summed = np.column_stack([figures[:, [*map(columns.index, own)]].sum(axis=1) for own in groups.values()])
    return Entries(
        listing, to_labels(frame[key]), list(groups), summed, None, bool(unit) and people is None, warnings
    )


def _group_columns(
    table: Table, marginals: Marginals, races: dict[str, list[str]] | None, others: Sequence[str]
) -> dict[str, list[str]]:
    """Each group's columns, which are added together."""
    if marginals.groups:
        columns = {normalise(name) for name in (*table.columns, *table.headings.values())}
        return {
            name: races[race]
            if races and normalise(name) not in columns and (race := race_of(name) or "") in races
            else [table.resolve(name, "marginals.groups")]
            for name in marginals.groups
        }
    unwanted = {normalise(to_label(label)) for label in marginals.leave_out or []}
    if races is None:
        usable = [
            name
            for name in others
            if not (_NO_GROUP.search(table.headings.get(name, name)) or is_named_as_code(name))
        ]
        sample = next(table.batches(usable)).head(_SAMPLED_ROWS) if usable else pl.DataFrame()
        groups = {name: [name] for name in usable if np.isnan(_figures(sample[name])).mean() < 0.9}
    else:
        # A column that is simply headed by its group keeps that name.
        groups = {
            own[0] if len(own) == 1 and own[0].isalpha() and not own[0].startswith("pct") else race: own
            for race, own in races.items()
            if race != OTHER
        }
    groups = {name: own for name, own in groups.items() if unwanted.isdisjoint(map(normalise, (name, *own)))}
    _require_groups(list(groups))
    return groups


def _long(table: Table, key: str, listing: Listing, population: Population) -> Entries:
    """A row for each person, or with a weight for each name or code and group."""
    keys = [table.resolve(name, "population.group_by") for name in population.group_by]
    weight = population.weight and table.resolve(population.weight, "population.weight")
    frame = _chosen_rows(table, population, "population", key, [weight] if weight else [], keys)
    weights = np.ones(frame.height)
    if weight:
        weights = to_numbers(frame[weight], "population.weight")
        weights = np.nan_to_num(weights) if population.blanks else weights
        check_weights(weights, weight, "population.weight")
    rows = np.ones(frame.height, dtype=np.int64)
    grouping = name_groups(
        [frame[name] for name in keys], rows, population.groups, max_groups=MAX_GROUPS, prefix="population."
    )
    is_used, count = (grouping.codes >= 0) & frame[key].is_not_null().to_numpy(), len(grouping.names)
    labels, group, weights = to_labels(frame[key].filter(is_used)), grouping.codes[is_used], weights[is_used]
    first, entry = _distinct(labels)
    cell = entry * count + group
    figures = totals_by(cell, weights, len(first) * count).reshape(-1, count)
    entries = Entries(listing, labels[first], grouping.names, figures, warnings=list(grouping.warnings))
    if np.bincount(cell).max(initial=0) > 1:
        entries.people = figures.sum(axis=0) ** 2 / np.maximum(totals_by(group, weights**2, count), 1e-300)
    else:
        entries.is_make_up = _row_unit(figures) is not None
    return entries


def _chosen_rows(
    table: Table, reading: TableReading, path: str, key: str, numbers: list[str], labels: Sequence[str] = ()
) -> pl.DataFrame:
    where = Where(table, reading, path, has_sections=False)
    written = [key, *labels, *where.columns]
    frame = table.read(list(dict.fromkeys([*written, *numbers])), written)
    if where.columns:
        frame = frame.filter(where.mask(frame))
        where.require(frame.height)
    return frame


def _tidied(entries: Entries, reading: TableReading) -> Entries:
    """One entry for each name or code that anybody has, and none for a total."""
    _require_groups(entries.groups)
    keys, figures = keys_of(entries.labels, entries.listing), entries.figures
    unwanted = keys_of(pl.Series([*map(to_label, reading.leave_out or [])], dtype=pl.String), entries.listing)
    is_kept = (keys.is_not_null() & ~keys.is_in(unwanted.to_list())).to_numpy() & (figures.sum(axis=1) > 0)
    people = figures.sum(axis=1) * is_kept
    if reading.keep is None and is_kept.sum() > 20 and abs(2 * people.max() / people.sum() - 1) < 0.01:
        is_kept[at := int(people.argmax())] = False
        message = f"Left out, as the total of the other rows: {quoted([entries.labels[at]])}."
        entries.warnings.append(Notice(code="totals_left_out", message=message))
    if (empty := figures[is_kept].sum(axis=0) <= 0).any():
        message = (
            f"Nobody is in {quoted(np.compress(empty, entries.groups).tolist())}. Name the others in groups."
        )
        raise InvalidInput(message, code="empty_group")
    first, entry = _distinct(keys.filter(is_kept))
    if len(first) > MAX_LEVELS + 1:
        message = (
            f"The table has {len(first):,} {entries.listing}, past the limit of {MAX_LEVELS:,}. Leave "
            "out the rarest."
        )
        raise TooLarge(message, code="too_many_levels")
    if len(first) < len(entry) and entries.people is None:
        message = (
            f"{len(entry) - len(first):,} rows repeat one of the {entries.listing} and were added to "
            "it. To use some rows only, give `where`."
        )
        entries.warnings.append(Notice(code="rows_added_together", message=message))
    entries.labels, entries.figures = entries.labels.filter(is_kept)[first], sums_by(entry, figures[is_kept])
    return entries


def _require_groups(groups: Sequence[str]) -> None:
    if not 2 <= len({*map(normalise, groups)}) == len(groups) <= MAX_GROUPS:
        message = (
            f"A table needs from 2 to {MAX_GROUPS} different groups, but has {quoted(groups) or 'none'}. "
            "Name their columns in `marginals.groups`."
        )
        raise InvalidInput(message, field="marginals.groups", code="group_count")


def _distinct(labels: pl.Series) -> tuple[Ints, Ints]:
    """Where each distinct label first comes, and which of those each is."""
    first = labels.arg_unique().to_numpy().astype(np.int64)
    return first, labels.replace_strict(
        labels[first], np.arange(len(first)), return_dtype=pl.Int64
    ).to_numpy()


def _figures(column: pl.Series) -> Floats:
    """NaN for "(S)" and its like, and for the negative numbers that stand for a missing estimate."""
    if column.dtype == pl.String:
        seen = column.drop_nulls().unique()
        numbers = written_numbers(seen.str.strip_chars(), "point", pl.Float64)
        column = column.replace_strict(seen, numbers, default=None, return_dtype=pl.Float64)
    values = column.cast(pl.Float64).to_numpy() if column.dtype.is_numeric() else np.full(len(column), np.nan)
    return np.where((values >= 0) & (values <= 1e150), values, np.nan)


def _row_unit(figures: Floats) -> float | None:
    """1 or 100, if nearly every row that has all its figures adds up to that."""
    sums = figures.sum(axis=1)
    sums = sums[sums > 0]
    near = (unit for unit in (1.0, 100.0) if len(sums) and (abs(sums / unit - 1) < _ROUNDING).mean() > 0.95)
    return next(near, None)
