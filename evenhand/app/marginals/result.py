"""What a result says of the features and rows that it was made from."""

from typing import Literal

from evenhand.app.schema import ResponseModel

Value = int | float | str
Kind = Literal["numeric", "categorical", "ordinal"]
Reason = Literal["total", "overlap", "not_a_count", "unknown", "empty", "outside", "asked"]
REASONS: dict[Reason, str] = {
    "total": "totals of other figures",
    "overlap": "covered by other bands",
    "not_a_count": "margins of error, averages or other figures that are no counts",
    "unknown": "people whose value is not known",
    "empty": "without any figure",
    "outside": "no part of the breakdown that was used",
    "asked": "named in the request",
}


class FeatureReport(ResponseModel):
    name: str
    kind: Kind
    levels: int
    """The number of its values, bins or categories."""
    edges: list[float] | None
    """Its inner bin edges, closed on the left, if it is binned."""
    labels: list[str] | None = None
    """Its bands or ordered levels, from lowest to highest."""


class RowCounts(ResponseModel):
    """What became of a table's rows."""

    used: int
    unknown_group: int
    other_group: int
    """Rows of groups that were not asked for."""
    missing_feature: int


class LeftOut(ResponseModel):
    """A row, column or level of a table that was not used."""

    label: str
    column: str | None
    """The column that holds the label. None if the label heads a column."""
    reason: Reason
    """`overlap` is a band that finer ones cover, and `outside` a row beside bands that make up the total."""


class UnderstoodBand(ResponseModel):
    feature: str
    label: str
    lower: float | None
    upper: float | None
    """The band stops short of this. None is an open end."""


class UnderstoodTable(ResponseModel):
    """The table that the groups' distributions were taken from, as it was understood."""

    features: list[str]
    points: list[list[Value]]
    """The first 200 rows: a value, bin or band for each feature."""
    point_count: int
    groups: dict[str, list[float]]
    """Each group's figure in those rows, in the table's own units."""
    totals: dict[str, float]
    """Each group's sum over all the rows."""
    bands: list[UnderstoodBand]
    left_out: list[LeftOut]
    """The first 200."""
    left_out_count: int
    chosen: dict[str, str]
    """Other columns of the table, of which only the rows with this value were used."""
    summed_over: list[str]
    """Other columns of the table, whose rows were added together."""
