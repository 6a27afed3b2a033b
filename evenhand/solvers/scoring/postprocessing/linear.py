"""A fitted post-processor: a linear score for each group, and a threshold on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evenhand.solvers.base import Floats, Ints


@dataclass(frozen=True)
class LinearModel:
    coefficients: Floats
    """Of shape (groups, features), or (1, features) where they are shared."""
    intercepts: Floats

    def scores(self, features: Floats, groups: Ints) -> Floats:
        """Summed a feature at a time, so that equal rows get equal scores in any batch."""
        sets = groups if len(self.intercepts) > 1 else np.zeros(len(features), dtype=np.int64)
        scores: Floats = self.intercepts[sets]
        for values, coefficients in zip(features.T, self.coefficients.T, strict=True):
            scores += values * coefficients[sets]
        return scores


@dataclass(frozen=True)
class Postprocessor:
    model: LinearModel
    cuts: Floats | None
    """For each group. None where the label is a quantity, so that there is no decision to make."""


def is_positive(scores: Floats | float, cuts: Floats | float) -> Any:
    """A score at its cut is positive, as in an audit."""
    return scores >= cuts
