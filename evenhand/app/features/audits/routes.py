"""The routes that compare two audits, and give a summary to publish."""

from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import HTMLResponse

from evenhand.app.errors import Conflict
from evenhand.app.features.audits.comparison import compare
from evenhand.app.features.audits.page.summary import summary_page
from evenhand.app.features.audits.result import AuditComparison, LocalLaw144Summary
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router

router = api_router("/v1/audits")


@router.get("/{id}/comparison", summary="Compare this audit with a later one")
def compare_audits(
    id: str, after: Annotated[str, Query(description="The id of the later audit.")], caller: CallerDep
) -> AuditComparison:
    """Every figure before and after, with its change. Nothing is stored, so an auditor's key may call it."""
    return compare(caller.read_resource("audits", id), caller.read_resource("audits", after))


@router.get("/{id}/summary", summary="The Local Law 144 summary", response_class=HTMLResponse)
def summarise_audit(id: str, caller: CallerDep) -> Response:
    """One self-contained page to publish, for an audit that was made with `local_law_144`."""
    summary = caller.read_resource("audits", id)["result"].get("local_law_144")
    if summary is None:
        raise Conflict("This audit was not made with local_law_144, so it has no summary.", code="no_summary")
    return summary_page(LocalLaw144Summary.model_validate(summary))
