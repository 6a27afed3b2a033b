"""What a blind audit finds. Every figure about a group is an estimate."""

from typing import Literal

from evenhand.app.features.audits import WayForward
from evenhand.app.features.censuses import CensusMatch
from evenhand.app.schema import ResponseModel
from evenhand.solvers.membership.audit import Verdict

Range = tuple[float, float]


class BlindGroup(ResponseModel):
    share: float | None
    """Its estimated share of the rows. Withheld where they are fewer than 30."""
    selection_rate: float
    impact_ratio: float | None
    """Its rate of the favourable decision over the reference's. Null if it is not compared."""
    true_positive_rate: float | None = None
    false_negative_rate: float | None = None
    false_positive_rate: float | None = None
    intervals: dict[str, Range | None]
    """By figure. They allow for the sampling of the census and the rows, and for `kappa`."""
    bounds: dict[str, Range | None]
    """For `selection_rate` and `impact_ratio`: all that the tables allow, if they are exact and hold here."""


class BlindRatio(ResponseModel):
    """The lowest impact ratio. Its interval is for whichever group's is truly lowest, which need not be
    `group`: that one's own is in `groups`."""

    group: str
    value: float
    interval: Range
    bounds: Range


class FurtherTable(ResponseModel):
    features: list[str]
    kind: Literal["crossed", "new", "finer"]
    """Two features that the census has apart, a column that it lacks, or finer bands of one that it has."""
    narrowing: float
    """The share of the allowance for `kappa` that this table would take away, at the least."""


class BisgGroup(ResponseModel):
    selection_rate: float | None
    impact_ratio: float | None
    """Against the audit's reference."""


class PlainBisg(ResponseModel):
    """Each row weighted into each group by its name and area alone, or by its ready-made probabilities. This
    assumes that people with the same name and area are decided alike whatever their group, and otherwise
    understates a gap."""

    groups: dict[str, BisgGroup]


class BlindAuditResult(ResponseModel):
    is_estimate: Literal[True] = True
    """Nobody's group was seen."""
    verdict: Verdict
    """Whether the interval of the lowest ratio lies below `min_impact_ratio`, at or above it, or across it.
    Features that say almost nothing about the groups never give `meets`."""
    method: Literal["weighting", "instrument"] = "weighting"
    """`weighting` sees the gap that passes through the features. `instrument` also estimates the rest. It is
    used wherever there is one, unless the features make the decision and agree with it more sharply."""
    bisg: PlainBisg | None = None
    """Where there are names, an instrument or ready-made probabilities."""
    flipping_kappa: float | None
    """The verdict is `below` or `meets` for any `kappa` up to this, and `cannot_tell` beyond. Null if it is
    that even at 0; 5, the most that can be asked, if it never is."""
    lowest_ratio: BlindRatio | None
    reference: str | None
    groups: dict[str, BlindGroup]
    row_count: int
    selection_rate: float
    """Of everyone: this is counted."""
    threshold: float | None
    kappa: float | None = None
    """The one that the intervals allow for: the request's, or else the one that `unexplained` calls for."""
    unexplained: float | None = None
    """The share of the decisions' variance that a flexible model of the census's features leaves
    unexplained on held-out rows. Near 0 the features make the decision. Numbers count as they are written,
    unless the census has them only in broad bands."""
    explained: float
    """The share of the decisions' variance that a sum over the tables' cells explains. Any link between the
    rest and the groups is unseen."""
    way_forward: WayForward | None = None
    """With `cannot_tell`: how many people's groups would probably settle it."""
    further_tables: list[FurtherTable]
    """Those that would narrow the intervals most, best first."""
    census: CensusMatch
