"""Leaving out of a table's cells, one dimension after another, all that are no plain counts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import HEADINGS, Cells, combined, dense, in_order
from evenhand.app.marginals.published.dimension import (
    Dimension,
    Role,
    drop_named_totals,
    drop_non_counts,
    drop_totals,
    drop_unknown,
)
from evenhand.app.marginals.published.sums import Figures, grain, plausible_miss
from evenhand.app.marginals.request import FeatureSpec, TableReading
from evenhand.app.marginals.result import LeftOut
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.names import match_name, normalise, quoted
from evenhand.solvers.base import Bools, Ints, totals_by

_COLUMNS_COMPARED = 120


def keep_counts(
    cells: Cells,
    features: Sequence[FeatureSpec],
    reading: TableReading,
    field: str,
    *,
    is_counted: bool = True,
    is_cumulative: bool = False,
    may_regroup: bool = False,
) -> tuple[Cells, Bools]:
    """The cells without totals and other figures, and which those are. `field` is where `reading` is."""
    sifter = _Sifter(cells, features, reading, field)
    if reading.keep != "all":
        if cells.is_tabulated:
            sifter.drop_non_counts()
        if may_regroup:
            sifter.regroup()
        if is_counted:
            sifter.drop_totals(is_cumulative)
        for dimension in sifter.having("feature"):
            drop_unknown(dimension, sifter.levels(dimension))
    elif may_regroup:
        sifter.regroup()
    return sifter.finish()


class _Sifter:
    def __init__(
        self, cells: Cells, features: Sequence[FeatureSpec], reading: TableReading, field: str
    ) -> None:
        self._cells, self._field, self._choices = cells, field, cells.choices
        self._features = features
        self._figures = cells.figures.copy()
        self._series = [*cells.features, *cells.others, *cells.groups]
        roles: list[Role] = ["feature" for _ in cells.features]
        roles += ["other" for _ in cells.others]
        roles += ["group" for _ in cells.groups]
        self._dimensions = [
            _dimension(series, role) for series, role in zip(self._series, roles, strict=True)
        ]
        self._is_chosen = np.ones(len(cells.figures), dtype=bool)
        for dimension, feature in zip(self._dimensions, features, strict=False):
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

    def having(self, role: Role) -> list[Dimension]:
        return [dimension for dimension in self._dimensions if dimension.role == role and dimension.labels]

    def levels(self, dimension: Dimension) -> list[int]:
        return np.flatnonzero(np.bincount(dimension.codes[self._is_kept()])).tolist()

    def drop_non_counts(self) -> None:
        dimensions = [*self.having("group"), *self.having("other"), *self.having("feature")]
        for dimension in dimensions:
            labels = [] if dimension.is_numbers else dimension.labels
            if any(words.is_no_count(label) or words.is_statistic(label) for label in labels):
                drop_non_counts(dimension, self.levels(dimension), self._matrix(dimension))
        is_given = ~np.isnan(self._figures) & self._is_kept()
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
            is_kept, figures = self._is_kept(), self._matrix(dimension)
            if is_cumulative and dimension.role == "feature":
                drop_named_totals(dimension, levels, figures)
                continue
            drop_totals(dimension, levels, figures, trusts_words=self._cells.is_tabulated)
            if dimension.middling:
                self._doubt_counts(dimension, dimension.middling[0])
            if dimension.whole is not None and dimension.role == "feature":
                self._compare_with_total(dimension, dimension.whole, is_kept)
            elif dimension.whole is not None and dimension.role == "other":
                self._prefer_total(dimension, dimension.whole, is_kept)
            if dimension is self._dimensions[0] and self._cells.is_tabulated:
                self._require_one_table(dimension, figures)

    def finish(self) -> tuple[Cells, Bools]:
        is_kept, choices = self._is_kept(), self._choices
        if not is_kept.any():
            message = "Nothing is left of the table once the rows and columns named are left out."
            raise InvalidInput(message, field=f"{self._field}.leave_out")
        by_role: dict[Role, list[pl.Series]] = {"feature": [], "group": [], "other": []}
        for at, (dimension, series) in enumerate(zip(self._dimensions, self._series, strict=True)):
            choices.left_out += [
                LeftOut(label=dimension.labels[level], column=dimension.name, reason=reason)
                for level, reason in sorted(dimension.reasons.items())
            ]
            if doubtful := [dimension.labels[level] for level in dimension.rest(dimension.doubtful)]:
                choices.warn(
                    "possible_total",
                    f"The figures of {quoted(doubtful)} are the sum of all the others, but that may be "
                    f"chance, so they were used. If it is a total, name it in `{self._field}.leave_out`; if "
                    f"not, in `{self._field}.keep`.",
                )
            series = series.filter(is_kept)
            if dimension.role == "feature" and dimension.reasons and not self._features[at].is_labelled:
                series = _numbers_if_all_are(series)
            if dimension.role != "other" or series.n_unique() > 1:
                by_role[dimension.role].append(series)
        choices.summed_over += [series.name for series in by_role["other"]]
        kept = replace(
            self._cells,
            features=by_role["feature"],
            groups=by_role["group"],
            others=by_role["other"],
            figures=self._figures[is_kept],
        )
        return kept, is_kept

    def _is_kept(self) -> Bools:
        is_kept = self._is_chosen.copy()
        for dimension in self._dimensions:
            if dimension.reasons:
                is_kept &= ~np.isin(dimension.codes, list(dimension.reasons))
        return is_kept

    def _across(self, dimension: Dimension) -> Ints:
        """For each cell, which combination of the other dimensions it is in."""
        others = [other.codes for other in self._dimensions if other is not dimension]
        return combined(others, len(self._figures))

    def _matrix(self, dimension: Dimension) -> Figures:
        """The fullest and largest columns are enough to judge by."""
        is_given = self._is_kept() & ~np.isnan(self._figures)
        column, figures = self._across(dimension)[is_given], self._figures[is_given]
        order = np.lexsort((-totals_by(column, figures), -np.bincount(column)))[:_COLUMNS_COMPARED]
        place = np.full(column.max(initial=0) + 1, -1)
        place[order] = np.arange(len(order))
        is_used, width = place[column] >= 0, max(len(order), 1)
        cell = dimension.codes[is_given][is_used] * width + place[column][is_used]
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

    def _compare_with_total(self, dimension: Dimension, whole: int, was_kept: Bools) -> None:
        """The total tells whether rows overlap or are lacking, what blanks hide, and how many 100% are."""
        column, figures = self._across(dimension), np.nan_to_num(self._figures)
        unknown = [level for level, reason in dimension.reasons.items() if reason == "unknown"]
        is_part = self._is_kept() | (was_kept & np.isin(dimension.codes, unknown))
        total = totals_by(column, figures * (was_kept & (dimension.codes == whole)))
        parts, terms = totals_by(column, figures * is_part), totals_by(column, is_part.astype(float))
        is_known = (total > 0) & (parts > 0)
        if not is_known.any():
            return
        is_percent = np.abs(parts - 100) <= 1.5
        if is_percent[parts > 0].all() and is_known[parts > 0].all() and (total[is_known] > 110).all():
            self._figures = self._figures * np.where(is_known, total / 100, 1)[column]
            parts = parts * total / 100
        step = grain(figures[is_part][:10_000])
        slack = np.minimum(step * (terms + 1), 0.03 * total) + 5e-4 * total
        leeway = plausible_miss(total, step, terms)[is_known].sum() / total[is_known].sum()
        self._figures[np.isnan(self._figures) & (is_known & (np.abs(total - parts) <= slack))[column]] = 0
        ratio, label = parts[is_known].sum() / total[is_known].sum(), dimension.labels[whole]
        if ratio > 1 + leeway and not dimension.is_proven and not dimension.protected:
            titles = [*filter(None, dict.fromkeys(self._choices.sections.values()))]
            choose = (
                f'choose one of {quoted(titles)} as the "section" in' if titles[1:] else "choose rows with"
            )
            raise InvalidInput(
                f"{label!r} looks like a total, but the other rows add up to {ratio:.0%} of it, so some "
                f"count people twice. Name those in `{self._field}.leave_out`, or {choose} "
                f"`{self._field}.where`. If {label!r} is no total, name it in `{self._field}.keep`.",
                field=self._field,
                code="rows_overlap",
            )
        if ratio < 1 - leeway:
            self._choices.warn(
                "partial_table",
                f"The rows that were used add up to {ratio:.0%} of {label!r}. Groups are compared among "
                "those people alone.",
            )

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
            self._is_chosen &= is_total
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
        spellings = {entry.label for entry in self._choices.left_out}
        for dimension in filter(lambda dimension: dimension.labels, self._dimensions):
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


def _numbers_if_all_are(series: pl.Series) -> pl.Series:
    """A column was text only for a label such as "Total". A leading zero marks a code."""
    if series.dtype != pl.String or series.str.contains(r"^\s*0\d").any():
        return series
    numbers = series.str.strip_chars().cast(pl.Float64, strict=False)
    return numbers if numbers.is_finite().sum() == len(series) - series.null_count() else series
