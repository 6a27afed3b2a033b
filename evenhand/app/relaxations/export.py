"""Stores the semidefinite program with its resource, and serves it in SDPA format."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from fastapi.responses import StreamingResponse
from scipy import sparse

from evenhand.app.caller import CallerDep
from evenhand.app.storage.bundle import Bundle
from evenhand.app.web.routing import api_router
from evenhand.solvers.moments import ConicProgram
from evenhand.solvers.moments.sdpa import sdpa_lines

router = api_router("/v1/relaxations")


@dataclass(frozen=True)
class StoredProgram:
    program: ConicProgram
    sign: float

    def to_bundle(self) -> Bundle:
        program = self.program
        meta = {
            "sign": self.sign,
            "offset": program.offset,
            "zero": program.zero,
            "nonnegative": program.nonnegative,
        }
        arrays = {
            "cost": program.cost,
            "constant": program.constant,
            "blocks": np.array(program.blocks, dtype=np.int64),
            "data": program.matrix.data,
            "indices": program.matrix.indices,
            "indptr": program.matrix.indptr,
        }
        return Bundle(meta, arrays)

    @staticmethod
    def from_bundle(bundle: Bundle) -> "StoredProgram":
        meta, arrays = bundle.meta, bundle.arrays
        shape = len(arrays["constant"]), len(arrays["cost"])
        program = ConicProgram(
            cost=arrays["cost"],
            matrix=sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape),
            constant=arrays["constant"],
            zero=meta["zero"],
            nonnegative=meta["nonnegative"],
            blocks=tuple(arrays["blocks"].tolist()),
            offset=meta["offset"],
        )
        return StoredProgram(program, meta["sign"])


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
