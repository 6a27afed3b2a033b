"""The value of information: how much a further table would narrow a blind audit. The measure is ours.

The sensitivity bound is proportional to the size of the decision's least-squares residual on the tables'
cells. A further table takes away the part of that residual which its own cells explain.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve

from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.raking import Membership
from evenhand.solvers.membership.rows import CellRows


def table_values(
    membership: Membership, rows: CellRows, decisions: Floats, pair: tuple[int, int], tables: Iterable[Ints]
) -> tuple[float, list[float]]:
    """The share of the decisions' variance that the cells explain, and what each further table would take
    off the bound between two groups, as a share of it. A table is given as each row's cell in it.

    What a table's many cells would explain by chance is discounted. One that overlaps the present tables
    would take off somewhat more than is reported.
    """
    first, second = membership(rows.cells)[:, pair].T
    weights = rows.weights * first * second / (first + second)
    weights /= weights.sum()
    gram = rows.gram(weights[:, None])[:, :, 0] + 1e-10 * np.eye(rows.width)
    residual = decisions - rows.design @ solve(gram, rows.design.T @ (weights * decisions), assume_a="pos")
    left, whole = weights @ residual**2, weights @ (decisions - weights @ decisions) ** 2
    if left < 1e-9:
        return 1.0, [0.0 for _ in tables]
    # A row that counts many people is as steady as they are together.
    chance = (weights / rows.weights * residual) ** 2 * rows.squares

    def value(cells: Ints) -> float:
        cells = np.unique(cells, return_inverse=True)[1]
        mass = np.maximum(totals_by(cells, weights), 1e-300)
        explained = ((totals_by(cells, weights * residual) ** 2 - totals_by(cells, chance)) / mass).sum()
        return float(1 - np.sqrt(np.clip(1 - explained / left, 0, 1)))

    return float(np.clip(1 - left / whole, 0, 1)), [value(cells) for cells in tables]
