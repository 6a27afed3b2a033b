"""The conic program behind min-max regression: min over z of  max_g loss_g(z) + ½ z'Pz + q'z."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import clarabel
import numpy as np
from scipy import sparse

from evenhand.solvers.base import Floats, Ints

Objective = Literal["subgroup", "instant"]
Loss = Literal["squared", "absolute"]

# Breaking ties takes the tightest, which a degenerate program may stall before reaching.
_TOLERANCES = (1e-12, 1e-10, 1e-8)
# Shorter steps keep further from the boundary, where it stalls.
_STEP_FRACTIONS = (0.99, 0.8)
_ACCEPTED_TOLERANCE = 1e-7
_ROWS_PER_ROUND = 200
_VIOLATION = 1e-9


class NotSolved(RuntimeError):
    """The conic solver stopped short of an optimum."""


@dataclass(frozen=True)
class Block:
    """One group's rows. Its residuals are `target - design @ z[columns]`."""

    design: Floats
    target: Floats
    weights: Floats
    """Positive, with sum 1."""
    columns: Ints

    def residuals(self, point: Floats) -> Floats:
        return self.target - self.design @ point[self.columns]


@dataclass(frozen=True)
class Minimax:
    """The program. Its data should be of size about 1."""

    blocks: Sequence[Block]
    objective: Objective
    loss: Loss
    quadratic: Floats
    """The diagonal of P."""
    linear: Floats

    def solve(self) -> Floats:
        if self.objective == "instant":
            return self._solve_worst_row()
        if self.loss == "absolute":
            return self._solve_mean_deviations()
        return self._solve_least_squares() if len(self.blocks) == 1 else self._solve_root_mean_squares()

    def _solve_least_squares(self) -> Floats:
        """With one group there is no maximum to take."""
        (block,) = self.blocks
        weighted = 2 * block.design.T * block.weights
        hessian = weighted @ block.design + np.diag(self.quadratic)
        return np.asarray(np.linalg.solve(hessian, weighted @ block.target - self.linear))

    def _solve_root_mean_squares(self) -> Floats:
        """A triangular factor stands in for a group's rows, so the size does not depend on their number."""
        rows, bounds = [], []
        for block in self.blocks:
            augmented = np.sqrt(block.weights)[:, None] * np.column_stack([block.design, block.target])
            factor = np.asarray(np.linalg.qr(augmented, mode="r"))
            design = np.vstack([np.zeros(len(block.columns)), factor[:, :-1]])
            rows.append(self._rows(design, block, level=-np.eye(len(design))[0]))
            bounds.append(np.append(0, factor[:, -1]))
        cones = [clarabel.SecondOrderConeT(len(bound)) for bound in bounds]
        return self._solve(sparse.vstack(rows), np.concatenate(bounds), cones)[0]

    def _solve_mean_deviations(self) -> Floats:
        """|r| = r + 2s with s = max(-r, 0), which takes one dense constraint a row and not two."""
        fits = [self._rows(block.design, block, level=0) for block in self.blocks]
        means = [self._rows(-(block.weights @ block.design)[None], block, level=-1) for block in self.blocks]
        slack = -sparse.eye_array(sum(len(block.target) for block in self.blocks))
        slack_means = sparse.block_diag([2 * block.weights[None] for block in self.blocks])
        matrix = sparse.block_array(
            [[sparse.vstack(fits), slack], [None, slack], [sparse.vstack(means), slack_means]]
        )
        bound = np.concatenate(
            [
                *(block.target for block in self.blocks),
                np.zeros(slack.shape[0]),
                [-block.weights @ block.target for block in self.blocks],
            ]
        )
        return self._solve(matrix, bound, [clarabel.NonnegativeConeT(len(bound))])[0]

    def _solve_worst_row(self) -> Floats:
        """Few rows bind. Solve on some, add those that the answer fits worst, and repeat."""
        point, level = np.zeros(len(self.linear)), -np.inf
        chosen = [np.zeros(len(block.target), dtype=bool) for block in self.blocks]
        while True:
            rows, bounds, added = [], [], 0
            for block, is_chosen in zip(self.blocks, chosen, strict=True):
                excess = np.abs(block.residuals(point)) - level
                violated = np.flatnonzero((excess > _VIOLATION) & ~is_chosen)
                is_chosen[violated[np.argsort(-excess[violated], kind="stable")[:_ROWS_PER_ROUND]]] = True
                added += len(violated)
                design, target = block.design[is_chosen], block.target[is_chosen]
                rows.append(self._rows(np.vstack([design, -design]), block, level=-1))
                bounds += [target, -target]
            if not added:
                return point
            bound = np.concatenate(bounds)
            point, level = self._solve(sparse.vstack(rows), bound, [clarabel.NonnegativeConeT(len(bound))])

    def _rows(self, design: Floats, block: Block, level: float | Floats) -> sparse.csr_array:
        """Constraint rows over (z, t), with `design` in the block's columns and `level` in that of t."""
        entries = sparse.csr_array(np.column_stack([design, np.broadcast_to(level, len(design))]))
        columns = np.append(block.columns, len(self.linear))[entries.indices]
        return sparse.csr_array((entries.data, columns, entries.indptr), (len(design), len(self.linear) + 1))

    def _solve(self, matrix: sparse.sparray, bound: Floats, cones: list[object]) -> tuple[Floats, float]:
        """z and t, where t bounds every group's residuals, so that the worst loss is t or t²."""
        size = len(self.linear)
        quadratic, linear = np.zeros((2, matrix.shape[1]))
        quadratic[:size], linear[:size] = self.quadratic, self.linear
        if self.loss == "squared":
            quadratic[size] = 2
        else:
            linear[size] = 1
        program = sparse.diags_array(quadratic).tocsc(), linear, sparse.csc_array(matrix), bound, cones
        for step, tolerance in product(_STEP_FRACTIONS, _TOLERANCES):
            solution = clarabel.DefaultSolver(*program, _settings(tolerance, step)).solve()
            if solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                values = np.array(solution.x)
                return values[:size], float(values[size])
        raise NotSolved(f"The regression was not solved: Clarabel ended with {solution.status}.")


def _settings(tolerance: float, step: float) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_step_fraction = step
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _ACCEPTED_TOLERANCE
    settings.reduced_tol_feas = _ACCEPTED_TOLERANCE
    return settings
