"""The form that stores a model file."""

from fastapi import Request, Response

from evenhand.app.pages.rendering import page, page_router
from evenhand.app.web.caller import CallerDep

router = page_router()


@router.get("/models/upload")
def upload_page(request: Request, caller: CallerDep) -> Response:
    caller.require_writer()
    return page(request, f"{__package__}:form.html")
