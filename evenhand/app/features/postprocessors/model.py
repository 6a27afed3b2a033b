"""A stored post-processor, and how it scores rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from evenhand.app.features.postprocessors.encoding import Encoding, known_codes
from evenhand.app.schema import Notice
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.columns import to_labels
from evenhand.app.tables.groups import SEPARATOR
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.scoring.postprocessing.regression import LinearModel
from evenhand.solvers.scoring.postprocessing.training import Postprocessor

SCORE_COLUMN, DECISION_COLUMN = "_score", "_decision"

USES_GROUP = Notice(
    code="uses_group",
    message="This model uses a person's group at decision time, which is unlawful in some settings, such as "
    "adjusting employment test scores by race or sex in the United States. A group-blind model has shared "
    "coefficients, one threshold for all, and no group column among its features.",
)


class Layout(BaseModel):
    """The columns that a model reads."""

    features: list[Encoding]
    group_columns: list[str]
    """Empty where neither coefficients nor thresholds go by group."""
    group_names: list[str]
    uses_group: bool
    """Also true where a group column is among the features."""
    are_groups_written: bool = False
    """Whether the groups' names are as the file spelled them, and not as their column's type does."""

    @property
    def columns(self) -> list[str]:
        return [*(feature.column for feature in self.features), *self.group_columns]


@dataclass(frozen=True)
class StoredModel:
    layout: Layout
    postprocessor: Postprocessor

    def to_bundle(self) -> Bundle:
        model, cuts = self.postprocessor.model, self.postprocessor.cuts
        arrays = {"coefficients": model.coefficients, "intercepts": model.intercepts}
        return Bundle(self.layout.model_dump(), arrays if cuts is None else arrays | {"cuts": cuts})

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> Self:
        model = LinearModel(bundle.arrays["coefficients"], bundle.arrays["intercepts"])
        return cls(Layout.model_validate(bundle.meta), Postprocessor(model, bundle.arrays.get("cuts")))

    @property
    def undecided(self) -> list[str]:
        """The groups whose score is constant, and so decides nothing."""
        cuts = self.postprocessor.cuts
        return [] if cuts is None else [self.layout.group_names[at] for at in np.flatnonzero(np.isnan(cuts))]

    def score(self, columns: Sequence[pl.Series], first_row: int) -> list[pl.Series]:
        """The score and any decision, from `layout.columns`. Both are null for a row with a blank.

        The decision is also null in a group that has no threshold.
        """
        features = self.layout.features
        terms: Floats = np.hstack(
            [feature.encode(columns[place], "data", first_row) for place, feature in enumerate(features)]
        )
        groups = self._groups(columns[len(features) :], len(terms), first_row)
        scores = np.where(groups < 0, np.nan, self.postprocessor.model.scores(terms, groups))
        scored = [pl.Series(SCORE_COLUMN, scores, nan_to_null=True)]
        if (cuts := self.postprocessor.cuts) is not None:
            decisions = np.where(np.isnan(scores + cuts[groups]), np.nan, scores >= cuts[groups])
            scored.append(pl.Series(DECISION_COLUMN, decisions, nan_to_null=True).cast(pl.Int64))
        return scored

    def _groups(self, columns: Sequence[pl.Series], row_count: int, first_row: int) -> Ints:
        if not columns:
            return np.zeros(row_count, dtype=np.int64)
        names, *others = (to_labels(series).str.strip_chars().replace("", None) for series in columns)
        for other in others:
            names = names + SEPARATOR + other
        names = names.rename(SEPARATOR.join(series.name for series in columns))
        return known_codes(names, self.layout.group_names, "group", "data", first_row)
