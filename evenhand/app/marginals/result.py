"""What a result says of the features and rows that it was made from."""

from typing import Literal

from evenhand.app.schema import ResponseModel

Value = int | float | str
Kind = Literal["numeric", "categorical"]


class FeatureReport(ResponseModel):
    name: str
    kind: Kind
    levels: int
    """The number of its values, bins or categories."""
    edges: list[float] | None
    """Its inner bin edges, closed on the left, if it is binned."""


class RowCounts(ResponseModel):
    """What became of a table's rows."""

    used: int
    unknown_group: int
    other_group: int
    """Rows of groups that were not asked for."""
    missing_feature: int
