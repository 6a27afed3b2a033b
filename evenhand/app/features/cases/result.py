"""A case, as the API gives it."""

from datetime import datetime

from evenhand.app.schema import ResponseModel


class CaseSummary(ResponseModel):
    """A case without its members."""

    name: str
    client: str | None
    author: str | None
    summary: str | None
    created_at: datetime
    updated_at: datetime
    """When its latest member was made."""
    member_count: int


class CaseMember(ResponseModel):
    id: str
    kind: str
    """It is at `/v1/{kind}/{id}`."""
    title: str
    status: str
    """A job's status; `alert` for a monitor that has one; otherwise `succeeded`."""
    created_at: datetime
    finding: str | None
    """The sentence that its page opens with. Read its warnings before you rely on it."""
    made_from: list[str]
    """Ids, which may be of things outside the case, or deleted."""


class Case(CaseSummary):
    members: list[CaseMember]
    """The newest 1,000, oldest first."""
