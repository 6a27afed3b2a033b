"""The route that compares two audits."""

from typing import Annotated

from fastapi import Query

from evenhand.app.features.audits.comparison import compare
from evenhand.app.features.audits.result import AuditComparison
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router

router = api_router("/v1/audits")


@router.get("/{id}/comparison", summary="Compare this audit with a later one")
def compare_audits(
    id: str, after: Annotated[str, Query(description="The id of the later audit.")], caller: CallerDep
) -> AuditComparison:
    """Every figure before and after, with its change. Nothing is stored, so an auditor's key may call it."""
    return compare(caller.read_resource("audits", id), caller.read_resource("audits", after))
