"""What a result's page and its report are both made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from markupsafe import Markup

T = TypeVar("T")

NOTHING = "–"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """The first cell of each names it."""
    note: str = ""


@dataclass(frozen=True)
class Chart:
    svg: Markup
    table: Table
    """The same figures, whose title and note are also the chart's."""


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    figures: dict[str, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()


def number(value: object) -> str:
    """Three significant digits, but never fewer than the whole part has."""
    if value is None:
        return NOTHING
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.2g}"
    text = f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text and value.is_integer() else text


def exact(value: object) -> str:
    """For a value that names something, such as a threshold or a point of a support."""
    return f"{value:.10g}" if isinstance(value, float) else number(value)


def share(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.3f}"


def with_interval(value: float | None, interval: Sequence[float] | None) -> str:
    if value is None or interval is None:
        return share(value)
    upper = share(interval[1]) if interval[1] < 1e6 else "∞"
    return f"{share(value)} ({share(interval[0])}\xa0to\xa0{upper})"


def words(name: str) -> str:
    return name.replace("_", " ").capitalize().replace(" tv", " TV")


def thinned(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced items, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(at * (len(items) - 1) / (most - 1))] for at in range(most)]
