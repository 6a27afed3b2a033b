"""A first layout: which way a table runs, which columns are labels and which figures, and its sections."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.layout import Omission
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import Choices, combined, dense
from evenhand.app.marginals.published.counts import OUTER_SECTION
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.guess import columns, sections
from evenhand.app.marginals.published.guess.crossing import crossed, has_total
from evenhand.app.marginals.published.guess.outline import Outline
from evenhand.app.marginals.published.guess.sections import Sections
from evenhand.app.marginals.published.roles import Roles
from evenhand.app.marginals.published.sums import is_unit
from evenhand.app.marginals.published.where import SECTION, chosen_columns, chosen_values, wanted_sections
from evenhand.app.marginals.published.words import Hint
from evenhand.app.marginals.request import TableReading
from evenhand.app.marginals.result import LeftOut, Reason
from evenhand.models.bands import find_bands
from evenhand.models.tables.columns import to_label, to_labels
from evenhand.models.tables.names import match_name, normalise
from evenhand.solvers.base import Bools

_MOST_TITLES = 40


class Draft:
    """One of `wide`, `long` and `across` fills in `roles`. Totals are still among the counts."""

    def __init__(self, grid: Grid, reading: TableReading, field: str) -> None:
        self.grid, self.roles = grid, Roles(grid)
        self.choices = Choices(chosen=chosen_values(reading))
        self.is_tabulated = True
        self.section_totals: list[int] = []
        """The rows that head a section and give its total."""
        self._reading, self._field = reading, field
        self._place = {name: at for at, name in enumerate(grid.names)}
        self._chosen = chosen_columns(grid.table, reading, field)
        self._frame, self._rows = grid.frame, np.arange(grid.frame.height)
        self._relabelled: set[str] = set()

    def long(self, features: Sequence[str], groups: Sequence[str], weight: str | None) -> None:
        """A row for each cell, or for each person."""
        spare = [name for name in self._frame.columns if name not in (*features, *groups, weight)]
        known = [name for name in groups if name in self._frame]
        is_fine = any(self._frame[name].n_unique() > 2 * MAX_POINTS for name in features)
        others = [] if is_fine or not weight else self._dimensions([*features, *known], spare, [weight])
        for name in groups:
            if name not in self._frame:
                self.grid.table.resolve(name, f"{self._field}.group_by")
        labels = [self._frame[name] for name in (*features, *groups, *others)]
        self.is_tabulated = weight is not None and is_tabulated(
            labels[: len(features)], labels[len(features) :]
        )
        if not self.is_tabulated:
            others = [name for name in others if has_total(self._frame[name])]
        self._label(features, groups, [name for name in others if name not in groups])
        self.roles.columns.give([self._place[weight]] if weight else [], "counts")

    def wide(self, features: Sequence[str], groups: Sequence[str] | None, base: str | None) -> None:
        """A row for each point, and a column for each group. The figures may be percentages of `base`."""
        names = list(dict.fromkeys(groups)) if groups is not None else self.figure_columns(features, base)
        values = [name for name in names if words.is_value(name)]
        if groups is None and len(values) == 1 and not self._are_distinct(features):
            names = values
        spare = [name for name in self._frame.columns if name not in (*features, *names, base)]
        margins = [name for name in spare if groups is None and words.is_no_count(self.grid.heading(name))]
        self._without(margins, "not_a_count")
        self._name_columns(names, "group", names if groups is not None else self._headings(names))
        figures = [base] if base else names
        others = self._dimensions(features, spare, figures)
        if len(features) == 1 and not others:
            self._restore_total(features[0], figures)
            self._number_repeats(features[0])
        self._label(features, [], others)
        self._set_base(base)

    def across(self, groups: Sequence[str] | None, base: str | None) -> None:
        """A row for each group, and a column for each value of the feature."""
        names = self.figure_columns([], base, groups or [])
        if len(names) < 2:
            message = "The table has fewer than two columns of figures."
            raise InvalidInput(message, field=f"{self._field}.across")
        self._prefix_repeats(names)
        spare = [name for name in self._frame.columns if name not in (*names, *(groups or []), base)]
        spare = [name for name in spare if self.roles.columns["reason"][self._place[name]] is None]
        has_sections = self._values_across(names)
        keys = [name for name in groups or [] if name in self._frame]
        others = [series.name for series in crossed(self._frame, keys, spare)]
        if groups is None:
            keys = [name for name in others if not words.is_time(name)] or others[:1]
        if has_sections and len(keys) < (len(groups) if groups else 1):
            self.roles.columns["group"][:] = self.roles.columns["section"]
            self.roles.columns["section"][:] = None
        elif groups and len(keys) < len(groups):
            self.grid.table.resolve(SECTION, f"{self._field}.group_by")
        self._label([], keys, [name for name in others if name not in keys])
        self._set_base(base)
        if len(keys) == 1:
            self._note_parents(keys[0])

    def figure_columns(
        self, features: Sequence[str], base: str | None, groups: Sequence[str] = ()
    ) -> list[str]:
        """Those that could be counts, or percentages of `base`."""
        names = columns.figure_columns(self.grid, {*features, *groups, *self._chosen, *filter(None, [base])})
        if features:
            numbered = columns.numbered_labels(self.grid, names, features, is_chosen=bool(self._chosen))
            numbered = self._without(numbered + columns.ratios(self.grid, names), "not_a_count")
            names = [name for name in names if name not in numbered]
        if base is None:
            return names
        rows = np.arange(self.grid.frame.height)
        small = [name for name in names if not (self.grid.numbers(name, rows) > 100.5).any()]
        small = [name for name in small if not words.is_no_count(self.grid.heading(name))]
        small = [name for name in small if columns.is_percentages(self.grid, name)] or small
        return [name for name in small if np.nanmin(self.grid.numbers(name, rows)) < 99.5]

    def _label(self, features: Sequence[str], groups: Sequence[str], others: Sequence[str]) -> None:
        """Labels that are not the grid's own go into the rows' entries."""
        ours = {"feature": "value", "group": "group", "added": "section"}
        for role, names in (("feature", features), ("group", groups), ("added", others)):
            for name in names:
                is_ours = name in self._relabelled
                if is_ours:
                    field = "outer" if name == OUTER_SECTION else ours[role]
                    self.roles.rows[field][self._rows] = self._frame[name].to_list()
                if role == "feature" or not is_ours:
                    self.roles.columns.give([self._place[name]], role)
        if SECTION in groups:
            heads = self.section_totals
            self.roles.rows["group"][heads], self.roles.rows["section"][heads] = (
                self.roles.rows["section"][heads],
                None,
            )
        if features:
            self._note_parents(features[0])

    def _name_columns(self, names: Sequence[str], field: str, labels: Sequence[str | None]) -> None:
        places = [self._place[name] for name in names]
        self.roles.columns.give(places, "counts")
        self.roles.columns[field][places] = labels

    def _set_base(self, base: str | None) -> None:
        self.roles.columns.give([self._place[base]] if base else [], "percent_of")

    def _values_across(self, names: Sequence[str]) -> bool:
        """Gives each column its value of the feature. True if the headings hold sections too."""
        column = dict(zip(self._headings(names), names, strict=True))
        margins = self._without([name for at, name in column.items() if words.is_no_count(at)], "not_a_count")
        headings = [heading for heading, name in column.items() if name not in margins]
        if (bands := find_bands(headings)) and self._reading.across is None:
            # Beside bands, a column such as the area in square miles is no value of the feature.
            hints = zip(headings, words.total_hints(headings), strict=True)
            odd = [
                at for at, hint in hints if at not in bands and hint < Hint.SOME and not words.is_unknown(at)
            ]
            outside = self._without([column[heading] for heading in odd], "outside")
            headings = [heading for heading in headings if column[heading] not in outside]
        names = [column[heading] for heading in headings]
        found = sections.within_labels(headings)
        labels = found.labels if found else [" / ".join(path) for path in words.own_parts(headings)]
        self._name_columns(names, "value", labels)
        if found:
            self._name_columns(names, "section", found.sections)
            for name, reason in zip(names, self._outside_sections(found, headings, None), strict=True):
                self.roles.columns.leave_out([self._place[name]] if reason else [], reason)
        return found is not None

    def _restore_total(self, feature: str, figures: Sequence[str]) -> None:
        """A last row named "Total" checks the rest, or is one more category, unless it only says 100%."""
        grid, last = self.grid, self.grid.frame.height
        if not grid.last_total or feature != grid.names[0] or not figures or len(self._rows) < last:
            return
        whole = np.array([grid.numbers(name, np.arange(grid.height)) for name in figures])
        totals, sums = whole[:, last], np.nansum(whole[:, :last], axis=1)
        if not np.isnan(totals).all() and (is_unit(sums).all() or not is_unit(totals).all()):
            self._rows = np.arange(grid.height)
            self._frame = grid.labels(feature, self._rows).to_frame()
            self.roles.rows.give([last], "counts")

    def _prefix_repeats(self, figures: Sequence[str]) -> None:
        """Rows such as "Estimate" come again and again, below empty rows that say whose they are."""
        column = self._frame.to_series()
        if column.dtype != pl.String or column.has_nulls() or column.is_unique().all():
            return
        is_empty = self._is_empty(figures)
        if is_empty[0]:
            self._relabel(
                column.name, sections.with_headings(column.str.strip_chars().to_list(), is_empty.tolist())
            )
            self._drop(["heading" if empty else None for empty in is_empty])

    def _dimensions(self, keys: Sequence[str], spare: Sequence[str], figures: Sequence[str]) -> list[str]:
        """What else tells rows apart, after any sections in the first key's labels have got a column."""
        self._drop_column_numbers(figures)
        spare = [name for name in spare if not words.is_no_count(self.grid.heading(name))]
        name, wanted = keys[0], wanted_sections(self._reading)
        has_own = any(normalise(column) == SECTION for column in self._frame.columns)
        has_labels = self._frame[name].dtype == pl.String and self._frame[name].n_unique() <= MAX_POINTS
        if has_labels and not has_own:
            return self._sections(keys, spare, figures)
        if wanted and not has_own:
            match_name(wanted[0], [], SECTION, f"{self._field}.where")
        found = [series.name for series in crossed(self._frame, keys, spare)]
        if has_labels and SECTION in spare and SECTION not in found:
            self.choices.sections = dict(zip(self._texts(name), to_labels(self._frame[SECTION]), strict=True))
        return found

    def _sections(self, keys: Sequence[str], spare: Sequence[str], figures: Sequence[str]) -> list[str]:
        name, wanted = keys[0], wanted_sections(self._reading)
        labels, is_empty = self._texts(name), self._is_empty(figures)
        indents = self.grid.indents(name)[self._rows]
        outline = Outline(labels, indents.tolist())
        if len(wanted) == 1 and len(heads := outline.named(wanted[0])) == 1:
            self.choices.captions = [labels[at] for at in (heads[0], *outline.ancestors(heads[0]))]
            self._drop(
                [
                    None if heads[0] in (at, *outline.ancestors(at)) else "not_chosen"
                    for at in range(len(labels))
                ]
            )
            labels, is_empty, wanted = self._texts(name), self._is_empty(figures), []
            indents = self.grid.indents(name)[self._rows]
            outline = Outline(labels, indents.tolist())
        found = [series.name for series in crossed(self._frame, keys, spare)]
        is_above = is_empty | np.append(np.diff(indents) > 0, values=False)
        split = (
            None
            if self._are_distinct([*keys, *found])
            else sections.under_headings(labels, is_above.tolist())
        )
        if split := split or _within(labels):
            added = self._split(name, split, wanted, is_empty)
            return [series.name for series in crossed(self._frame, [*keys, *added], spare)] + added
        if figures and (outline.heads or 2 * len(set(labels)) > len(labels)):
            headed = sections.between_totals(labels, is_empty.tolist())
            titles = [*filter(None, dict.fromkeys(headed))]
            self.choices.titles = list(
                dict.fromkeys([*map(outline.path, outline.heads[:_MOST_TITLES]), *titles])
            )
            if not wanted:
                self.choices.sections = dict(zip(labels, headed, strict=True))
                return found
            chosen = {
                match_name(at.strip(" :"), self.choices.titles, SECTION, f"{self._field}.where")
                for at in wanted
            }
            inside = {head for title in chosen for head in outline.named(title)}
            self._drop(
                [
                    None if title in chosen or inside & {at, *outline.ancestors(at)} else "not_chosen"
                    for at, title in enumerate(headed)
                ]
            )
            return [series.name for series in crossed(self._frame, keys, spare)]
        if wanted:
            match_name(wanted[0], [], SECTION, f"{self._field}.where")
        return found

    def _split(self, name: str, split: Sections, wanted: Sequence[str], is_empty: Bools) -> list[str]:
        """Gives the sections columns, and names those. Of two levels, `section` is the one asked about."""
        asked = {normalise(str(group)) for group in getattr(self._reading, "groups", None) or ()}
        if split.outer and asked and asked <= {normalise(title or "") for title in split.outer}:
            outer = [title and larger for title, larger in zip(split.sections, split.outer, strict=True)]
            split = Sections(outer, split.labels, split.sections)
        labels = self._texts(name)
        self.choices.titles = [*filter(None, dict.fromkeys([*split.sections, *split.outer]))]
        if list(split.labels) != labels:
            self._relabel(name, split.labels)
        added = {SECTION: split.sections} | ({OUTER_SECTION: split.outer} if split.outer else {})
        for column, titles in added.items():
            self._relabel(column, titles)
        reasons = self._outside_sections(split, labels, name, wanted, is_empty)
        for at, following in enumerate(split.sections[1:] if not split.outer else ()):
            if reasons[at] == "total" and following == sections.title_of(labels[at]):
                self.section_totals.append(self._rows[at])
                self.roles.rows["section"][self._rows[at]] = following
        self._drop(reasons)
        return list(added)

    def _outside_sections(
        self,
        found: Sections,
        labels: Sequence[str],
        column: str | None,
        wanted: Sequence[str] | None = None,
        is_empty: Bools | None = None,
    ) -> list[Omission | None]:
        """For each label, why it is in no section that is wanted."""
        levels = [found.sections, *([found.outer] if found.outer else [])]
        known = [title for level in levels for title in dict.fromkeys(level) if title is not None]
        asked = wanted_sections(self._reading) if wanted is None else wanted
        paths = [[at] if len(levels) == 1 else words.parts(at) for at in asked]
        where, known = f"{self._field}.where", list(dict.fromkeys(known))
        chosen = [{match_name(part.strip(" :"), known, SECTION, where) for part in path} for path in paths]
        titles = {part for title in known for part in words.parts(title)}
        reasons: list[Omission | None] = []
        outside: dict[str, Reason] = {}
        for at, label in enumerate(labels):
            if found.sections[at] is not None:
                own = {level[at] for level in levels}
                reasons.append(None if not chosen or any(path <= own for path in chosen) else "not_chosen")
            elif is_empty is not None and is_empty[at]:
                reasons.append("heading")
            else:
                last = words.parts(label)[-1]
                is_total = last.strip(".:") in titles or words.total_hints([last])[0] >= Hint.SOME
                reasons.append(outside.setdefault(label, "total" if is_total else "outside"))
        self.choices.left_out += [LeftOut(label=at, column=column, reason=why) for at, why in outside.items()]
        return reasons

    def _drop_column_numbers(self, figures: Sequence[str]) -> None:
        """Some offices number the columns in a row below their headings."""
        first = [str(cell).strip("() ") for cell in self._frame.row(0)]
        is_counting = len(first) > 3 and first == [str(at + 1) for at in range(len(first))]
        if is_counting and figures and self._frame.to_series().dtype == pl.String:
            self._drop(["heading", *[None] * (self._frame.height - 1)])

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
        for label in self._texts(name):
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label} [{seen[label]}]")
            if seen[label] > 1:
                self.choices.repeats[labels[-1]] = label
        self._relabel(name, labels)

    def _note_parents(self, name: str) -> None:
        if name in self._place and (indents := self.grid.indents(name)[self._rows]).any():
            labels = self._texts(name)
            for label, parent in zip(labels, Outline(labels, indents.tolist()).parents, strict=True):
                self.choices.parents.setdefault(label, "" if parent is None else labels[parent])

    def _texts(self, name: str) -> list[str]:
        return self._frame[name].fill_null("").str.strip_chars().to_list()

    def _relabel(self, name: str, labels: Sequence[str | None]) -> None:
        self._frame = self._frame.with_columns(pl.Series(name, labels, pl.String))
        self._relabelled.add(name)

    def _drop(self, reasons: Sequence[Omission | None]) -> None:
        """Leaves out each row that has a reason."""
        is_kept = np.array([reason is None for reason in reasons])
        self.roles.rows.leave_out(self._rows[~is_kept], None)
        self.roles.rows["reason"][self._rows] = reasons
        self._frame, self._rows = self._frame.filter(is_kept), self._rows[is_kept]

    def _without(self, names: Sequence[str], reason: Reason) -> list[str]:
        """Leaves out these columns, unless the request keeps them, and gives those that it left out."""
        keep = self._reading.keep
        kept = {normalise(to_label(label)) for label in keep} if isinstance(keep, list) else set()
        dropped = [
            at for at in names if keep != "all" and not kept & {*map(normalise, (at, self.grid.heading(at)))}
        ]
        self.roles.columns.leave_out([self._place[name] for name in dropped], reason)
        self.choices.left_out += [
            LeftOut(label=self.grid.heading(at), column=None, reason=reason) for at in dropped
        ]
        return dropped

    def _is_empty(self, figures: Sequence[str]) -> Bools:
        """The rows with nothing at all in these columns."""
        if not figures:
            return np.zeros(self._frame.height, dtype=bool)
        return self._frame.select(pl.all_horizontal(pl.col(figures).is_null())).to_series().to_numpy()

    def _headings(self, names: Sequence[str]) -> list[str]:
        headings = [*map(self.grid.heading, names)]
        return headings if len({*map(normalise, headings)}) == len(names) else list(names)

    def _are_distinct(self, keys: Sequence[str]) -> bool:
        return bool(self._frame.select(keys).is_unique().all())


def is_tabulated(features: Sequence[pl.Series], others: Sequence[pl.Series]) -> bool:
    """Continuous values are all distinct too, but only a tabulation lists the same ones again and again."""
    point = combined([*map(dense, features)], len(features[0]))
    cell = combined([point, *map(dense, others)], len(point))
    return bool(point.max() + 1 <= 0.75 * len(point) and cell.max() + 1 == len(cell))


def _within(labels: Sequence[str]) -> Sections | None:
    """Unless they are bands, "a / x" and "b / x" are categories in their own right."""
    distinct = {label: at for at, label in enumerate(dict.fromkeys(labels))}
    inside = sections.within_labels(list(distinct))
    if inside is None or not find_bands(list(dict.fromkeys(inside.labels))):
        return None
    rows = [distinct[label] for label in labels]
    return Sections([inside.sections[row] for row in rows], [inside.labels[row] for row in rows])
