"""Registers `/v1/relaxations`."""

from evenhand.app.jobs.kind import JobKind
from evenhand.app.relaxations.export import router
from evenhand.app.relaxations.job import prepare, run
from evenhand.app.relaxations.samples import EXAMPLES
from evenhand.app.relaxations.schemas import RelaxationRequest, RelaxationResult
from evenhand.app.web.feature import Feature

RELAXATIONS = JobKind(
    "relaxations", "relaxation", RelaxationRequest, RelaxationResult, prepare, run, EXAMPLES
)

FEATURE = Feature(
    "Relaxations",
    "Bound polynomial problems in numbers or operators by semidefinite programs, and find minimisers.",
    kinds=[RELAXATIONS],
    routers=[router],
)
