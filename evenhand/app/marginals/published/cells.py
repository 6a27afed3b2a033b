"""A table of figures in long form, whatever its layout, and what is left of it once only counts remain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.dimension import (
    Dimension,
    Role,
    drop_named_totals,
    drop_non_counts,
    drop_totals,
    drop_unknown,
)
from evenhand.app.marginals.published.sums import Figures, grain
from evenhand.app.marginals.request import FeatureSpec, TableReading
from evenhand.app.marginals.result import REASONS, LeftOut, Reason
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.names import loose, match_name, quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by

HEADINGS = ""
"""The name of a column of labels that headed the table's columns."""

_COLUMNS_COMPARED = 120
_NOTICES: dict[Reason, str] = {
    "total": "totals_left_out",
    "overlap": "overlaps_left_out",
    "not_a_count": "non_counts_left_out",
    "unknown": "unknown_left_out",
    "outside": "others_left_out",
    "empty": "empty_left_out",
}


@dataclass
class Choices:
    """What was decided in reading a table."""

    left_out: list[LeftOut] = field(default_factory=list)
    chosen: dict[str, str] = field(default_factory=dict)
    summed_over: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    sections: dict[str, str | None] = field(default_factory=dict)
    """For each label of the first feature, the heading that it is under."""

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))

    def warn_of_sums(self, field: str) -> None:
        message = (
            f"The table has several rows for each point, which differ in {quoted(self.summed_over)}. They "
            "were "
            f"added together. To use some only, give `{field}.where`."
        )
        self.warn("rows_added_together", message)

    def notices(self, field: str) -> list[Notice]:
        notices = []
        for reason, code in _NOTICES.items():
            if labels := [entry.label for entry in self.left_out if entry.reason == reason]:
                message = f"Left out, as {REASONS[reason]}: {quoted(list(dict.fromkeys(labels)))}."
                advice = f" To use one after all, name it in `{field}.keep`." * (reason != "empty")
                notices.append(Notice(code=code, message=message + advice))
        return notices + self.warnings


@dataclass(frozen=True)
class Cells:
    """Each figure, with its label in every dimension."""

    features: list[pl.Series]
    groups: list[pl.Series]
    others: list[pl.Series]
    figures: Floats
    """NaN is a blank."""
    choices: Choices = field(default_factory=Choices)
    is_tabulated: bool = True
    """False for rows of people, in which a label says nothing of its figure."""
    are_groups_named: bool = False
    aliases: Mapping[str, str] = field(default_factory=dict)
    """For a heading that is a column's label, the column's name."""

    def filter(self, mask: Bools) -> "Cells":
        if mask.all():
            return self
        features, groups, others = (
            [series.filter(mask) for series in part] for part in (self.features, self.groups, self.others)
        )
        return replace(self, features=features, groups=groups, others=others, figures=self.figures[mask])


def combined(codes: Sequence[Ints], length: int) -> Ints:
    """A number from 0 for each combination of codes."""
    key = np.zeros(length, dtype=np.int64)
    for part in codes:
        key = key * (part.max(initial=0) + 1) + part
        if key.max(initial=0) <= 4 * length:
            key = (np.cumsum(np.bincount(key) > 0) - 1)[key]
        else:
            key = np.unique(key, return_inverse=True)[1]
    return key


def dense(series: pl.Series) -> Ints:
    """A number from 0 for each distinct value. A blank is one more."""
    if series.dtype.is_numeric() and not series.has_nulls():
        return np.unique(series.to_numpy(), return_inverse=True)[1]
    return (series.rank("dense").cast(pl.Int64).fill_null(0) - (not series.has_nulls())).to_numpy()


def in_order(codes: Ints) -> tuple[Ints, Ints]:
    """Codes renumbered as they first appear, and where each does."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[inverse], first[order]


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


def require_figures(cells: Cells, reading: TableReading, field: str, at_fault: str) -> None:
    is_bad = (cells.figures < 0) | (np.isnan(cells.figures) & (reading.blanks is None))
    if not is_bad.any():
        return
    at = int(np.argmax(is_bad))
    cell = quoted([series[at] for series in (*cells.features, *cells.groups, *cells.others)])
    if cells.figures[at] < 0:
        message = f"A count cannot be below 0, but the figure for {cell} is {cells.figures[at]:g}."
    else:
        message = (
            f"The figure for {cell} is blank or suppressed ({int(is_bad.sum()):,} in all). Give "
            f'`{field}.blanks`: "zero" to count such cells as 0, or name the row or column in '
            f"`{field}.leave_out`."
        )
    raise InvalidInput(message, field=at_fault, code="bad_weight")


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
                listed = {loose(to_label(level)) for level in feature.levels}
                dimension.protected = {
                    at for at, name in enumerate(dimension.labels) if loose(name) in listed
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
                    "chance, "
                    f"so they were used. If it is a total, name it in `{self._field}.leave_out`; if not, in "
                    f"`{self._field}.keep`.",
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

    def _compare_with_total(self, dimension: Dimension, whole: int, was_kept: Bools) -> None:
        """The total tells whether rows overlap or are lacking, what blanks hide, and how many 100% are."""
        column, figures = self._across(dimension), np.nan_to_num(self._figures)
        unknown = [level for level, reason in dimension.reasons.items() if reason == "unknown"]
        is_part = self._is_kept() | (was_kept & np.isin(dimension.codes, unknown))
        total = totals_by(column, figures * (was_kept & (dimension.codes == whole)))
        parts, terms = totals_by(column, figures * is_part), totals_by(column, is_part * 1.0)
        is_known = (total > 0) & (parts > 0)
        if not is_known.any():
            return
        is_percent = np.abs(parts - 100) <= 1.5
        if is_percent[parts > 0].all() and is_known[parts > 0].all() and (total[is_known] > 110).all():
            self._figures = self._figures * np.where(is_known, total / 100, 1)[column]
            parts = parts * total / 100
        slack = np.minimum(grain(figures[is_part][:10_000]) * (terms + 1), 0.03 * total) + 5e-4 * total
        self._figures[np.isnan(self._figures) & (is_known & (np.abs(total - parts) <= slack))[column]] = 0
        ratio, label = parts[is_known].sum() / total[is_known].sum(), dimension.labels[whole]
        if ratio > 1.03 and not dimension.is_proven and not dimension.protected:
            titles = [*filter(None, dict.fromkeys(self._choices.sections.values()))]
            choose = (
                f'choose one of {quoted(titles)} as the "section" in' if titles[1:] else "choose rows with"
            )
            raise InvalidInput(
                f"{label!r} looks like a total, but the other rows add up to {ratio:.0%} of it, so some "
                "count "
                f"people twice. Name those in `{self._field}.leave_out`, or {choose} "
                f"`{self._field}.where`. If {label!r} is no total, name it in `{self._field}.keep`.",
                field=self._field,
                code="rows_overlap",
            )
        if ratio < 0.97:
            self._choices.warn(
                "partial_table",
                f"The rows that were used add up to {ratio:.0%} of {label!r}. Groups are compared among "
                "those "
                "people alone.",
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
                "Choose "
                f'one with `{self._field}.where`, as in {{"section": "..."}}.',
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
                    known.setdefault(loose(name).rstrip(":"), []).append((dimension, level))
                    spellings.add(name)
        found = []
        for name in map(to_label, asked):
            if (key := loose(name).rstrip(":")) not in known:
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
