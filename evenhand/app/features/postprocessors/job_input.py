"""What a post-processor's job is given, beside its arrays."""

from pydantic import BaseModel

from evenhand.models.postprocessors.model import ModelColumns
from evenhand.solvers.scoring.postprocessing.regression import Regression
from evenhand.solvers.scoring.postprocessing.training import ThresholdRule


class FitInputs(BaseModel):
    layout: ModelColumns
    regression: Regression
    rule: ThresholdRule | None
    """None where the label is a quantity."""
    folds: int
    seed: int
    is_weighted: bool
