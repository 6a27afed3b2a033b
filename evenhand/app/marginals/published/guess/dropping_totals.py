"""Leaving out of a table's cells, one dimension after another, all that are no plain counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import HEADINGS, Cells, combined, dense, in_order
from evenhand.app.marginals.published.counts import check_total, nothing_left, reconcile, tidied
from evenhand.app.marginals.published.guess.dimension import (
    Dimension,
    Role,
    drop_named_totals,
    drop_non_counts,
    drop_totals,
    drop_unknown,
)
from evenhand.app.marginals.published.sums import Figures
from evenhand.app.marginals.request import FeatureSpec, TableReading
from evenhand.app.marginals.result import LeftOut
from evenhand.app.tables.groups import encode_labels
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.names import match_name, normalise, quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by

_COLUMNS_COMPARED = 120


def keep_counts(
    cells: Cells,
    features: Sequence[FeatureSpec],
    reading: TableReading,
    field: str,
    *,
    is_counted: bool = True,
    is_cumulative: bool = False,
) -> tuple[Cells, Bools]:
    """For cells that came from no grid: those that are plain counts, and which those are."""
    if reading.layout is not None:
        raise InvalidInput("A layout is about a table, so it needs `data`.", field=f"{field}.layout")
    judge = Judge(cells, features, reading, field)
    judge.run(is_counted=is_counted, is_cumulative=is_cumulative)
    is_kept = judge.is_kept()
    if not is_kept.any():
        raise nothing_left(field)
    if judge.checked is not None:
        cells = check_total(cells, *judge.parts_and_total(judge.checked), field)
    return tidied(cells.filter(is_kept), features), is_kept


class Judge:
    """Decides which levels of each dimension are left out. `dimensions` then has the features', the others'
    and the groups', and the cells' `choices` say why."""

    def __init__(
        self,
        cells: Cells,
        features: Sequence[FeatureSpec],
        reading: TableReading,
        field: str,
        witnesses: Mapping[int, tuple[int, Floats]] | None = None,
    ) -> None:
        """`witnesses` are further lines of figures, by the number of the dimension that they run along. Each
        comes after which of a cell's `places` indexes it."""
        self.checked: Dimension | None = None
        """The feature whose `whole` is to check the rest."""
        self._reading, self._witnesses = reading, witnesses or {}
        self._cells, self._field, self._choices = cells, field, cells.choices
        self._figures = cells.figures.copy()
        labels = [*cells.features, *cells.others, *cells.groups]
        roles: list[Role] = ["feature" for _ in cells.features]
        roles += ["other" for _ in cells.others]
        roles += ["group" for _ in cells.groups]
        self.dimensions = [_dimension(series, role) for series, role in zip(labels, roles, strict=True)]
        for dimension in self.dimensions:
            dimension.set_parents(cells.choices.parents)
        for dimension, feature in zip(self.dimensions, features, strict=False):
            dimension.is_labelled = feature.is_labelled
            if feature.levels is not None:
                listed = {normalise(to_label(level)) for level in feature.levels}
                dimension.protected = {
                    at for at, name in enumerate(dimension.labels) if normalise(name) in listed
                }
        for dimension in self.having("group") if cells.are_groups_named else []:
            dimension.protected = set(range(len(dimension.labels)))
        for dimension, level in self._find(reading.keep if isinstance(reading.keep, list) else [], "keep"):
            dimension.protected.add(level)
        for dimension, level in self._find(reading.leave_out or [], "leave_out"):
            dimension.reasons[level] = "asked"

    def run(self, *, is_counted: bool = True, is_cumulative: bool = False, may_regroup: bool = False) -> None:
        is_free = self._reading.keep != "all"
        try:
            if is_free and self._cells.is_tabulated:
                self.drop_non_counts()
            if may_regroup:
                self.regroup()
            if is_free and is_counted:
                self.drop_totals(is_cumulative)
            for dimension in self.having("feature") if is_free else ():
                drop_unknown(dimension, self.levels(dimension))
        finally:
            self._report()

    def having(self, role: Role) -> list[Dimension]:
        return [dimension for dimension in self.dimensions if dimension.role == role and dimension.labels]

    def levels(self, dimension: Dimension) -> list[int]:
        return np.flatnonzero(np.bincount(dimension.codes[self.is_kept()])).tolist()

    def drop_non_counts(self) -> None:
        dimensions = [*self.having("group"), *self.having("other"), *self.having("feature")]
        for dimension in dimensions:
            labels = [] if dimension.is_numbers else dimension.labels
            if any(words.is_no_count(label) or words.is_statistic(label) for label in labels):
                drop_non_counts(dimension, self.levels(dimension), self._matrix(dimension))
        is_given = ~np.isnan(self._figures) & self.is_kept()
        for dimension in dimensions if 0 < is_given.sum() < len(is_given) else []:
            given = np.bincount(dimension.codes[is_given], minlength=len(dimension.labels))
            if not dimension.is_numbers or dimension.role != "feature":
                dimension.leave_out([level for level in self.levels(dimension) if not given[level]], "empty")

    def regroup(self) -> None:
        """With one column of figures, the groups can only be the sections, or another column's labels."""
        groups = self.having("group")
        others = [dimension for dimension in self.having("other") if len(self.levels(dimension)) > 1]
        others = [dimension for dimension in others if dimension.name == "section"] or others
        if len(others) == 1 and all(len(self.levels(dimension)) == 1 for dimension in groups):
            for dimension in groups:
                dimension.role = "other"
            others[0].role = "group"

    def drop_totals(self, is_cumulative: bool) -> None:
        for dimension in [*self.having("feature"), *self.having("other"), *self.having("group")]:
            levels = self.levels(dimension)
            if len(levels) <= dimension.fewest:
                continue
            is_kept, figures = self.is_kept(), self._matrix(dimension, is_witnessed=not is_cumulative)
            if is_cumulative and dimension.role == "feature":
                drop_named_totals(dimension, levels, figures)
                continue
            drop_totals(dimension, levels, figures, trusts_words=self._cells.is_tabulated)
            if dimension.middling:
                self._doubt_counts(dimension, dimension.middling[0])
            if dimension.whole is not None and dimension.role == "feature":
                self._compare_with_total(dimension)
            elif dimension.whole is not None and dimension.role == "other":
                self._prefer_total(dimension, dimension.whole, is_kept)
            if dimension is self.dimensions[0] and self._cells.is_tabulated:
                self._require_one_table(dimension, figures)

    def parts_and_total(self, dimension: Dimension) -> tuple[Bools, Bools]:
        """The cells that should add up to the dimension's `whole`, and that level's."""
        unknown = [level for level, reason in dimension.reasons.items() if reason == "unknown"]
        is_there = self.is_kept(but=dimension)
        is_part = self.is_kept() | (is_there & np.isin(dimension.codes, unknown))
        return is_part, is_there & (dimension.codes == dimension.whole)

    def is_kept(self, but: Dimension | None = None) -> Bools:
        is_kept = np.ones(len(self._figures), dtype=bool)
        for dimension in self.dimensions:
            if dimension.is_reduced:
                is_kept &= dimension.codes == dimension.whole
            elif dimension.reasons and dimension is not but:
                is_kept &= ~np.isin(dimension.codes, list(dimension.reasons))
        return is_kept

    def _report(self) -> None:
        for dimension in self.dimensions:
            self._choices.left_out += [
                LeftOut(label=dimension.labels[level], column=dimension.name, reason=reason)
                for level, reason in sorted(dimension.reasons.items())
            ]
            if doubtful := [dimension.labels[level] for level in dimension.rest(dimension.doubtful)]:
                self._choices.warn(
                    "possible_total",
                    f"The figures of {quoted(doubtful)} are the sum of all the others, but that may be "
                    f"chance, so they were used. If it is a total, name it in `{self._field}.leave_out`; if "
                    f"not, in `{self._field}.keep`.",
                )

    def _across(self, dimension: Dimension) -> Ints:
        """For each cell, which combination of the other dimensions it is in."""
        others = [other.codes for other in self.dimensions if other is not dimension]
        return combined(others, len(self._figures))

    def _matrix(self, dimension: Dimension, *, is_witnessed: bool = False) -> Figures:
        """The fullest and largest columns are enough to judge by."""
        is_kept = self.is_kept()
        codes, column, figures = (
            dimension.codes[is_kept],
            self._across(dimension)[is_kept],
            self._figures[is_kept],
        )
        way, lines = self._witnesses.get(self.dimensions.index(dimension), (0, np.empty((0, 0))))
        if is_witnessed and len(lines) and self._cells.places and is_kept.any():
            along, other = (self._cells.places[at][is_kept] for at in (way, 1 - way))
            first = np.flatnonzero(other == other[0])
            further = (column.max() + 1) * np.arange(1, len(lines) + 1)[:, None] + column[first]
            codes = np.append(codes, np.tile(codes[first], len(lines)))
            column, figures = np.append(column, further), np.append(figures, lines[:, along[first]])
        is_given = ~np.isnan(figures)
        codes, column, figures = codes[is_given], column[is_given], figures[is_given]
        order = np.lexsort((-totals_by(column, figures), -np.bincount(column)))[:_COLUMNS_COMPARED]
        place = np.full(column.max(initial=0) + 1, -1)
        place[order] = np.arange(len(order))
        is_used, width = place[column] >= 0, max(len(order), 1)
        cell = codes[is_used] * width + place[column][is_used]
        size = len(dimension.labels) * width
        sums = totals_by(cell, figures[is_used], size)
        return Figures(np.where(np.bincount(cell, minlength=size) > 0, sums, np.nan).reshape(-1, width))

    def _doubt_counts(self, dimension: Dimension, level: int) -> None:
        """Among categories the label may be one more, as in "None", "Partial" and "Total"."""
        label = dimension.labels[level]
        message = (
            f"The figures of {label!r} lie among those of the other rows, so these look like averages or "
            "rates. A map needs each group's counts or percentages of people. If that is what they are, name "
            f"{label!r} in `{self._field}.leave_out`, or in `{self._field}.keep` if it is a category."
        )
        if level in dimension.reasons:
            raise InvalidInput(message, field=self._field, code="no_counts")
        self._choices.warn("perhaps_no_counts", message)

    def _compare_with_total(self, dimension: Dimension) -> None:
        """A total that the rest was shown to fit, or that the request overrules, cannot refuse it."""
        cells = replace(self._cells, figures=self._figures)
        self._figures, _, most = reconcile(cells, *self.parts_and_total(dimension))
        if most <= 1 or not (dimension.is_proven or dimension.protected):
            self.checked = dimension
        if dimension is self.dimensions[0]:
            self._choices.misfits = [dimension.labels[level] for level in dimension.rest(dimension.misfits)]

    def _require_one_table(self, dimension: Dimension, figures: Figures) -> None:
        """Sections with different labels and the same sums count the same people by different things."""
        sections: dict[str | None, list[int]] = {}
        for level in self.levels(dimension):
            sections.setdefault(self._choices.sections.get(dimension.labels[level]), []).append(level)
        sums = [figures.filled[levels].sum(axis=0) for levels in sections.values() if len(levels) > 1]
        if any(np.allclose(one, other, rtol=0.003) for one, other in combinations(sums[:50], 2)):
            raise InvalidInput(
                f"The table is several tables of the same people: {quoted([*filter(None, sections)])}. "
                f'Choose one with `{self._field}.where`, as in {{"section": "..."}}.',
                field=f"{self._field}.where",
                code="several_tables",
            )

    def _prefer_total(self, dimension: Dimension, whole: int, was_kept: Bools) -> None:
        """A dimension that is not asked about is best served by its total, which has no blanks or gaps."""
        column, is_given = self._across(dimension), was_kept & ~np.isnan(self._figures)
        is_total = dimension.codes == whole
        if np.isin(column[is_given], column[is_given & is_total]).all():
            dimension.is_reduced = True
            dimension.reasons = {
                at: why for at, why in dimension.reasons.items() if why not in ("total", "overlap")
            }
            dimension.doubtful = []
            name, label = dimension.name or "heading", dimension.labels[whole]
            self._choices.chosen[name] = label
            self._choices.warn(
                "total_used",
                f"Of {name!r}, only the total {label!r} was used, so that nobody counts twice. To use a part "
                f"of it, give `{self._field}.where`.",
            )

    def _find(self, asked: Sequence[object], option: str) -> list[tuple[Dimension, int]]:
        """The levels that labels name: by a whole heading, by its own part, or by its column's name."""
        if not asked:
            return []
        known: dict[str, list[tuple[Dimension, int]]] = {}
        spellings = {entry.label for entry in self._choices.left_out} | {*self._choices.unused}
        for dimension in filter(lambda dimension: dimension.labels, self.dimensions):
            for level, path in enumerate(words.own_parts(dimension.labels)):
                label = dimension.labels[level]
                for name in {label, path[-1], words.parts(label)[-1], self._cells.aliases.get(label, label)}:
                    known.setdefault(normalise(name).rstrip(":"), []).append((dimension, level))
                    spellings.add(name)
        found = []
        for name in map(to_label, asked):
            if (key := normalise(name).rstrip(":")) not in known:
                match_name(name, sorted(spellings), "label", f"{self._field}.{option}")
            found += known.get(key, [])
        return found


def _dimension(series: pl.Series, role: Role) -> Dimension:
    name = None if series.name == HEADINGS else series.name
    if series.n_unique() > MAX_POINTS + _COLUMNS_COMPARED:
        return Dimension(name, role, [], dense(series))
    if series.dtype.is_numeric() and not series.has_nulls():
        codes, first = in_order(series.to_numpy())
        numbers = series.to_numpy()[first].tolist()
        return Dimension(name, role, [repr(number).removesuffix(".0") for number in numbers], codes, True)
    if name is None and len(labels := series.unique(maintain_order=True)) <= MAX_GROUPS:
        return Dimension(name, role, labels.to_list(), in_order(dense(series))[0])
    found = encode_labels(series)
    codes, first = in_order(found.codes)
    return Dimension(name, role, [[*found.names, ""][code] for code in found.codes[first]], codes)
