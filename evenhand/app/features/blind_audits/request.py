"""What a blind audit is asked."""

from typing import Annotated

from pydantic import Field

from evenhand.app.features.censuses import BlindRequest, Kappa
from evenhand.app.tables.decisions import DecisionFields
from evenhand.app.tables.outcomes import Value

MAX_CANDIDATES = 40


class BlindAuditRequest(DecisionFields, BlindRequest):
    """Estimate how decisions differ between groups that no row states."""

    kappa: Kappa | None = None  # type: ignore[assignment]  # SHIM
    """The assumed size, in log-odds, of whatever links a group to the decisions and shows in no table.
    Default: from 0.2 where the census's features explain the decisions, to about 1.1 where they do not."""
    reference: Value | None = None
    """The group that impact ratios are taken against. Default: the one with the highest estimated rate."""
    candidates: Annotated[list[str], Field(max_length=MAX_CANDIDATES)] | None = None
    """Columns to consider as the subject of a further table. They change no estimate. Default: the first 40
    that the audit does not otherwise read."""
