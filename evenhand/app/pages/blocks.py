"""What a result's page, its report and its workbook are all made of."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

from markupsafe import Markup

T = TypeVar("T")

NOTHING = "–"


class Figure(str):
    """A number as it is shown. A workbook gets the number itself."""

    value: float | None
    interval: Sequence[float] | None
    failure: str

    def __new__(
        cls, text: str, value: float | None, interval: Sequence[float] | None = None, failure: str = ""
    ) -> Self:
        figure = super().__new__(cls, text)
        figure.value, figure.interval, figure.failure = value, interval, failure
        return figure


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """The first cell of each names it."""
    note: str = ""

    def columns(self) -> list[tuple[str, ...]]:
        """Each as it is shown, its heading first."""
        return [
            (name, *(number(row[at]) if at < len(row) else "" for row in self.rows))
            for at, name in enumerate(self.header)
        ]

    def least_width(self) -> int:
        """In characters, once every cell is wrapped as far as it can be."""
        return sum(
            2 + max(len(word) for cell in cells for word in cell.split(" ")) for cells in self.columns()
        )


@dataclass(frozen=True)
class Chart:
    svg: Markup
    table: Table
    """The same figures, whose title and note are also the chart's."""


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    figures: Mapping[str, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    folded: bool = False
    """For what few readers need, such as matrices and residuals. A page hides it; a report puts it last."""

    def repeats(self, chart: Chart) -> bool:
        """Whether this section's tables already give all of the chart's figures."""
        shown = {column for table in self.tables for column in table.columns()}
        return shown.issuperset(chart.table.columns())


def number(value: object) -> str:
    """Three significant digits, but never fewer than the whole part has."""
    if value is None:
        return NOTHING
    if isinstance(value, str):
        return value
    if not isinstance(value, float):
        return Figure(str(value), value) if type(value) is int else str(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return Figure(f"{value:.2g}", value)
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"
    return Figure(text.rstrip("0").rstrip(".") if "." in text and value.is_integer() else text, value)


def exact(value: object) -> str:
    """For a value that names something, such as a threshold or a point of a support."""
    return Figure(f"{value:.10g}", value) if isinstance(value, float) else number(value)


def count(value: float | None) -> str:
    return NOTHING if value is None else Figure(f"{value:,.0f}", value)


def share(value: float | None) -> str:
    return NOTHING if value is None else Figure(f"{value:.3f}", value)


def percent(value: float | None, digits: int = 1) -> str:
    return NOTHING if value is None else Figure(f"{value:.{digits}%}", value)


def with_interval(value: float | None, interval: Sequence[float] | None) -> str:
    """For a share or a ratio."""
    if value is None or interval is None:
        return share(value)
    upper = share(interval[1]) if interval[1] < 1e6 else "∞"
    return Figure(f"{share(value)} ({share(interval[0])}\xa0to\xa0{upper})", value, interval)


def amount(value: float | None, interval: Sequence[float] | None) -> str:
    """For a quantity of any size, with its interval."""
    if value is None or interval is None:
        return number(value)
    return Figure(f"{number(value)} ({number(interval[0])}\xa0to\xa0{number(interval[1])})", value, interval)


def failing(cell: object, reason: str, when: bool | None = True) -> str:
    """A cell or a headline figure that fails a test. It gets a sign, and `reason` in a few words."""
    shown = number(cell)
    if not when:
        return shown
    value, interval = (shown.value, shown.interval) if isinstance(shown, Figure) else (None, None)
    return Figure(shown, value, interval, reason)


def words(name: str) -> str:
    return name.replace("_", " ").capitalize().replace(" tv", " TV")


def thinned(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced items, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(at * (len(items) - 1) / (most - 1))] for at in range(most)]
