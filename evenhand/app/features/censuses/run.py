"""A census is made while its request is checked, so its job only stores it."""

from evenhand.app.features.censuses.result import CensusResult
from evenhand.app.jobs.kind import Outcome
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Progress


def run(inputs: Bundle, progress: Progress) -> Outcome:
    model = Bundle({name: part for name, part in inputs.meta.items() if name != "result"}, inputs.arrays)
    return Outcome(CensusResult.model_validate(inputs.meta["result"]), model=model)
