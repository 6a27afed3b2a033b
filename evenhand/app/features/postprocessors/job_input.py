"""What a post-processor's job is given, beside its arrays."""

from pydantic import BaseModel

from evenhand.app.features.postprocessors.model import Layout
from evenhand.solvers.scoring.postprocessing.regression import Regression
from evenhand.solvers.scoring.postprocessing.training import Rule


class FitInputs(BaseModel):
    layout: Layout
    regression: Regression
    rule: Rule | None
    """None where the label is a quantity."""
    folds: int
    seed: int
    is_weighted: bool
