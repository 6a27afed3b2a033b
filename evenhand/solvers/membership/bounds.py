"""Bounds on each group's rate, given only the tables (Kallus, Mao and Zhou, arXiv 1906.00285).

Over all ways to share each row among the groups that keep every cell's make-up, a group's rate is a linear
programme. The tables are first carried over to the rows, as the make-up that the membership gives each of
their cells: where the rows are spread like the census, that is the census itself.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from evenhand.solvers.base import Floats
from evenhand.solvers.membership.raking import Membership
from evenhand.solvers.membership.rows import CellRows

_MOST_SOLVED_WHOLE, _SAMPLED_ROWS = 12_000, 4000
_JOINT_VARIABLES = 1500


def rate_bounds(membership: Membership, rows: CellRows, hit_by_mark: Floats) -> tuple[Floats, Floats]:
    """Bounds on each group's mean of `hit_by_mark[rows.marks]`, over distinct rows.

    They are sharp for two groups, or few rows. Otherwise each group is taken against all the rest, and past
    12,000 rows the multipliers come from a sample. Either can only widen them: the dual's value is taken
    on every row, so it is a bound whatever the multipliers.
    """
    sample = rows if len(rows.cells) <= _MOST_SOLVED_WHOLE else rows.sample(_SAMPLED_ROWS)
    probabilities, hits = membership(sample.cells), hit_by_mark[sample.marks]
    count = probabilities.shape[1]
    if count > 2 and probabilities.size <= _JOINT_VARIABLES and sample is rows:
        return _joint_bounds(rows, probabilities, hits)
    solved = range(count if count > 2 else 1)
    signs = np.tile([-1.0, 1.0], len(solved))
    groups = np.repeat(solved, 2)
    prices = np.column_stack(
        [_prices(sample, probabilities[:, at], sign * hits) for at, sign in zip(groups, signs, strict=True)]
    )

    shares, selected, slack = np.zeros(count), np.zeros(count), np.zeros(len(signs))
    for part in rows.batches():
        probabilities, hits = membership(part.cells), hit_by_mark[part.marks]
        gains = hits[:, None] * signs - part.design @ prices
        slack += part.weights @ (np.maximum(gains, 0) - probabilities[:, groups] * gains)
        shares += part.weights @ probabilities
        selected += (part.weights * hits) @ probabilities
    down, up = (slack[::2], slack[1::2]) if count > 2 else (slack, slack[::-1])
    # What the totals alone allow, which multipliers from a sample may miss by a little.
    total = selected.sum()
    least = np.maximum(selected - down, np.maximum(total + shares - 1, 0))
    return least / shares, np.minimum(selected + up, np.minimum(total, shares)) / shares


def _prices(rows: CellRows, probabilities: Floats, gains: Floats) -> Floats:
    """The cells' multipliers, when one group takes the rows that gain it most."""
    weights = rows.weights * len(gains)
    solution = linprog(
        -gains,
        A_eq=rows.design.T,
        b_eq=rows.design.T @ (weights * probabilities),
        bounds=np.column_stack([np.zeros(len(gains)), weights]),
        method="highs-ds",
        options={"presolve": False},
    )
    return -solution.eqlin.marginals if solution.success else np.zeros(rows.width)


def _joint_bounds(rows: CellRows, probabilities: Floats, hits: Floats) -> tuple[Floats, Floats]:
    people, count = probabilities.shape
    mass = (rows.weights[:, None] * people * probabilities).T
    matrix = sparse.vstack(
        [sparse.kron(sparse.eye(count), rows.design.T), sparse.kron(np.ones((1, count)), sparse.eye(people))]
    )

    def extreme(group: int, sign: int) -> float:
        costs = sign * np.kron(np.eye(count)[group], hits)
        solution = linprog(costs, A_eq=matrix, b_eq=matrix @ mass.ravel(), options={"presolve": False})
        return float(sign * solution.fun / mass[group].sum()) if solution.success else (1 - sign) / 2

    lower, upper = (np.clip([extreme(group, sign) for group in range(count)], 0, 1) for sign in (1, -1))
    return lower, upper
