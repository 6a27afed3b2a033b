"""What features hand to the dashboard.

A feature keeps its templates in its own folder, and names one as `package:file`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl
from pydantic import BaseModel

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
    finding: Callable[[Resource], str] | None = None
    """The one plain sentence that the result opens with."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """A reader's words for the request's fields, by name, where the name is not plain enough."""
    keywords: str = ""
    """What else people call it, for search: "pay gap"."""


@dataclass(frozen=True)
class Form:
    """A task. One that needs a dataset is at `/datasets/{id}/{name}`; every one begins at `/new/{name}`."""

    name: str
    title: str
    description: str
    template: str
    situation: str = ""
    """What brings a person to it, in their own words. The home page leads with this."""
    needs_dataset: bool = True
    makes: Sequence[str] = ()
    """The kinds that it makes. It is then what runs one again, and what a next step fills in."""
    table: str = "data"
    """Where the request has the form's dataset, such as `population.data`."""
    when: str = ""
    """Among several forms for a kind, it is the one for requests that have this, such as `marginals`."""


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
class Entry:
    """Something stored, as a list shows it. Its page is at `/{kind}/{id}`."""

    kind: str
    id: str
    title: str
    about: str
    created_at: datetime
    status: str = "succeeded"
    progress: float = 1
    warning_count: int = 0


@dataclass(frozen=True)
class Shelf:
    """Stored things of a kind that is no job."""

    title: str
    newest: Callable[[Caller, int], Sequence[Entry]]


@dataclass(frozen=True)
class Site:
    """All the features' parts, by name. Pages find it at `app.state.site`."""

    views: Mapping[str, ResultView]
    forms: Mapping[str, Form]
    demos: Mapping[str, Demo]
    shelves: Mapping[str, Shelf]
    requests: Mapping[str, type[BaseModel]]
    """By kind. What was asked, default names and the form that runs a result again all follow from it."""

    def title(self, kind: str) -> str:
        return (self.views.get(kind) or self.shelves[kind]).title
