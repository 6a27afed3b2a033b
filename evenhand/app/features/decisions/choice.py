"""A rule that was chosen from the frontier, and one that falls short."""

from typing import Any

import numpy as np

from evenhand.app.schema import Notice
from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.membership.assurance import Candidate


def step_asked_for(asked: dict[str, Any], frontier: list[Candidate]) -> Candidate | None:
    if (step := asked.get("frontier_step")) is None:
        return None
    if step >= len(frontier):
        raise InvalidProblem(f"frontier_step is {step}, but this frontier's last is {len(frontier) - 1}.")
    return frontier[step]


def not_assured(asked: dict[str, Any], chosen: Candidate, advice: str) -> Notice:
    target, assured = asked["min_impact_ratio"], np.floor(chosen.assured * 100) / 100
    figures = f"It assures {assured:.2f}, and its ratio is estimated at {chosen.ratio:.2f}."
    message = (
        f"An impact ratio of {target:g} cannot be assured, and this rule comes nearest. {figures} {advice}"
        if asked.get("frontier_step") is None
        else f"The rule that you chose does not assure an impact ratio of {target:g}. {figures}"
    )
    return Notice(code="ratio_not_assured", message=message)
