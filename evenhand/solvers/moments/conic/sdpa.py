"""Writes a conic program in the sparse SDPA format."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from evenhand.solvers.moments.conic.program import ConicProgram, triangle


def sdpa_lines(program: ConicProgram, comments: Sequence[str] = ()) -> Iterator[str]:
    """Minimise c · x subject to Σ x_k F_k - F_0 ⪰ 0.

    The format has no constant in the objective, so `program.offset` is left to the caller. It has no
    equalities either: each is a pair of inequalities in a last, diagonal block.
    """
    table = sparse.hstack([sparse.csr_array(-program.constant[:, None]), program.matrix], format="csr")
    linear = program.zero + program.nonnegative
    diagonal = linear + program.zero
    table = sparse.vstack([table[linear:], table[:linear], -table[: program.zero]]).tocoo()
    places = [
        (np.full(len(triangle(size)[0]), number), *triangle(size))
        for number, size in enumerate(program.blocks)
    ]
    places.append((np.full(diagonal, len(program.blocks)), np.arange(diagonal), np.arange(diagonal)))
    block, row, column = (1 + np.concatenate(part) for part in zip(*places, strict=True))
    sizes = [*program.blocks, *([-diagonal] if diagonal else [])]

    yield from (f"* {comment}\n" for comment in comments)
    yield f"{len(program.cost)}\n{len(sizes)}\n"
    yield " ".join(map(str, sizes)) + "\n"
    yield " ".join(map(repr, program.cost.tolist())) + "\n"
    stored, unknown = table.coords
    order = np.lexsort((stored, unknown))
    stored = stored[order]
    fields = (unknown[order], block[stored], row[stored], column[stored], table.data[order])
    for entry in zip(*(field.tolist() for field in fields), strict=True):
        yield "{} {} {} {} {!r}\n".format(*entry)
