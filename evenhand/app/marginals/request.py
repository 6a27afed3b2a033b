"""How a request gives features and their distribution in each group."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr, model_validator

from evenhand.app.marginals.layout import Layout
from evenhand.app.marginals.limits import MAX_FEATURES, MAX_POINTS
from evenhand.app.schema import Name, RequestModel
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.table import TableRef
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.names import normalise

Number = Annotated[StrictFloat, Field(ge=-1e150, le=1e150)]
Mass = Annotated[StrictFloat, Field(ge=0, le=1e150)]
Masses = Annotated[list[Mass], Field(min_length=1)]
Value = Annotated[StrictInt, Field(ge=-(2**53), le=2**53)] | Number | StrictStr | StrictBool
Support = Annotated[list[Value | list[Value]], Field(min_length=1)]
Values = Annotated[list[Value], Field(max_length=MAX_POINTS)]


def exactly_one(model: RequestModel, first: str, second: str) -> None:
    if (getattr(model, first) is None) == (getattr(model, second) is None):
        raise ValueError(f"Give exactly one of {first} and {second}")


class FeatureSpec(RequestModel):
    """A column to compare between groups."""

    name: Annotated[str, Field(min_length=1, max_length=1000)]
    kind: Literal["numeric", "categorical", "ordinal"] | None = None
    """Default: ordinal if there are `levels`, and numeric if its values are numbers or bands such as
    "18 to 24"."""
    levels: Annotated[list[Value], Field(min_length=2, max_length=MAX_POINTS)] | None = None
    """An ordinal feature's categories, from lowest to highest."""
    bins: (
        Annotated[StrictInt, Field(ge=2, le=MAX_POINTS)]
        | Annotated[list[Number], Field(min_length=1, max_length=MAX_POINTS - 1)]
        | None
    ) = None
    """A number of quantile bins, or inner edges, closed on the left. Default: a column with up to 100
    recurring values is used as it is, and any other gets quantile bins."""

    @property
    def is_labelled(self) -> bool:
        """Whether its values are said to be labels, whatever they look like."""
        return self.kind in ("categorical", "ordinal")

    @model_validator(mode="after")
    def _usable_bins(self) -> Self:
        if self.levels is not None:
            if self.kind not in (None, "ordinal"):
                raise ValueError(f'A {self.kind} feature cannot have levels. Give "kind": "ordinal"')
            self.kind = "ordinal"
            names = {normalise(to_label(level)) for level in self.levels}
            if len(names - {""}) < len(self.levels):
                raise ValueError("A level is blank or repeated")
        if self.bins is not None and self.is_labelled:
            raise ValueError(f"A{'n' * (self.kind == 'ordinal')} {self.kind} feature cannot have bins")
        if isinstance(self.bins, list) and any(left >= right for left, right in pairwise(self.bins)):
            raise ValueError("The edges in bins must be strictly increasing")
        return self


class RepairFeature(FeatureSpec):
    """A column to repair."""

    weight: Annotated[StrictFloat, Field(ge=1e-9, le=1e9)] = 1.0
    """How dear it is to move this feature, beside the others."""
    max_shift: Annotated[StrictFloat, Field(ge=0, le=1e150)] | None = None
    """The furthest that anyone may move: in the feature's units, or in levels if it is ordinal."""


class TableReading(RequestModel):
    """What overrides the way that a published table is understood."""

    where: Annotated[dict[str, Value | Values], Field(max_length=20)] | None = None
    """Use only the rows with this value, or one of these values, in each of these columns.
    `section` is the heading that a row is under."""
    columns: Annotated[dict[str, str], Field(max_length=MAX_FEATURES)] | None = None
    """By feature, the table's column for it, where the rows to be repaired call it something else."""
    keep: Values | Literal["all"] | None = None
    """Rows, columns or levels to use although they look like totals or like no counts."""
    leave_out: Values | None = None
    """Rows, columns or levels not to use."""
    blanks: Literal["zero"] | None = None
    """Count a suppressed or missing figure as 0. Default: refuse, unless the totals show that it is 0."""
    across: StrictBool | None = None
    """Whether the feature's values head the columns, with a row for each group. Default: if the feature
    is no column and the headings are bands or numbers."""
    layout: Layout | None = None
    """Each row's and column's role, as a table preview gives it. It takes the place of the guess. `where`
    and `leave_out` still apply."""


class Marginals(TableReading):
    """Each group's distribution: lists beside a `support`, or a table with a column for each group."""

    support: Support | None = None
    """The values, or for several features one list of values a point."""
    data: TableRef | None = None
    """A table with a row for each point: a column for each feature and one for each group."""
    groups: dict[Name, Masses] | list[str] | None = None
    """By group, probabilities, percentages or counts at each point. With `data`, the names of the
    groups' columns (default: every other column of counts, without totals)."""
    percent_of: str | None = None
    """The column of counts of which each row's figures are percentages."""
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


class Population(TableReading):
    """A census or survey table to take the marginals from. The map does not need it afterwards."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    weight: str | None = None
    """A column of survey weights or counts."""
