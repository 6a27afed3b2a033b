"""Registers `/v1/relaxations`."""

from evenhand.app.feature import Feature
from evenhand.app.features.relaxations import page
from evenhand.app.features.relaxations.prepare import prepare
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.app.features.relaxations.result import RelaxationResult
from evenhand.app.features.relaxations.routes import router
from evenhand.app.features.relaxations.run import run
from evenhand.app.features.relaxations.samples import EXAMPLES
from evenhand.app.jobs.kind import JobKind

RELAXATIONS = JobKind(
    "relaxations", "relaxation", RelaxationRequest, RelaxationResult, prepare, run, EXAMPLES, can_swell=True
)

FEATURE = Feature(
    "Relaxations",
    "Bound polynomial problems in numbers or operators by semidefinite programs, and find minimisers.",
    kinds=[RELAXATIONS],
    routers=[router],
    views={"relaxations": page.VIEW},
    forms=[page.FORM],
)
