"""The pages that belong to no result: home, search, the questions and sign-in; and their files."""

from importlib.resources import files

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from evenhand.app.errors import NotFound
from evenhand.app.pages import forms
from evenhand.app.pages.listing import MOST_SEARCHED, STATUSES, search
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.storage.records import is_id
from evenhand.app.web.caller import CallerDep

router = page_router()
router.include_router(forms.router)

_LATEST, _FOUND = 6, 50
_STATIC = {file.name: file for file in (files(__package__) / "static").iterdir()}
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@router.get("/")
def home(request: Request, caller: CallerDep) -> Response:
    site = request.app.state.site
    alerts = search(caller, site, "", "", "alert", _FOUND)
    latest = search(caller, site, "", "", "", _LATEST + 1)
    return page(request, "home.html", alerts=alerts, latest=latest, most=_LATEST)


@router.get("/ask/{name}")
def ask(name: str, request: Request, caller: CallerDep, dataset: str = "") -> Response:
    caller.require_writer()
    if (question := request.app.state.site.questions.get(name)) is None:
        raise NotFound("There is no such question.")
    return page(request, "question.html", question=question, dataset_id=dataset if is_id(dataset) else None)


@router.get("/find")
def find(
    request: Request, caller: CallerDep, q: str = "", kind: str = "", status: str = "", most: int = _FOUND
) -> Response:
    site, most = request.app.state.site, min(max(most, 1), MOST_SEARCHED)
    if kind not in ("", *site.views, *site.shelves) or status not in ("", *STATUSES):
        raise NotFound("There is no such kind or state.")
    found = search(caller, site, q, kind, status, most + 1)
    query = {"q": q, "kind": kind, "status": status}
    return page(request, "find.html", found=found, query=query, most=most, statuses=STATUSES)


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return page(request, "sign_in.html")


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if name not in _STATIC:
        raise NotFound("There is no such file.")
    media_type = _MEDIA_TYPES[name.rpartition(".")[2]]
    return Response(_STATIC[name].read_bytes(), media_type=media_type, headers={"Cache-Control": "no-cache"})


@router.get("/examples/{name}")
def example(name: str, request: Request) -> Response:
    if (chosen := request.app.state.site.demos.get(name)) is None:
        raise NotFound("There is no such example.")
    return JSONResponse(
        {"title": chosen.title, "csv": chosen.table().write_csv(), "steps": chosen.steps, "page": chosen.page}
    )
