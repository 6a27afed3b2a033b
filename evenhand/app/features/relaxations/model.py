"""The semidefinite program, as it is kept with its relaxation."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evenhand.models.bundle import Bundle
from evenhand.solvers.moments import ConicProgram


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
