"""What a feature's folder hands to the application."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from fastapi import APIRouter
from prometheus_client import CollectorRegistry

from evenhand.app.jobs.kind import JobKind
from evenhand.app.pages.site import Demo, Form, ResultView, Shelf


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
    gauges: Callable[[sa.Connection, CollectorRegistry], None] | None = None
    """Adds its figures to `/metrics`."""
