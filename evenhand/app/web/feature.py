"""What a feature's folder hands to the application."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter

from evenhand.app.jobs.kind import JobKind


@dataclass(frozen=True)
class Feature:
    title: str
    """Its heading in the API reference."""
    description: str
    kinds: Sequence[JobKind[Any]] = ()
    routers: Sequence[APIRouter] = ()
    """Routes beyond those that its kinds get. They are matched first."""
