"""What features hand to the dashboard.

A feature keeps its templates in its own folder, and names one as `package:file`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from evenhand.app.pages.blocks import Section
from evenhand.app.web.caller import Caller

Resource = dict[str, Any]
"""A computed resource, as the API gives it."""


@dataclass(frozen=True)
class ResultView:
    """How one kind of result is shown, on its page and in its report."""

    title: str
    sections: Callable[[Resource, Caller], list[Section]]
    method: str
    """A short account of how the result was reached."""
    actions: str | None = None
    """A template of what can be done next, shown on the page alone."""
    comparison: Callable[[Resource, Resource], Section] | None = None
    """Sets a result beside a later one of its kind."""


@dataclass(frozen=True)
class Form:
    """A task that a dataset's page offers, at `/datasets/{id}/{name}`."""

    name: str
    title: str
    description: str
    template: str


@dataclass(frozen=True)
class Demo:
    """A generated example, as API calls that the home page and `evenhand demo` both make."""

    name: str
    title: str
    description: str
    table: Callable[[], pl.DataFrame]
    steps: dict[str, tuple[str, dict[str, Any]]]
    """A path and a body to post, by name. `@name` is the id that a step made, and `@table` the upload's."""
    page: str
    """Where to look first."""


@dataclass(frozen=True)
class Site:
    """All the features' parts, by name. Pages find it at `app.state.site`."""

    views: Mapping[str, ResultView]
    forms: Mapping[str, Form]
    demos: Mapping[str, Demo]
