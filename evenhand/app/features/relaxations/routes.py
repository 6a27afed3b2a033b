"""The route that exports a relaxation's semidefinite program."""

from collections.abc import Iterator
from itertools import islice

from fastapi.responses import StreamingResponse

from evenhand.app.features.relaxations.model import StoredProgram
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router
from evenhand.solvers.moments import sdpa_lines

router = api_router("/v1/relaxations")


@router.get(
    "/{id}/sdpa",
    summary="Export a relaxation in SDPA format",
    response_class=StreamingResponse,
    responses={
        200: {"content": {"text/plain": {"schema": {"type": "string"}}}, "description": "A .dat-s file."}
    },
)
def export_relaxation(id: str, caller: CallerDep) -> StreamingResponse:
    """The sparse format that SDPA, CSDP and others read.

    The file minimises, and has no constant term. Its first line says how to get the bound from its optimum.
    """
    stored = caller.load_model("relaxations", id, StoredProgram.from_bundle)
    comment = f"bound = {stored.sign:g} * (optimum + {stored.program.offset!r})"
    lines = sdpa_lines(stored.program, [comment])

    def chunks() -> Iterator[str]:
        while chunk := "".join(islice(lines, 20_000)):
            yield chunk

    headers = {"Content-Disposition": 'attachment; filename="relaxation.dat-s"'}
    return StreamingResponse(chunks(), media_type="text/plain", headers=headers)
