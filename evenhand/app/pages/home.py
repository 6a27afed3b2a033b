"""The home page, the sign-in page, and the files that pages load."""

from importlib.resources import files

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from evenhand.app.errors import NotFound
from evenhand.app.jobs import store as jobs
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.schema import Paging
from evenhand.app.tables import store as datasets
from evenhand.app.web.caller import CallerDep

router = page_router()

_LISTED = 15
_STATIC = {file.name: file for file in (files(__package__) / "static").iterdir()}
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@router.get("/")
def home(request: Request, caller: CallerDep, all: bool = False) -> Response:
    paging = Paging(limit=1000 if all else _LISTED)
    with caller.services.database.read() as connection:
        stored = datasets.list_datasets(connection, paging)
        lists = {
            kind: jobs.list_jobs(connection, paging, kind, None) for kind in request.app.state.site.views
        }
    return page(request, "home.html", datasets=stored, lists=lists)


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
