"""Small builders of Vega-Lite charts."""

from collections.abc import Sequence
from typing import Any

import polars as pl
import vl_convert

from evenhand.app.pages import charts

Spec = dict[str, Any]

PALETTE = [*charts.PALETTE, "#1B2430"]
_CONFIG = {
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "range": {"category": PALETTE},
    "view": {"stroke": None},
    "axis": {"titleFontWeight": "normal", "gridColor": "#E6E9ED", "labelLimit": 260, "tickCount": 5},
    "legend": {"orient": "bottom", "labelLimit": 260, "titleFontWeight": "normal", "symbolOpacity": 1},
    "title": {"fontSize": 12},
    "header": {"labelFontSize": 12, "labelFontWeight": "bold"},
}


def number(field: str, **scale: Any) -> Spec:
    return {"field": field, "type": "quantitative", "title": field, "scale": {"zero": False, **scale}}


def category(field: str, **more: Any) -> Spec:
    """Its values stay in the order in which they come."""
    return {"field": field, "type": "nominal", "sort": None, "title": None, **more}


def mark(kind: str | Spec, **encoding: Spec) -> Spec:
    return {"mark": kind, "encoding": encoding}


def mean_and_spread(x: Spec, y: Spec, **encoding: Spec) -> list[Spec]:
    """The mean of `y` as a line, in a band of one standard deviation either way."""
    band = {"type": "errorband", "extent": "stdev", "opacity": 0.13, "clip": True}
    return [
        mark(band, x=x, y=y, **encoding),
        mark({"type": "line", "clip": True}, x=x, y=y | {"aggregate": "mean"}, **encoding),
    ]


def bars(records: pl.DataFrame, by: str, figures: Sequence[str], width: int = 120) -> Spec:
    """A panel for each figure, with its mean and standard deviation for each value of `by`."""
    long = records.unpivot(figures, index=by).drop_nulls()
    x, y = number("value", zero=True) | {"title": None, "axis": {"tickCount": 3}}, category(by)
    layers = [
        mark("bar", x=x | {"aggregate": "mean"}, y=y, color=category(by, legend=None)),
        mark({"type": "errorbar", "extent": "stdev"}, x=x, y=y),
    ]
    size = {"width": width, "height": 18 * long[by].n_unique()}
    return panels(long, "variable", *layers, **size) | {"resolve": {"scale": {"x": "independent"}}}


def chart(records: pl.DataFrame, *layers: Spec, title: str = "", width: int = 300, height: int = 190) -> Spec:
    return {"data": values(records), "layer": list(layers), "title": title, "width": width, "height": height}


def panels(records: pl.DataFrame, by: str, *layers: Spec, width: int = 200, height: int = 160) -> Spec:
    inner = {"layer": list(layers), "width": width, "height": height}
    column = category(by, sort=records[by].unique(maintain_order=True).to_list())
    return {"data": values(records), "facet": {"column": column}, "spec": inner}


def values(records: pl.DataFrame) -> Spec:
    return {"values": records.fill_nan(None).to_dicts()}


def to_png(spec: Spec) -> bytes:
    return vl_convert.vegalite_to_png(spec | {"config": _CONFIG, "padding": 12}, scale=1.4)
