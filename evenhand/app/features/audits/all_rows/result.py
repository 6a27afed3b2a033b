"""What an audit finds about all its rows, those of unknown group included."""

from evenhand.app.features.audits.asking.plan import WayForward
from evenhand.app.schema import ResponseModel
from evenhand.solvers.membership.audit import Verdict

Range = tuple[float, float]


class AllRowsGroup(ResponseModel):
    """The estimates are null where no row is known among the selected, or none among the rest."""

    share: float | None
    """Its estimated share of the rows."""
    selection_rate: float | None
    impact_ratio: float | None
    """Its rate of the favourable decision over the reference's. Null if it is not compared."""
    intervals: dict[str, Range | None]
    """By figure. They allow for sampling, and for `gamma`."""
    bounds: dict[str, Range | None]
    """By figure: all that these rows allow, whoever the people of unknown group are (Manski's bounds)."""


class AllRowsRatio(ResponseModel):
    """The lowest impact ratio. Its limits are those of whichever group's is truly lowest."""

    group: str | None
    value: float | None
    interval: Range
    bounds: Range


class AllRowsGap(ResponseModel):
    """One group's rate of the favourable decision over another's."""

    group: str
    against: str
    value: float
    interval: Range
    """Of this pair. Its upper limit allows for having picked the pair."""


class KnownShares(ResponseModel):
    """The share of people whose group is known. Null where there are no such people."""

    selected: float | None
    rest: float | None


class CensusCheck(ResponseModel):
    agrees: bool
    """Whether the census's probabilities fit the known rows, overall and where they are high and low."""
    shares: dict[str, float]
    """Each group's share of these rows, by the census."""


class AllRows(ResponseModel):
    verdict: Verdict
    """Whether the interval of the lowest ratio lies below four fifths, at or above it, or across it."""
    gamma: float
    """How far the people of unknown group were allowed to differ from the known: see the request's
    `gamma`."""
    flipping_gamma: float | None
    """The verdict is `below` or `meets` for any `gamma` up to this, and `cannot_tell` beyond. Null if it is
    that even at 1; 100, the most that can be asked, if it never is."""
    lowest_ratio: AllRowsRatio | None
    gap: AllRowsGap | None
    """The surest gap under four fifths, or else the one that says most about the verdict."""
    reference: str | None
    groups: dict[str, AllRowsGroup]
    row_count: int
    unknown_count: int
    known_shares: KnownShares
    census: CensusCheck | None = None
    way_forward: WayForward | None = None
    """Where the verdict is `cannot_tell`, for all the `group_by` columns together."""
