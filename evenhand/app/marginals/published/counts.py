"""From a grid and its layout to tidy counts, which the table's own totals then check."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.published.cells import HEADINGS, Cells, Choices, combined, dense
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.roles import Lines, Roles, Texts
from evenhand.app.marginals.published.sums import grain, plausible_miss
from evenhand.app.marginals.published.where import SECTION
from evenhand.app.marginals.request import FeatureSpec
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.names import match_name, quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by

OUTER_SECTION = "outer section"


@dataclass(frozen=True)
class Origin:
    """Where one of the cells' series of labels came from."""

    is_across: bool
    """Whether it varies by column, and not by row."""
    source: int | str
    """A column of the grid, or a field of the layout."""


class Crossing:
    """Some rows by some columns of a grid, with each cell's labels as the layout gives them."""

    def __init__(
        self, grid: Grid, roles: Roles, features: Sequence[FeatureSpec], field: str, rows: Ints, columns: Ints
    ) -> None:
        self._grid, self._roles, self._field = grid, roles, f"{field}.layout"
        self._rows, self._columns = rows, columns
        self._aliases: dict[str, str] = {}
        self._features = self._feature_labels(features)
        self._groups = self._down("group") + self._given({"group": SECTION})
        if not self._groups and not self._features[-1][0].is_across and len(roles.columns.having("counts")):
            self._groups = [self._headings("group")]
        self._others = self._down("added") + self._given({"outer": OUTER_SECTION, "section": SECTION})

    @property
    def origins(self) -> list[Origin]:
        """Of the features, the others and the groups."""
        return [origin for origin, _ in (*self._features, *self._others, *self._groups)]

    def cells(self, choices: Choices, *, by_base: bool = False) -> Cells:
        """`by_base` gives a cell of percentages its whole row's count, which has less rounding in it."""
        grid, height, width = self._grid, len(self._rows), max(len(self._columns), 1)
        columns = [grid.numbers(grid.names[at], self._rows) for at in self._columns]
        figures = np.array(columns or [np.ones(height)])
        for at in self._roles.columns.having("percent_of")[:1]:
            whole = 1 if np.allclose(np.nansum(figures, axis=0), 1, atol=0.02) else 100
            shares = np.ones_like(figures) if by_base else figures / whole
            figures = shares * grid.numbers(grid.names[at], self._rows)
        down, across = np.tile(np.arange(height), width), np.repeat(np.arange(width), height)
        features, groups, others = (
            [series.gather(across if origin.is_across else down) for origin, series in part]
            for part in (self._features, self._groups, self._others)
        )
        column = self._columns[across] if columns else across
        places = self._rows[down], column
        return Cells(features, groups, others, figures.ravel(), choices, aliases=self._aliases, places=places)

    def _feature_labels(self, features: Sequence[FeatureSpec]) -> list[tuple[Origin, pl.Series]]:
        """A feature that has no column takes the values given to the columns or rows, or the headings."""
        names, lines = [feature.name for feature in features], self._roles.columns
        found: dict[str, tuple[Origin, pl.Series]] = {}
        for origin, series in sorted(
            self._down("feature"), key=lambda at: not lines["feature"][int(at[0].source)]
        ):
            if len(found) == len(names):
                message = f"More columns have the role 'feature' than the {len(names)} features asked for."
                raise InvalidInput(message, field=f"{self._field}.columns", code="layout_mismatch")
            free = [name for name in names if name not in found]
            name = lines["feature"][int(origin.source)] or free[0]
            found[match_name(name, free, "feature", f"{self._field}.columns")] = origin, series
        lacking = [name for name in names if name not in found]
        if len(lacking) > 1:
            message = f"No column has the role 'feature' for {quoted(lacking)}. Only one can run across."
            raise InvalidInput(message, field=f"{self._field}.columns", code="layout_mismatch")
        given = _series(names[0], self._roles.rows["value"][self._rows])
        if lacking and (given.count() == 0 or any(lines["value"][self._columns])):
            found[lacking[0]] = self._headings("value")
        elif lacking:
            found[lacking[0]] = Origin(False, "value"), given
        elif given.count():
            origin, series = found[names[0]]
            found[names[0]] = origin, given.fill_null(to_labels(series)).rename(series.name)
        return [found[name] for name in names]

    def _down(self, role: str) -> list[tuple[Origin, pl.Series]]:
        return [
            (Origin(False, int(at)), self._grid.labels(self._grid.names[at], self._rows))
            for at in self._roles.columns.having(role)
        ]

    def _given(self, names: dict[str, str]) -> list[tuple[Origin, pl.Series]]:
        """The labels that the layout itself gives to rows and to columns, in each of these fields."""
        found = []
        for field, name in names.items():
            if any(labels := self._roles.rows[field][self._rows]):
                found.append((Origin(False, field), _series(name, labels)))
            if any(labels := self._roles.columns[field][self._columns]):
                is_headed = field == "group"
                found.append(
                    self._headings(field) if is_headed else (Origin(True, field), _series(name, labels))
                )
        return found

    def _headings(self, field: str) -> tuple[Origin, pl.Series]:
        """A column that the layout does not name goes by its heading. A total of them all has no group."""
        lines, labels = self._roles.columns, []
        for at in self._columns:
            name, is_counts = self._grid.names[at], lines["role"][at] == "counts"
            labels.append(lines[field][at] or (name if is_counts or field == "value" else None))
            if labels[-1] and (field == "value" or labels[-1] == self._grid.heading(name)):
                self._aliases[labels[-1]] = name
        return Origin(True, field), pl.Series(HEADINGS, labels, pl.String)


def read_counts(
    grid: Grid, roles: Roles, features: Sequence[FeatureSpec], field: str, choices: Choices
) -> Cells:
    """The cells that the layout uses. With no column of counts, each row is one person."""
    rows, columns = (_checked_lines(lines) for lines in (roles.rows, roles.columns))
    if not len(roles.rows.having("counts")):
        raise nothing_left(field)
    if len(roles.columns.having("percent_of")) > 1:
        message = "Only one column can have the role 'percent_of'."
        raise InvalidInput(message, field=f"{field}.layout.columns", code="layout_mismatch")
    choices.has_base = len(roles.columns.having("percent_of")) > 0
    columns = columns if len(roles.columns.having("counts")) else columns[:0]
    cells = Crossing(grid, roles, features, field, rows, columns).cells(choices)
    is_total, is_out = (
        [(lines["role"] == role)[at] & is_there for lines, at, is_there in _ways(roles, cells, columns)]
        for role in ("total", "left_out")
    )
    is_part = ~(is_total[0] | is_total[1])
    for own, other in (is_total, is_total[::-1]):
        if own.any():
            cells = check_total(cells, is_part, own & ~other, field)
    return tidied(cells.filter(is_part & ~is_out[0] & ~is_out[1]), features)


def check_total(cells: Cells, is_part: Bools, is_total: Bools, field: str) -> Cells:
    """Refuses rows that add up to more than their total, and warns of rows that add up to less."""
    figures, least, most = reconcile(cells, is_part, is_total)
    labels = (series.filter(is_total).drop_nulls() for series in cells.features)
    label = next((str(series[0]) for series in labels if len(series)), "Total")
    if most > 1:
        titles = cells.choices.titles
        choose = f'choose one of {quoted(titles)} as the "section" in' if titles[1:] else "choose rows with"
        raise InvalidInput(
            f"{label!r} looks like a total, but the other rows add up to {most:.0%} of it, so some count "
            f"people twice. Look first at {quoted(_suspects(cells, is_part))}. Name those at fault in "
            f"`{field}.leave_out`, or {choose} `{field}.where`. If {label!r} is no total, name it in "
            f"`{field}.keep`.",
            field=field,
            code="rows_overlap",
        )
    if least < 1:
        cells.choices.warn(
            "partial_table",
            f"The rows that were used add up to {least:.0%} of {label!r}. Groups are compared among those "
            "people alone.",
        )
    return replace(cells, figures=figures)


def reconcile(cells: Cells, is_part: Bools, is_total: Bools) -> tuple[Floats, float, float]:
    """A total tells what blanks hide and how many 100% are. Gives the figures so mended, and the least and
    the greatest ratio of a column's parts to its total, where a miss that rounding explains counts as 1."""
    # A total is of the cells that have its labels, but for the one label in which it stands apart.
    codes = [*map(dense, cells.features), *(cells.places or ())]
    shared = [code for code in codes if np.isin(code[is_total], code[is_part]).any()]
    shared += [dense(series) for series in (*cells.groups, *cells.others) if series.filter(is_total).count()]
    block, figures = combined(shared, len(is_part)), np.nan_to_num(cells.figures)
    total, parts = totals_by(block, figures * is_total), totals_by(block, figures * is_part)
    terms, is_known = totals_by(block, is_part.astype(float)), (total > 0) & (parts > 0)
    mended = cells.figures.copy()
    if not is_known.any():
        return mended, 1, 1
    is_percent = np.abs(parts - 100) <= 1.5
    if is_percent[parts > 0].all() and is_known[parts > 0].all() and (total[is_known] > 110).all():
        mended *= np.where(is_known[block] & is_part, total[block] / 100, 1)
        parts = parts * total / 100
    step = grain(figures[is_part][:10_000])
    slack = np.minimum(step * (terms + 1), 0.03 * total) + 5e-4 * total
    mended[np.isnan(mended) & (is_known & (np.abs(total - parts) <= slack))[block]] = 0
    column = np.zeros(len(total), dtype=np.int64)
    if cells.places:
        column[block[is_total]] = cells.places[1][is_total]
    whole, found, leeway = (
        totals_by(column[is_known], sums[is_known])
        for sums in (total, parts, plausible_miss(total, step, terms))
    )
    ratios = found[np.abs(found - whole) > leeway] / whole[np.abs(found - whole) > leeway]
    return mended, ratios.min(initial=1), ratios.max(initial=1)


def tidied(cells: Cells, features: Sequence[FeatureSpec]) -> Cells:
    """Without the other dimensions that have one level left, and with numbers as numbers."""
    others = [series for series in cells.others if series.n_unique() > 1]
    cells.choices.summed_over += [series.name or "heading" for series in others]
    columns = [
        series if feature.is_labelled else _numbers_if_all_are(series)
        for feature, series in zip(features, cells.features, strict=True)
    ]
    return replace(cells, features=columns, others=others)


def nothing_left(field: str) -> InvalidInput:
    message = "Nothing is left of the table once the rows and columns named are left out."
    return InvalidInput(message, field=f"{field}.leave_out")


def _checked_lines(lines: Lines) -> Ints:
    return np.union1d(lines.having("counts", "total"), np.flatnonzero(lines["reason"] == "unknown"))


def _ways(roles: Roles, cells: Cells, columns: Ints) -> list[tuple[Lines, Ints, bool]]:
    assert cells.places is not None
    return [(roles.rows, cells.places[0], True), (roles.columns, cells.places[1], len(columns) > 0)]


def _suspects(cells: Cells, is_part: Bools) -> list[str]:
    """The rows that the guess could not fit into the total, or else the largest."""
    if cells.choices.misfits:
        return cells.choices.misfits
    rows = pl.DataFrame({"label": to_labels(cells.features[0]), "size": np.nan_to_num(cells.figures)})
    sizes = rows.filter(is_part).group_by("label", maintain_order=True).sum()
    return sizes.sort("size", descending=True, maintain_order=True)["label"].head(5).to_list()


def _series(name: str, labels: Texts) -> pl.Series:
    return pl.Series(name, labels.tolist(), pl.String)


def _numbers_if_all_are(series: pl.Series) -> pl.Series:
    """A column was text only for a label such as "Total". A leading zero marks a code."""
    if series.dtype != pl.String or series.str.contains(r"^\s*0\d").any():
        return series
    numbers = series.str.strip_chars().cast(pl.Float64, strict=False)
    return numbers if numbers.is_finite().sum() == len(series) - series.null_count() else series
