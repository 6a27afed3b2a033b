"""What an outcome audit's job is given, beside its arrays."""

from pydantic import BaseModel

from evenhand.app.features.audits.outcomes.result import ControlUse, OutcomeRows


class OutcomeInputs(BaseModel):
    names: list[str]
    reference: int
    controls: dict[str, ControlUse]
    rows: OutcomeRows
    is_log: bool
    is_survey: bool
    confidence: float
