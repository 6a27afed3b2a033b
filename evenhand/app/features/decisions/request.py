"""What a rule is asked to do, and the rows that it is asked to decide."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from evenhand.app.features.censuses import BlindRequest, Kappa
from evenhand.app.marginals.request import exactly_one
from evenhand.app.tables.groups import GroupBy
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.unknown import Disclosure
from evenhand.app.web.applying import EditRequest
from evenhand.solvers.membership.partial import LARGEST_GAMMA

MAX_FEATURES = 40


class DecisionRuleRequest(BlindRequest):
    """Find the rule that gives up least score, meets an impact ratio on new people, and reads no group."""

    census_id: str | None = None
    """A census to estimate the groups from. Give this, or `group_by`, or both."""
    data: TableRef
    """Past applicants, with the score and the features."""
    score: str
    """The column of numeric scores. High scores get the positive decision."""
    threshold: Threshold | None = None
    """The threshold in use now, which fixes the share selected: a number, at or above which a score is
    positive, or `"median"`, `{"percentile": p}` or `{"top": k}`."""
    selection_rate: float | None = Field(None, gt=0, lt=1)
    """Instead of `threshold`, the share to select."""
    key: str | None = None
    """A column that identifies people, to break ties by. Without one, people with the same score and the
    same cells get the same decision."""
    frontier_step: int | None = Field(None, ge=0, le=100)
    """Make the rule at this index of `result.frontier`, and not the cheapest that is assured."""
    kappa: Kappa | None = None
    """The assumed size, in log-odds, of whatever links a group to the scores and shows in no table. Default:
    from `result.unexplained`. A rule with `group_by` has no use for it."""
    group_by: GroupBy | None = None
    """Columns that give the group of some or all of the rows. The assurance is then checked on those rows.
    Deciding never reads them."""
    features: Annotated[list[str], Field(max_length=MAX_FEATURES)] | None = None
    """With `group_by`: columns that the rule may set thresholds by, beside the census's if there is one."""
    unknown: Annotated[list[str], Field(max_length=100)] | None = None
    """Labels in the group columns that mean unknown, as a blank does."""
    disclosure: Disclosure = "self_reported"
    """How the known groups came to be known. `sampled`: you chose at random whom to ask, with chances that
    may depend on the past decision, the score and `features`. `self_reported`: people chose."""
    asked: str | None = None
    """With `sampled`, a yes/no column that marks who was drawn. Others whose group is known then stand for
    themselves alone. Default: `_ask`, if the table has that column, as one from `/rows-to-ask` does."""
    gamma: float | None = Field(None, ge=1, le=LARGEST_GAMMA)
    """How many times a group's odds among the silent may differ between those selected in the past and the
    rest, beyond what known people show. Default: 2, or 1 where `disclosure` is `sampled` and nine in ten of
    those asked answered."""
    past_decision: str | None = None
    """With `group_by`: a yes/no column that being known may depend on, such as having been hired. Default:
    the plain threshold's decision. Deciding never reads it."""
    lottery: bool = True
    """With `group_by`: whether close calls may go to a draw, where no fixed rule can be assured or only at a
    far higher price."""
    monotone: bool = False
    """With `group_by`: whether a better score must never lower a person's chances, their features kept.
    Otherwise that is given up where it saves much, with a warning. A rule from a census always keeps it."""

    @model_validator(mode="after")
    def _one_share(self) -> Self:
        exactly_one(self, "threshold", "selection_rate")
        return self

    @model_validator(mode="after")
    def _something_is_known(self) -> Self:
        if self.census_id is None and self.group_by is None:
            raise ValueError(
                "Give group_by (groups known for some or all of the rows), or census_id, or both"
            )
        for name in ("features", "unknown", "asked", "past_decision"):
            if self.group_by is None and getattr(self, name):
                raise ValueError(f"{name} needs group_by. A rule from a census reads the census's features")
        return self


class DecisionsRequest(EditRequest):
    """Rows to decide. They need the rule's score and features, and its key if it has one."""
