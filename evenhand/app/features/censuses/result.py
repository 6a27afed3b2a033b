"""What a census holds, and how well it suits some rows."""

from evenhand.app.marginals.result import FeatureReport, UnderstoodTable
from evenhand.app.schema import ResponseModel


class CensusGroup(ResponseModel):
    share: float


class CensusTableReport(ResponseModel):
    title: str
    features: list[FeatureReport]
    size: float
    """The number of people that its sampling error is worked out from."""
    tv: float
    """The total variation distance between the two groups that it shows furthest apart."""
    understood: UnderstoodTable
    instrument: bool = False


class CensusResult(ResponseModel):
    groups: dict[str, CensusGroup]
    features: list[str]
    """The columns that rows need, for this census to be used on them."""
    tables: list[CensusTableReport]


class TableDistance(ResponseModel):
    title: str
    tv: float
    """The total variation distance between the rows and the table's people."""
    tv_by_chance: float
    """What sampling alone would give."""
    unplaced: float
    """The share of the rows that have a blank here, or a value that nobody in the table has."""
    matched: float | None = None
    """The share of the rows whose value the table lists. Those that go to "all other names" are not."""
    instrument: bool = False


class CensusMatch(ResponseModel):
    """How well the census suits the rows."""

    distance: float
    """The largest `tv` of a table."""
    information: float
    """The share of the variance in group membership that the features explain, for the two groups that they
    tell apart least. Under 0.01 they say almost nothing."""
    tables: list[TableDistance]
