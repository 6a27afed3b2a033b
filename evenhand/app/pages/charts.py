"""Charts, drawn as SVG on the server by Vega-Lite, so that a report needs no script.

Users' text enters only as data values, never as a field's name or an expression.
"""

import logging
import re
import signal
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import vl_convert
from markupsafe import Markup

from evenhand.app.web.isolation.child import is_second_try

logger = logging.getLogger("evenhand.charts")

Spec = dict[str, Any]

# Okabe and Ito's palette, with its faint yellow last.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777", "#C9BD00")
INK = "#1B2430"
_WIDTH, _HEIGHT = 450, 210
_MOST_SECONDS, _LONGEST_TEXT = 30, 200
_UNDRAWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# Vega looks labels up in plain objects, which have these already.
_ON_EVERY_OBJECT = re.compile(
    r"constructor|hasOwnProperty|isPrototypeOf|propertyIsEnumerable|to(Locale)?String|valueOf|__\w+__"
)
_CONFIG = {
    # Text is measured in the first, and the next two are as wide. The paddings allow for a wider fall-back.
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "padding": {"left": 14, "right": 8, "top": 5, "bottom": 5},
    "axisY": {"titlePadding": 16},
    "background": None,
    "aria": False,
    "view": {"stroke": None},
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "titleLimit": 300,
        "labelLimit": 180,
        "labelOverlap": "greedy",
        "labelSeparation": 4,
        "gridColor": "#E6E9ED",
        "tickCount": 6,
    },
    "legend": {
        "orient": "bottom",
        "labelFontSize": 12,
        "labelLimit": 140,
        "columns": 2,
        "columnPadding": 22,
        "title": None,
    },
}


@dataclass(frozen=True)
class Line:
    name: str
    x: Sequence[Any]
    y: Sequence[float | None]
    lower: Sequence[float | None] | None = None
    upper: Sequence[float | None] | None = None
    is_dashed: bool = False
    colour: str | None = None
    """By default the next of the palette. A line that repeats a name continues that line's style."""


@dataclass(frozen=True)
class Dot:
    row: str
    series: str
    value: float
    interval: Sequence[float] | None = None


def largest(sizes: Mapping[str, float], most: int = len(PALETTE)) -> tuple[list[str], str]:
    """The largest groups, in their own order, and a sentence if that leaves any out."""
    kept = set(sorted(sizes, key=lambda name: -sizes[name])[:most])
    note = (
        f" Only the {len(kept)} largest of {len(sizes)} groups are drawn." if len(kept) < len(sizes) else ""
    )
    return [name for name in sizes if name in kept], note


def lines(
    series: Sequence[Line],
    x_title: str,
    y_title: str,
    *,
    is_time: bool = False,
    y_range: Sequence[float] | None = None,
) -> Markup:
    """Times are milliseconds from 1970."""
    colours: dict[str, str] = {}
    for line in series:
        colours.setdefault(line.name, line.colour or PALETTE[len(colours) % len(PALETTE)])
    x: Spec = {"field": "x", "type": "temporal" if is_time else "quantitative", "title": x_title}
    x["scale"] = {"type": "utc"} if is_time else {"zero": False, "nice": False}
    if not is_time:
        x["axis"] = {"format": ".8~r"}
    y = {
        "type": "quantitative",
        "title": y_title,
        "scale": {"domain": list(y_range)} if y_range else {"zero": False},
    }
    bands, strokes = [], []
    for line in series:
        blank = [None] * len(line.x)
        cells = zip(line.x, line.y, line.lower or blank, line.upper or blank, strict=True)
        data = {
            "values": [dict(zip(("x", "y", "lo", "hi"), row, strict=True), name=line.name) for row in cells]
        }
        shared = {"x": x, "color": _colour(colours)}
        if line.lower:
            mark = (
                {"type": "area", "opacity": 0.16}
                if len(line.x) > 1
                else {"type": "rule", "strokeWidth": 6, "opacity": 0.25}
            )
            bands.append(
                {
                    "data": data,
                    "mark": mark,
                    "encoding": shared | {"y": y | {"field": "lo"}, "y2": {"field": "hi"}},
                }
            )
        mark = {"type": "line", "strokeWidth": 2, "strokeDash": [5, 3] if line.is_dashed else [1, 0]}
        mark["point"] = {"size": 24} if len(line.x) <= 12 and not line.is_dashed else False
        strokes.append({"data": data, "mark": mark, "encoding": shared | {"y": y | {"field": "y"}}})
    return _draw({"layer": bands + strokes, "height": _HEIGHT})


def dots(
    points: Sequence[Dot], x_title: str, y_title: str, *, rule: float | None = None, top: float | None = None
) -> Markup:
    """A row for each name, with a dot and any interval for each series. Intervals are cut at `top`."""
    values = [
        {"row": dot.row, "name": dot.series, "x": dot.value, "lo": low, "hi": min(high, top or high)}
        for dot in points
        for low, high in [dot.interval or (dot.value, dot.value)]
    ]
    x = {"type": "quantitative", "title": x_title, "scale": {"zero": True}}
    rows = _rows(points, y_title)
    layers: list[Spec] = [
        {
            "mark": {"type": "rule", "strokeWidth": 2},
            "encoding": rows | {"x": x | {"field": "lo"}, "x2": {"field": "hi"}},
        },
        {"mark": {"type": "circle", "size": 70, "opacity": 1}, "encoding": rows | {"x": x | {"field": "x"}}},
    ]
    if rule is not None:
        mark = {"type": "rule", "strokeDash": [5, 3], "color": INK}
        layers.append(
            {"data": {"values": [{"x": rule}]}, "mark": mark, "encoding": {"x": x | {"field": "x"}}}
        )
    return _draw({"data": {"values": values}, "layer": layers, "height": _rows_height(points)})


def bars(points: Sequence[Dot], x_title: str, y_title: str, *, top: float | None = None) -> Markup:
    values = [{"row": dot.row, "name": dot.series, "x": dot.value} for dot in points]
    encoding = _rows(points, y_title) | {
        "x": {
            "field": "x",
            "type": "quantitative",
            "title": x_title,
            "scale": {"domainMax": top} if top else {},
        }
    }
    return _draw(
        {"data": {"values": values}, "mark": "bar", "encoding": encoding, "height": _rows_height(points)}
    )


def heat_map(
    rows: Sequence[str], columns: Sequence[str], shares: Sequence[Sequence[float]], titles: Sequence[str]
) -> Markup:
    """`titles` are for the rows, the columns and the colour. The first row is at the bottom."""
    values = [
        {"row": row, "column": column, "share": share}
        for row, cells in zip(rows, shares, strict=True)
        for column, share in zip(columns, cells, strict=True)
        if share > 1e-4
    ]
    encoding = {
        "x": {
            "field": "column",
            "type": "ordinal",
            "title": titles[1],
            "scale": {"domain": list(columns)},
            "axis": {"labelLimit": 70},
        },
        "y": {"field": "row", "type": "ordinal", "title": titles[0], "scale": {"domain": list(rows)[::-1]}},
        "color": {
            "field": "share",
            "type": "quantitative",
            "scale": {
                "type": "sqrt",
                "range": ["#FFFFFF", "#56B4E9", "#003A5D"],
                "domain": [0, 1],
                "interpolate": "rgb",
            },
            "legend": {
                "title": titles[2],
                "titleFontWeight": "normal",
                "format": ".0%",
                "values": [0, 0.1, 0.5, 1],
                "titleLimit": 300,
            },
        },
    }
    return _draw({"data": {"values": values}, "mark": "rect", "encoding": encoding, "height": 260})


def _colour(colours: Mapping[str, str]) -> Spec:
    scale = {"domain": list(colours), "range": list(colours.values())}
    legend = {"symbolOpacity": 1, "symbolType": "circle"} if len(colours) > 1 else None
    return {"field": "name", "type": "nominal", "scale": scale, "legend": legend}


def _rows(points: Sequence[Dot], title: str) -> Spec:
    rows, names = (list(dict.fromkeys(getattr(dot, part) for dot in points)) for part in ("row", "series"))
    return {
        "y": {
            "field": "row",
            "type": "nominal",
            "title": title,
            "scale": {"domain": rows, "paddingInner": 0.3},
        },
        "yOffset": {"field": "name", "type": "nominal", "scale": {"domain": names}},
        "color": _colour(dict(zip(names, PALETTE, strict=False))),
    }


def _rows_height(points: Sequence[Dot]) -> int:
    rows, series = len({dot.row for dot in points}), len({dot.series for dot in points})
    return max(90, rows * (16 + 9 * series))


def _draw(spec: Spec) -> Markup:
    """Empty if the chart cannot be drawn: its table is shown all the same."""
    if is_second_try.get():
        return Markup()
    whole = spec | {"width": _WIDTH, "autosize": {"type": "fit-x", "contains": "padding"}, "config": _CONFIG}
    # Charts are drawn in a child. The alarm ends it, and the page is then tried again without them.
    signal.alarm(_MOST_SECONDS)
    try:
        return Markup(vl_convert.vegalite_to_svg(_drawable(whole), allowed_base_urls=[]))
    except Exception as error:
        logger.warning("chart failed", exc_info=error)
        return Markup()
    finally:
        signal.alarm(0)


def _drawable(value: Any) -> Any:
    """With no text that XML or JavaScript trips over, and with different texts still different."""
    if isinstance(value, dict):
        return {key: _drawable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_drawable(item) for item in value]
    if not isinstance(value, str):
        return value
    text = _UNDRAWABLE.sub(lambda found: f"[U+{ord(found[0]):04X}]", value)
    if len(text) > _LONGEST_TEXT:
        text = f"{text[:_LONGEST_TEXT]}… {zlib.crc32(text.encode()):x}"
    return f"{text}\xa0" if _ON_EVERY_OBJECT.fullmatch(text) else text
