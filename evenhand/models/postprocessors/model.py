"""A post-processor as it is stored."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from evenhand.models.bundle import Bundle
from evenhand.models.errors import Notice
from evenhand.models.postprocessors.encoding import Encoding
from evenhand.solvers.scoring.postprocessing.linear import LinearModel, Postprocessor

USES_GROUP = Notice(
    code="uses_group",
    message="This model uses a person's group at decision time, which is unlawful in some settings, such as "
    "adjusting employment test scores by race or sex in the United States. A group-blind model has shared "
    "coefficients, one threshold for all, and no group column among its features.",
)


@dataclass(frozen=True)
class ModelColumns:
    """The columns that a model reads."""

    features: list[Encoding]
    group_columns: list[str]
    """Empty where neither coefficients nor thresholds go by group."""
    group_names: list[str]
    uses_group: bool
    """Also true where a group column is among the features."""
    are_groups_written: bool = False
    """Whether the groups' names are as the file spelled them, and not as their column's type does."""


@dataclass(frozen=True)
class PostprocessorModel:
    columns: ModelColumns
    postprocessor: Postprocessor

    def to_bundle(self) -> Bundle:
        model, cuts = self.postprocessor.model, self.postprocessor.cuts
        arrays = {"coefficients": model.coefficients, "intercepts": model.intercepts}
        return Bundle(asdict(self.columns), arrays if cuts is None else arrays | {"cuts": cuts})

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> Self:
        model = LinearModel(bundle.arrays["coefficients"], bundle.arrays["intercepts"])
        features = [Encoding(**feature) for feature in bundle.meta["features"]]
        columns = replace(ModelColumns(**bundle.meta), features=features)
        return cls(columns, Postprocessor(model, bundle.arrays.get("cuts")))

    @cached_property
    def undecided(self) -> list[str]:
        """The groups whose score is constant, and so decides nothing."""
        cuts = self.postprocessor.cuts
        return [] if cuts is None else [self.columns.group_names[at] for at in np.flatnonzero(np.isnan(cuts))]
