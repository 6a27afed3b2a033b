"""From a table as it is laid out, wide or long, to its cells."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.bands import find_bands
from evenhand.app.marginals.limits import MAX_POINTS, MAX_ROWS_HELD, MAX_TABLE_CELLS
from evenhand.app.marginals.published import sections, words
from evenhand.app.marginals.published.cells import HEADINGS, Cells, Choices, combined, dense
from evenhand.app.marginals.published.crossing import crossed, has_total
from evenhand.app.marginals.published.figures import last_total, read_figures
from evenhand.app.marginals.published.sections import Sections
from evenhand.app.marginals.published.where import SECTION, Where, chosen_values, wanted_sections
from evenhand.app.marginals.published.words import Hint
from evenhand.app.marginals.request import FeatureSpec, TableReading
from evenhand.app.marginals.result import LeftOut, Reason
from evenhand.app.tables.columns import to_label, to_labels, to_numbers
from evenhand.app.tables.names import match_name, normalise, quoted, usable_name
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Bools, Floats


class Sheet:
    """The rows of a table that `where` chooses, held whole."""

    def __init__(self, table: Table, reading: TableReading, field: str, frame: pl.DataFrame) -> None:
        self._table, self._reading, self._field = table, reading, field
        self._frame = frame
        self._choices = Choices(chosen=chosen_values(reading))

    @property
    def height(self) -> int:
        return self._frame.height

    @classmethod
    def read(
        cls, table: Table, reading: TableReading, field: str, written: Collection[str]
    ) -> "Sheet | None":
        """None if there are too many cells for that. The columns in `written` keep their spelling."""
        most = min(MAX_ROWS_HELD, MAX_TABLE_CELLS // len(table.columns))
        if not reading.where and table.row_count > most:
            return None
        where, frames, rows = Where(table, reading, field), [], 0
        usable = [name for name in table.columns if usable_name(name) == name]
        for batch in table.batches(usable, [name for name in written if name in usable]):
            frames.append(batch.filter(where.mask(batch)))
            rows += frames[-1].height
            if rows > most:
                return None
        where.require(rows)
        return cls(table, reading, field, pl.concat(frames, rechunk=True))

    @classmethod
    def whole(cls, table: Table, reading: TableReading, field: str, written: Collection[str]) -> "Sheet":
        if (sheet := cls.read(table, reading, field, written)) is None:
            message = (
                f"The table is past the limit of {MAX_TABLE_CELLS:,} cells or {MAX_ROWS_HELD:,} rows. Choose "
                f"some of its rows with `{field}.where`."
            )
            raise InvalidInput(message, field=table.field, code="support_too_large")
        return sheet

    def long(self, features: Sequence[str], groups: Sequence[str], weight: str) -> Cells:
        """A row for each cell."""
        spare = [name for name in self._frame.columns if name not in (*features, *groups, weight)]
        known = [name for name in groups if name in self._frame]
        is_fine = any(self._frame[name].n_unique() > 2 * MAX_POINTS for name in features)
        others = [] if is_fine else self._dimensions([*features, *known], spare, [weight])
        labels = [self._frame[name] for name in features]
        keys = [self._column(name) for name in groups]
        key = combined([dense(series) for series in (*labels, *keys, *others)], self._frame.height)
        # Continuous values are all distinct too, but only a tabulation lists the same ones again and again.
        recurs = pl.DataFrame(labels).n_unique() <= 0.75 * len(key)
        is_tabulated = recurs and key.max() + 1 == len(key)
        if not is_tabulated:
            others = [series for series in others if has_total(series)]
        else:
            self._check_measure()
        column = self._frame[weight]
        if (figures := read_figures(column) if is_tabulated else None) is None:
            figures = to_numbers(column, f"{self._field}.weight")
        others = [series for series in others if series.name not in groups]
        return Cells(labels, keys, others, figures, self._choices, is_tabulated)

    def wide(self, features: Sequence[str], groups: Sequence[str] | None) -> Cells:
        """A row for each point, and a column for each group."""
        self._check_measure()
        names = list(dict.fromkeys(groups)) if groups is not None else self.figure_columns(features)
        values = [name for name in names if words.is_value(name)]
        if groups is None and len(values) == 1 and not self._are_distinct(features, []):
            names = values
        spare = [name for name in self._frame.columns if name not in (*features, *names)]
        others = self._dimensions(features, spare, names)
        margins = [self._table.headings.get(name, name) for name in spare if groups is None]
        self._without(margins, [*map(words.is_no_count, margins)], None, "not_a_count")
        if len(features) == 1 and not others:
            self._restore_total(features[0], names)
            self._number_repeats(features[0])
        headings = names if groups is not None else self._headings(names)
        figures = self._figures(names)
        return Cells(
            [_tiled(self._frame[name], len(names)) for name in features],
            [_repeated(pl.Series(HEADINGS, headings, pl.String), self._frame.height)],
            [_tiled(series, len(names)) for series in others],
            figures,
            self._choices,
            are_groups_named=groups is not None,
            aliases=dict(zip(headings, names, strict=True)),
        )

    def across(self, groups: Sequence[str] | None) -> Cells:
        """A row for each group, and a column for each value of the feature."""
        names = self.figure_columns(groups or [])
        if len(names) < 2:
            raise InvalidInput(
                "The table has fewer than two columns of figures.", field=f"{self._field}.across"
            )
        self._check_measure()
        self._prefix_repeats(names)
        aliases = dict(zip(self._headings(names), names, strict=True))
        headings = self._without([*aliases], [*map(words.is_no_count, aliases)], None, "not_a_count")
        bands = find_bands(headings)
        if bands and self._reading.across is None:
            # Beside bands, a column such as the area in square miles is no value of the feature.
            hints = words.total_hints(headings)
            is_other = [
                heading not in bands and hint < Hint.SOME and not words.is_unknown(heading)
                for heading, hint in zip(headings, hints, strict=True)
            ]
            headings = self._without(headings, is_other, None, "outside")
        labels, inner = [" / ".join(path) for path in words.own_parts(headings)], []
        if found := sections.within_labels(headings):
            is_used = self._in_sections(found, headings, None)
            headings, labels, titles = (
                np.array(part, dtype=object)[is_used].tolist()
                for part in (headings, found.labels, found.sections)
            )
            inner = [_repeated(pl.Series(SECTION, titles, pl.String), self._frame.height)]
        spare = [name for name in self._frame.columns if name not in (*names, *(groups or []))]
        keys = [name for name in groups or [] if name in self._frame]
        others = [_tiled(series, len(headings)) for series in crossed(self._frame, keys, spare)] + inner
        if groups is None:
            outer = [
                series for series in others[: len(others) - len(inner)] if not words.is_time(series.name)
            ]
            outer = outer or others[:1]
        else:
            outer = [_tiled(self._frame[name], len(headings)) for name in keys]
            if len(keys) < len(groups):
                outer += inner or [self._column(SECTION)]
        return Cells(
            [_repeated(pl.Series(HEADINGS, labels, pl.String), self._frame.height)],
            outer,
            [series for series in others if all(series is not key for key in outer)],
            self._figures([aliases[heading] for heading in headings]),
            self._choices,
            aliases={label: aliases[heading] for label, heading in zip(labels, headings, strict=True)},
        )

    def figure_columns(self, used: Sequence[str]) -> list[str]:
        names = [name for name in self._frame.columns if name not in used and not words.is_key(name)]
        return [name for name in names if read_figures(self._frame[name]) is not None]

    def label_columns(self) -> list[str]:
        figures = self.figure_columns([])
        return [
            name for name in self._frame.columns if name not in figures and self._frame[name].n_unique() > 1
        ]

    def band_columns(self) -> list[str]:
        labels = {name: to_labels(self._frame[name]).drop_nulls().unique() for name in self.label_columns()}
        return [name for name, found in labels.items() if find_bands(found.to_list())]

    def _check_measure(self) -> None:
        """A long table says what its figures are in a column that has the same words in every row."""
        for column in self._frame.select(pl.col(pl.String)).iter_columns():
            if len(column) > 1 and column[0] and words.is_average(column[0]) and column.n_unique() == 1:
                message = (
                    f"The table's figures are called {quoted([column[0]])}. A map needs each group's counts "
                    "or percentages of people, and means nothing if these are averages or rates."
                )
                self._choices.warn("perhaps_no_counts", message)
                return

    def _restore_total(self, feature: str, figures: Sequence[str]) -> None:
        """Uploading sets a last row named "Total" aside. Here it checks the rest, or is one more category."""
        if self._reading.where or feature != self._table.columns[0] or not figures:
            return
        columns = self._figures(figures).reshape(len(figures), -1)
        if found := last_total(self._table, figures, np.nansum(columns, axis=1)):
            labels = to_labels(self._frame[feature]).append(pl.Series([found[0]]))
            whole = np.column_stack([columns, found[1]])
            self._frame = pl.DataFrame({feature: labels} | dict(zip(figures, whole, strict=True)))

    def _prefix_repeats(self, figures: Sequence[str]) -> None:
        """Rows such as "Estimate" come again and again, below empty rows that say whose they are."""
        column = self._frame.to_series()
        if column.dtype != pl.String or column.has_nulls() or column.is_unique().all():
            return
        is_empty = self._is_empty(figures)
        if is_empty[0]:
            labels = sections.with_headings(column.str.strip_chars().to_list(), is_empty.tolist())
            self._frame = self._frame.with_columns(pl.Series(column.name, labels)).filter(~is_empty)

    def _is_empty(self, figures: Sequence[str]) -> Bools:
        """The rows with nothing at all in these columns."""
        return self._frame.select(pl.all_horizontal(pl.col(figures).is_null())).to_series().to_numpy()

    def _headings(self, names: Sequence[str]) -> list[str]:
        headings = [self._table.headings.get(name, name) for name in names]
        return headings if len({*map(normalise, headings)}) == len(names) else list(names)

    def _column(self, name: str) -> pl.Series:
        if name not in self._frame:
            self._table.resolve(name, f"{self._field}.group_by")
        return self._frame[name]

    def _figures(self, names: Sequence[str]) -> Floats:
        columns = [np.empty(0)]
        for name in names:
            # This passes on any guess about the column's decimal mark.
            self._table.resolve(name, self._table.field)
            figures = read_figures(self._frame[name])
            columns.append(to_numbers(self._frame[name], self._table.field) if figures is None else figures)
        return np.concatenate(columns)

    def _dimensions(
        self, keys: Sequence[str], spare: Sequence[str], figures: Sequence[str]
    ) -> list[pl.Series]:
        """What else tells rows apart, after any sections in the first key's labels have got a column."""
        found = crossed(self._frame, keys, spare)
        has_own = any(normalise(name) == SECTION for name in self._frame.columns)
        column = self._frame[keys[0]]
        has_labels = column.dtype == pl.String and column.n_unique() <= MAX_POINTS
        if has_labels and SECTION in spare and all(series.name != SECTION for series in found):
            titles = to_labels(self._frame[SECTION])
            self._choices.sections = dict(zip(column.str.strip_chars(), titles, strict=True))
        if has_own or not has_labels:
            if not has_own and (wanted := wanted_sections(self._reading)):
                match_name(wanted[0], [], SECTION, f"{self._field}.where")
            return found
        labels = column.fill_null("").str.strip_chars().to_list()
        distinct = list(dict.fromkeys(labels))
        split = sections.under_headings(labels) if not self._are_distinct(keys, found) else None
        if split is None and (inside := sections.within_labels(distinct)):
            at = dict(zip(distinct, range(len(distinct)), strict=True))
            rows = [at[label] for label in labels]
            split = Sections([inside.sections[row] for row in rows], [inside.labels[row] for row in rows])
            # Unless they are bands, "a / x" and "b / x" are categories in their own right.
            split = split if find_bands(list(dict.fromkeys(inside.labels))) else None
        if split is not None:
            self._frame = self._frame.with_columns(
                pl.Series(column.name, split.labels, pl.String), pl.Series(SECTION, split.sections, pl.String)
            ).filter(self._in_sections(split, labels, column.name))
            kept = crossed(self._frame, [*keys, SECTION], spare)
            return [*kept, self._frame[SECTION]]
        if figures and 2 * len(distinct) > len(labels):
            headed = sections.between_totals(labels, self._is_empty(figures).tolist())
            if wanted_sections(self._reading):
                self._frame = self._frame.filter(self._is_wanted(headed))
                return crossed(self._frame, keys, spare)
            self._choices.sections = dict(zip(labels, headed, strict=True))
        return found

    def _number_repeats(self, name: str) -> None:
        """A label that comes again in another part of a profile, perhaps as a percentage, is another row."""
        column = self._frame[name]
        if (
            column.dtype != pl.String
            or column.has_nulls()
            or not column.n_unique() < len(column) <= MAX_POINTS
        ):
            return
        seen, labels = Counter[str](), []
        for label in column.str.strip_chars():
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label} [{seen[label]}]")
            if seen[label] > 1:
                self._choices.repeats[labels[-1]] = label
        self._frame = self._frame.with_columns(pl.Series(name, labels))

    def _are_distinct(self, keys: Sequence[str], others: Sequence[pl.Series]) -> bool:
        return bool(pl.DataFrame([*(self._frame[name] for name in keys), *others]).is_unique().all())

    def _in_sections(self, found: Sections, labels: Sequence[str], column: str | None) -> Bools:
        """Which labels are in a section that is wanted. Those in none are noted as left out."""
        outside = list(
            dict.fromkeys(np.compress([title is None for title in found.sections], labels).tolist())
        )
        titles = {part for title in found.sections if title for part in words.parts(title)}
        for label in outside:
            last = words.parts(label)[-1]
            is_total = last.strip(".:") in titles or words.total_hints([last])[0] >= Hint.SOME
            self._without([label], [True], column, "total" if is_total else "outside")
        return self._is_wanted(found.sections)

    def _is_wanted(self, titles: Sequence[str | None]) -> Bools:
        known = [title for title in dict.fromkeys(titles) if title is not None]
        asked = wanted_sections(self._reading)
        wanted = {match_name(name.strip(" :"), known, SECTION, f"{self._field}.where") for name in asked}
        return np.array([title is not None and (not asked or title in wanted) for title in titles])

    def _without(
        self, labels: Sequence[str], is_out: Sequence[bool], column: str | None, reason: Reason
    ) -> list[str]:
        keep = self._reading.keep
        kept = {normalise(to_label(label)) for label in keep} if isinstance(keep, list) else set()
        dropped = [
            label
            for label, out in zip(labels, is_out, strict=True)
            if out and (column is not None or not (keep == "all" or normalise(label) in kept))
        ]
        self._choices.left_out += [LeftOut(label=label, column=column, reason=reason) for label in dropped]
        return [label for label in labels if label not in dropped]


def in_table(features: Sequence[FeatureSpec], reading: TableReading, field: str) -> list[FeatureSpec]:
    """The features under the names that the table has for them."""
    names = [feature.name for feature in features]
    columns = {
        match_name(name, names, "feature", f"{field}.columns"): column
        for name, column in (reading.columns or {}).items()
    }
    return [
        feature.model_copy(update={"name": columns.get(feature.name, feature.name)}) for feature in features
    ]


def has_column(table: Table, name: str) -> bool:
    return normalise(name) in {*map(normalise, (*table.columns, *table.headings.values()))}


def runs_across(table: Table, features: Sequence[FeatureSpec], reading: TableReading, field: str) -> bool:
    if reading.across and len(features) > 1:
        raise InvalidInput("Only a single feature can run across the top.", field=f"{field}.across")
    if reading.across is not None or len(features) > 1 or has_column(table, features[0].name):
        return bool(reading.across)
    headings = [table.headings.get(name, name) for name in table.columns]
    numbers = [heading for heading in headings if re.fullmatch(r"\d{1,3}(?:\.\d+)?", heading)]
    return bool(find_bands(headings)) or len(numbers) > 2


def _tiled(series: pl.Series, times: int) -> pl.Series:
    return series.gather(np.tile(np.arange(len(series)), times))


def _repeated(series: pl.Series, times: int) -> pl.Series:
    return series.gather(np.repeat(np.arange(len(series)), times))
