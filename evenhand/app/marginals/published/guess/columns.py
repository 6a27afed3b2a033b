"""What a grid's columns hold: labels, counts, percentages, or numbers that only name a row."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.grid import Grid
from evenhand.models.bands import find_bands
from evenhand.models.tables.columns import to_labels
from evenhand.solvers.base import Bools, Floats

_FEWEST_TO_JUDGE = 4
_MOST_WITNESSES = 24
_CENSUS_CODE = re.compile(r"[A-Z]{1,2}\d{1,5}[A-Z]{0,2}_(?:C\d\d_)?\d{3,4}(?:P?[EM]|[NCP])|[PH]\d{6}")


def figure_columns(grid: Grid, used: Collection[str]) -> list[str]:
    names = [name for name in grid.names if name not in used]
    names = [name for name in names if not (words.is_key(name) or words.is_key(grid.heading(name)))]
    return [name for name in names if grid.figures(name) is not None]


def label_columns(grid: Grid) -> list[str]:
    figures = set(figure_columns(grid, ()))
    names = [name for name in grid.names if name not in figures and not words.is_no_count(grid.heading(name))]
    varied = [name for name in names if grid.frame[name].n_unique() > 1]
    return [name for name in varied if not _is_marks(grid.frame[name])]


def band_columns(grid: Grid) -> list[str]:
    labels = {name: to_labels(grid.frame[name]).drop_nulls().unique() for name in label_columns(grid)}
    return [name for name, found in labels.items() if find_bands(found.to_list())]


def numbered_labels(
    grid: Grid, names: Sequence[str], features: Sequence[str], *, is_chosen: bool
) -> list[str]:
    """Of columns of figures, those whose numbers behave as years, ranks or codes do, and not as counts.

    `is_chosen` says that `where` has picked the rows, which leaves a code of what it picked the same in all.
    """
    height = grid.frame.height
    if height < _FEWEST_TO_JUDGE:
        return []
    points = grid.frame.select(features).n_unique() if features else height

    def is_label(name: str) -> bool:
        values = grid.numbers(name, np.arange(height))
        given = values[~np.isnan(values)]
        if len(given) < _FEWEST_TO_JUDGE or (given != np.round(given)).any() or not given.any():
            return False
        levels, is_counting = len(np.unique(given)), abs(np.diff(given).sum()) == len(given) - 1
        is_run = is_counting and levels == len(given) == np.ptp(given) + 1
        if given.min() >= 1800 and given.max() <= 2200 and (is_run or words.has_time(grid.heading(name))):
            return True
        runs = np.diff(np.flatnonzero(np.diff(given, prepend=np.inf, append=np.inf)))
        if levels > 1 and points < height and runs.min() >= _FEWEST_TO_JUDGE:
            return True
        return (levels == 1 and is_chosen) or (is_run and len(names) > 2 and height > 2 * _FEWEST_TO_JUDGE)

    found = [name for name in names if is_label(name)]
    return found if len(found) < len(names) else []


def ratios(grid: Grid, names: Sequence[str]) -> list[str]:
    """Beside columns of large whole counts, those of small fractions, in whatever language they are named."""
    figures = {name: np.nan_to_num(grid.numbers(name, np.arange(grid.height))) for name in names}
    counts = [found.max() for found in figures.values() if not (found % 1).any() and found.max() > 1000]
    small = [name for name, found in figures.items() if len(counts) > 1 and 5 * found.max() < min(counts)]
    return [name for name in small if (figures[name] % 1 > 0).mean() > 0.5 and figures[name].max() > 100.5]


def is_percentages(grid: Grid, name: str) -> bool:
    """Whether a column says that it holds percentages, and could."""
    figures = grid.figures(name)
    is_named = words.is_percent(grid.heading(name)) or words.is_percent(name) or grid.has_percent_signs(name)
    return is_named and figures is not None and not (figures[: grid.frame.height] > 100.5).any()


def witnesses(used: Floats, others: Floats, labels: Sequence[str]) -> Floats:
    """Of other lines of figures, those that count the same things as the `used` ones, to find totals by.

    A total is the largest figure in every line of counts, but not among ranks, rates or medians.
    """
    if not others.size or not used.size:
        return others[:0]
    filled, largest = np.nan_to_num(others), int(np.argmax(np.nansum(used, axis=0)))
    is_alike: Bools = (filled[:, largest] == filled.max(axis=1)) & (filled.min(axis=1) < filled[:, largest])
    is_counts = [not words.is_statistic(label) and not words.is_no_count(label) for label in labels]
    return others[is_alike & is_counts][:_MOST_WITNESSES]


def are_codes(headings: Sequence[str]) -> bool:
    """Whether columns are headed by the US Census Bureau's variable codes alone, as its API gives them."""
    return 2 * sum(_CENSUS_CODE.fullmatch(heading) is not None for heading in headings) > len(headings)


def _is_marks(column: pl.Series) -> bool:
    """Such as "(X)" and "±12", among which there may be a few figures."""
    if column.dtype != pl.String:
        return False
    texts = column.drop_nulls()
    return bool(2 * texts.str.contains(r"^\s*(?:±|\+/-|\(\w\)\s*$|[-*.:]+\s*$)").sum() > len(texts))
