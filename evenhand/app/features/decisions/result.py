"""A rule, its price, and what it decided. Every figure about a group is an estimate."""

from typing import Any, Literal

from evenhand.app.features.censuses import CensusMatch
from evenhand.app.schema import Notice, ResponseModel
from evenhand.app.tables.store import Dataset


class RuleFigures(ResponseModel):
    """What one rule does on the rows that it was made from."""

    impact_ratio: float
    """The lowest group's estimated rate of the favourable decision, over the highest's."""
    assured_ratio: float
    """The lower end of that ratio's one-sided interval."""
    selection_rate: float
    decisions_changed: float
    """The share of people whose decision is not the plain threshold's."""
    mean_score: float
    """Of those who get the positive decision."""
    score_given_up: float
    """How far that mean is below the plain threshold's."""
    accuracy: float | None
    accuracy_given_up: float | None


class RuleGroup(ResponseModel):
    selection_rate_before: float
    selection_rate: float
    interval: tuple[float, float]
    """Of `selection_rate`."""
    bonus: float
    """How far the threshold falls for someone whose features were found in this group alone."""
    known: int | None = None
    """Rows known to be of this group. Null for a rule from a census."""


class ValueEffect(ResponseModel):
    value: str
    share: float
    """Of the rows."""
    shift: float
    """How far having this value moves a person's threshold from the average, their other features kept."""
    threshold: float
    """The mean threshold of the people who have it."""
    selection_rate_before: float
    selection_rate: float


class DecisionRuleResult(ResponseModel):
    is_estimate: Literal[True] = True
    """The rule reads no group, so what it does to each is an estimate."""
    basis: Literal["census", "sample"] = "census"
    """Whether the assurance is assumed from a census, or checked on rows with known groups."""
    rests_on: str | None = None
    """What must be true for the assurance to hold, in a sentence or two."""
    assured: bool
    """Whether `min_impact_ratio` is assured. If not, the rule is the one that assures the most."""
    flipping_kappa: float | None
    """The largest `kappa` at which this rule assures `min_impact_ratio`. Null if it does not even at 0,
    and for a rule from a sample."""
    kappa: float | None = None
    """The one that was used."""
    unexplained: float | None = None
    """The share of the plain decisions' variance that the census's features leave unexplained."""
    gamma: float | None = None
    """The one that was used. Null unless some groups are known and others not."""
    flipping_gamma: float | None = None
    """The largest `gamma` at which this rule assures `min_impact_ratio`. Null if it does not even at 1."""
    lottery_share: float = 0
    """The share of people whose decision is left to a draw, ties apart."""
    lottery_width: float = 0
    """The most that the draw moves a score."""
    rule: RuleFigures
    before: RuleFigures
    """The plain threshold."""
    threshold_before: float
    threshold: float
    """The rule's, on average over the rows."""
    threshold_range: tuple[float, float]
    """The thresholds of all but the highest and lowest 1% of them."""
    groups: dict[str, RuleGroup]
    frontier: list[RuleFigures]
    """Rules from the plain threshold to equal estimated rates."""
    features: dict[str, list[ValueEffect]]
    """Each feature's commonest values, of those that at least 30 rows have."""
    columns: list[str]
    """All that the rule reads."""
    row_count: int
    census: CensusMatch | None
    """Null for a rule from a sample."""


class DecisionsReport(ResponseModel):
    row_count: int
    selected: int
    undecided: int
    """Rows with no score."""
    changed: int
    """Rows whose decision is not the plain threshold's."""
    drift: float | None
    """The largest total variation distance from the rows that the rule was made on, over the score's deciles
    and each table. Null for fewer than 30 rows."""
    drift_by_chance: float | None
    """What sampling alone would give there."""
    estimated_impact_ratio: float | None
    """On these rows, with no allowance for error. Null for fewer than 200 rows."""


class Decisions(ResponseModel):
    """Has `rows`, each with `_decision` added as 1 or 0, or `dataset` if the request had `save_as`."""

    model_config = ResponseModel.model_config | {"json_schema_serialization_defaults_required": False}

    rows: list[dict[str, Any]] | None = None
    dataset: Dataset | None = None
    report: DecisionsReport
    warnings: list[Notice]
