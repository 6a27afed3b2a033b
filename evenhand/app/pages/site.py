"""What features hand to the dashboard.

A feature keeps its templates in its own folder, and names one as `package:file`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl
from pydantic import BaseModel

from evenhand.app.jobs.resource import Imported
from evenhand.app.pages.blocks import Section
from evenhand.app.schema import Notice
from evenhand.app.tables.table import TableUse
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
    needs_dataset: bool = True
    makes: Sequence[str] = ()
    """The kinds that it makes. It is then what runs one again, and what a next step fills in."""
    table: str = "data"
    """Where the request has the form's dataset, such as `population.data`."""
    when: str = ""
    """Among several forms for a kind, it is for requests that have all these paths: "census_id source"."""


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
class Answer:
    """What a person has or knows, and the form that suits it."""

    text: str
    hint: str
    form: str


@dataclass(frozen=True)
class Question:
    """One of the few on the home page. Its page, `/ask/{name}`, leads to a form."""

    name: str
    title: str
    description: str
    answers: Mapping[str, Sequence[Answer]]
    """By what the person is asked next."""


@dataclass(frozen=True)
class Step:
    """What to do next with a result, filled in: a link to a form, or API calls that one button makes."""

    text: str
    button: str
    page: str
    """The form; or, after `calls`, where to go."""
    calls: Mapping[str, tuple[str, Mapping[str, Any]]] = field(default_factory=dict)
    """As a demo's steps."""
    inputs: str | None = None
    """A template of fields, which are added to the first call's body."""
    context: Mapping[str, Any] = field(default_factory=dict)
    """What that template needs, as `step.context`."""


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
    is_doubtful: bool = False
    """Whether it has a grave warning, so that its finding must not be quoted alone."""
    finding: str = ""
    case: str | None = None
    request: Mapping[str, Any] = field(default_factory=dict)
    made_from: Sequence[str] = ()
    """The ids of what it was made from."""
    saved_from: Sequence[str] = ()
    """Where it was made from saved rows, the ids of what those came from."""


@dataclass(frozen=True)
class Document:
    """All that a result shows."""

    kind: str
    id: str
    noun: str
    title: str
    finding: str
    asked: Mapping[str, str]
    warnings: Sequence[Notice]
    sections: Sequence[Section]
    method: str
    request: Mapping[str, Any]
    computed_at: datetime
    software_version: str
    tables: Sequence[TableUse] | None = None
    """None for what no single call made, or can repeat."""
    imported: Imported | None = None


@dataclass(frozen=True)
class Shelf:
    """Stored things of a kind that is no job."""

    title: str
    newest: Callable[[Caller, int], Sequence[Entry]]
    document: Callable[[Caller, str], Document] | None = None
    """One of them by its id, for a case's report."""
    of_case: Callable[[Caller, int, str], Sequence[Entry]] | None = None
    """The newest of one case. Without it, they are looked for among the newest of all."""


Guide = Callable[[Resource, Caller, "Site"], Sequence[Step]]


@dataclass(frozen=True)
class Site:
    """All the features' parts, by name. Pages find it at `app.state.site`."""

    views: Mapping[str, ResultView]
    forms: Mapping[str, Form]
    demos: Mapping[str, Demo]
    shelves: Mapping[str, Shelf]
    requests: Mapping[str, type[BaseModel]]
    """By kind. What was asked, default names and the form with every setting all follow from it."""
    questions: Mapping[str, Question] = field(default_factory=dict)
    guides: Sequence[Guide] = ()

    def title(self, kind: str) -> str:
        return (self.views.get(kind) or self.shelves[kind]).title

    def form_for(self, kind: str, request: Mapping[str, Any]) -> Form | None:
        """The form that could have made this request."""
        fitting = [
            form
            for form in self.forms.values()
            if kind in form.makes and all(value_at(request, path) is not None for path in form.when.split())
        ]
        return max(fitting, key=lambda form: bool(form.when), default=None)


def value_at(request: Any, path: str) -> Any:
    """What a request has at a path such as `tables[0].population`, or None."""
    for step in re.findall(r"\w+", path):
        if isinstance(request, list):
            request = {str(at): item for at, item in enumerate(request)}
        request = request.get(step) if isinstance(request, Mapping) else None
    return request
