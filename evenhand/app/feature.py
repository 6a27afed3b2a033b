"""What a feature's folder hands to the application."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from fastapi import APIRouter
from prometheus_client import CollectorRegistry

from evenhand.app.jobs.kind import JobKind
from evenhand.app.pages.listing import DATASETS
from evenhand.app.pages.site import Demo, Form, Guide, Question, ResultView, Shelf, Site


@dataclass(frozen=True)
class Feature:
    title: str
    """Its heading in the API reference."""
    description: str
    kinds: Sequence[JobKind[Any]] = ()
    routers: Sequence[APIRouter] = ()
    """Routes beyond those that its kinds get. They are matched first."""
    views: Mapping[str, ResultView] = field(default_factory=dict)
    """By the name of the kind that each gives a page and a report."""
    forms: Sequence[Form] = ()
    demos: Sequence[Demo] = ()
    shelves: Mapping[str, Shelf] = field(default_factory=dict)
    """By kind: what it stores that is no job, for the dashboard's lists."""
    questions: Sequence[Question] = ()
    guide: Guide | None = None
    """Gives the next steps from a result of any kind."""
    gauges: Callable[[sa.Connection, CollectorRegistry], None] | None = None
    """Adds its figures to `/metrics`."""


def site_of(features: Sequence[Feature]) -> Site:
    shelves = {kind: shelf for feature in features for kind, shelf in feature.shelves.items()}
    return Site(
        views={kind: view for feature in features for kind, view in feature.views.items()},
        forms={form.name: form for feature in features for form in feature.forms},
        demos={demo.name: demo for feature in features for demo in feature.demos},
        shelves=shelves | {"datasets": DATASETS},
        requests={kind.name: kind.request for feature in features for kind in feature.kinds},
        questions={question.name: question for feature in features for question in feature.questions},
        guides=[feature.guide for feature in features if feature.guide],
    )
