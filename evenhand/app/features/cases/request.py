"""What is said of a case, and how its members change."""

from typing import Annotated

from pydantic import Field, StringConstraints

from evenhand.app.schema import CaseName, Name, RequestModel

Ids = Annotated[list[Annotated[str, StringConstraints(max_length=80)]], Field(max_length=1000)]


class CaseRequest(RequestModel):
    """Begin a case, or change what its report says. A field that is left out stays, and null clears one.

    A case also begins when a dataset, a result or a monitor is first given its name as `case`.
    """

    name: CaseName
    client: Name | None = None
    """Whom the report is for."""
    author: Name | None = None
    summary: Annotated[str, StringConstraints(max_length=10_000, pattern=r"^[^\x00]*$")] | None = None
    """The author's own words, which the report puts before the findings."""


class MembersRequest(RequestModel):
    """Move datasets, results or monitors into the case or out of it. Each is in one case at most."""

    add: Ids = Field(default_factory=list)
    """Their ids. One that is in another case leaves it."""
    remove: Ids = Field(default_factory=list)
    """These stay stored, under no case."""
    with_sources: bool = False
    """Also add whatever those in `add` were made from, unless it is in a case already."""
