"""The list of cases, and a case's page."""

from fastapi import Request, Response

from evenhand.app.features.cases import store
from evenhand.app.features.cases.lineage import nouns_of
from evenhand.app.features.cases.routes import NameDep
from evenhand.app.pages.listing import search
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.web.caller import CallerDep

router = page_router()

_OFFERED = 200


@router.get("/cases")
def cases_page(request: Request) -> Response:
    return page(request, f"{__package__}:list.html")


@router.get("/cases/{name:path}")
def case_page(name: NameDep, request: Request, caller: CallerDep) -> Response:
    site, case = request.app.state.site, store.find(caller, name)
    members = store.members(caller, site, case)
    caller.log_read("cases", case.name)
    newest = search(caller, site, "", "", "", _OFFERED) if caller.actor.role == "writer" else []
    return page(
        request,
        f"{__package__}:page.html",
        case=case.name,
        about=case,
        members=members,
        nouns=nouns_of(members, site),
        known={entry.id: entry for entry in (*newest, *members)},
        others=[entry for entry in newest if entry.case != case.name],
    )
