"""How a request gives features and their distribution in each group."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr, model_validator

from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.schema import Name, RequestModel
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.table import TableRef

Number = Annotated[StrictFloat, Field(ge=-1e150, le=1e150)]
Mass = Annotated[StrictFloat, Field(ge=0, le=1e150)]
Masses = Annotated[list[Mass], Field(min_length=1)]
Value = Annotated[StrictInt, Field(ge=-(2**53), le=2**53)] | Number | StrictStr | StrictBool
Support = Annotated[list[Value | list[Value]], Field(min_length=1)]


def exactly_one(model: RequestModel, first: str, second: str) -> None:
    if (getattr(model, first) is None) == (getattr(model, second) is None):
        raise ValueError(f"Give exactly one of {first} and {second}")


class FeatureSpec(RequestModel):
    """A column to compare between groups."""

    name: Annotated[str, Field(min_length=1, max_length=1000)]
    kind: Literal["numeric", "categorical"] | None = None
    """Default: numeric if its values are numbers."""
    bins: (
        Annotated[StrictInt, Field(ge=2, le=MAX_POINTS)]
        | Annotated[list[Number], Field(min_length=1, max_length=MAX_POINTS - 1)]
        | None
    ) = None
    """A number of quantile bins, or inner edges, closed on the left. Default: a column with up to 100
    recurring values is used as it is, and any other gets quantile bins."""

    @model_validator(mode="after")
    def _usable_bins(self) -> Self:
        if self.bins is not None and self.kind == "categorical":
            raise ValueError("A categorical feature cannot have bins")
        if isinstance(self.bins, list) and any(left >= right for left, right in pairwise(self.bins)):
            raise ValueError("The edges in bins must be strictly increasing")
        return self


class RepairFeature(FeatureSpec):
    """A column to repair."""

    weight: Annotated[StrictFloat, Field(ge=1e-9, le=1e9)] = 1.0
    """How dear it is to move this feature, beside the others."""


class Marginals(RequestModel):
    """Each group's distribution: lists beside a `support`, or a table with a column for each group."""

    support: Support | None = None
    """The values, or for several features one list of values a point."""
    data: TableRef | None = None
    """A table with a row for each point: a column for each feature and one for each group."""
    groups: dict[Name, Masses] | list[str] | None = None
    """By group, probabilities, percentages or counts at each point. With `data`, the names of the
    groups' columns (default: every other numeric column)."""
    cumulative: StrictBool = False
    """Whether the figures are running totals along the support."""
    shares: dict[Name, Annotated[StrictFloat, Field(gt=0, le=1e150)]] | None = None
    """Each group's size or share. Default: from the counts, or else equal."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        exactly_one(self, "support", "data")
        if isinstance(self.groups, dict) != (self.data is None):
            raise ValueError("With support, groups maps each name to its masses; with data, it lists columns")
        return self


class Population(RequestModel):
    """A census or survey table to take the marginals from. The map does not need it afterwards."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    weight: str | None = None
    """A column of survey weights or counts."""
