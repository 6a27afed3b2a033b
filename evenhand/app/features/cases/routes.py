"""`/v1/cases`."""

from typing import Annotated, Literal

from fastapi import Depends, Path, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import TypeAdapter, ValidationError

from evenhand.app.errors import InvalidInput
from evenhand.app.features.cases import store
from evenhand.app.features.cases.report import case_report
from evenhand.app.features.cases.request import CaseRequest, MembersRequest
from evenhand.app.features.cases.result import Case, CaseMember, CaseSummary
from evenhand.app.schema import CaseName, Page, Paging
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.app.web.routing import api_router

router = api_router("/v1/cases")

_NAME = TypeAdapter(CaseName)
_IN_QUERY = (
    "The name, with `-` for it in the path. For a name with slashes or only dots, which may be rewritten."
)


def _name(
    name: Annotated[str, Path(description="The case's name, percent-encoded.")],
    named: Annotated[str | None, Query(description=_IN_QUERY)] = None,
) -> str:
    return name if named is None else named


NameDep = Annotated[str, Depends(_name)]
Detail = Annotated[
    Literal["brief", "full"],
    Query(description="Each result's first section, or all that its own report has."),
]


@router.get("", summary="List cases")
def list_cases(caller: CallerDep, paging: Annotated[Paging, Query()]) -> Page[CaseSummary]:
    """The one with the newest member comes first."""
    return store.list_cases(caller, paging)


@router.post("", summary="Begin a case, or describe one", description=CaseRequest.__doc__)
def describe_case(body: CaseRequest, request: Request, caller: CallerDep) -> Case:
    store.describe(caller, body)
    return _case(body.name, request, caller)


@router.get("/{name:path}/report", summary="Case report", response_class=HTMLResponse)
def report_case(name: NameDep, request: Request, caller: CallerDep, detail: Detail = "brief") -> Response:
    """One printable file: a summary, each finding beside its remedy and re-audit, and methods and calls."""
    return case_report(store.find(caller, name), request, caller, is_full=detail == "full")


@router.post(
    "/{name:path}/members", summary="Add to a case, or take from it", description=MembersRequest.__doc__
)
def change_case_members(name: NameDep, body: MembersRequest, request: Request, caller: CallerDep) -> Case:
    try:
        name = _NAME.validate_python(name)
    except ValidationError:
        raise InvalidInput("A case's name is one line of 1 to 200 characters.", field="name") from None
    store.change_members(caller, request.app.state.site, name, body)
    return _case(name, request, caller)


@router.get("/{name:path}", summary="Read a case")
def read_case(name: NameDep, request: Request, caller: CallerDep) -> Case:
    """With each member's finding, and what it was made from."""
    return _case(name, request, caller)


@router.delete("/{name:path}", summary="Delete a case", status_code=204)
def delete_case(name: NameDep, caller: CallerDep) -> None:
    """Removes the label and what was said of it. Its datasets and results stay."""
    store.delete(caller, name)


def _case(name: str, request: Request, caller: Caller) -> Case:
    case = store.find(caller, name)
    members = [
        CaseMember(
            id=entry.id,
            kind=entry.kind,
            title=entry.title,
            status=entry.status,
            created_at=entry.created_at,
            finding=entry.finding or None,
            made_from=list(entry.made_from),
        )
        for entry in store.members(caller, request.app.state.site, case)
    ]
    caller.log_read("cases", case.name)
    return Case(**dict(case), members=members)
