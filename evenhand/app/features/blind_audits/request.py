"""What a blind audit is asked."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from evenhand.app.features.censuses import MAX_GROUPS, BlindRequest, Kappa
from evenhand.app.marginals.request import exactly_one
from evenhand.app.schema import Name
from evenhand.app.tables.decisions import DecisionFields
from evenhand.app.tables.outcomes import Value
from evenhand.models.tables.names import normalise

MAX_CANDIDATES = 40


class BlindAuditRequest(DecisionFields, BlindRequest):
    """Estimate how decisions differ between groups that no row states."""

    census_id: str | None = None
    """The census that estimates the rows' groups. Give this or `probabilities`."""
    probabilities: Annotated[dict[Name, str], Field(min_length=2, max_length=MAX_GROUPS)] | None = None
    """By group, the column with each row's ready-made probability of being in it, as from BISG."""
    instrument: StrictBool = False
    """Whether `probabilities` rest only on what the decider neither sees nor uses, such as surnames."""
    kappa: Kappa | None = None
    """The assumed size, in log-odds, of whatever links a group to the decisions and shows in no table.
    Default: from 0.2 where the census's features explain the decisions, to about 1.1 where they do not.
    With an instrument it is the size of that one's own link to the decision, by default 0.2."""
    reference: Value | None = None
    """The group that impact ratios are taken against. Default: the one with the highest estimated rate."""
    candidates: Annotated[list[str], Field(max_length=MAX_CANDIDATES)] | None = None
    """Columns to consider as the subject of a further table. They change no estimate. Default: the first 40
    that the audit does not otherwise read."""

    @model_validator(mode="after")
    def _one_source_of_groups(self) -> Self:
        exactly_one(self, "census_id", "probabilities")
        if self.instrument and self.probabilities is None:
            raise ValueError(
                "instrument is about probabilities. A census says which of its tables are instruments"
            )
        for names in (self.probabilities or {}, (self.probabilities or {}).values()):
            if len(set(map(normalise, names))) < len(names):
                raise ValueError("probabilities names a group or a column twice")
        return self
