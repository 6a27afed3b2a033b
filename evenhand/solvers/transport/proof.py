"""The evidence that a transition does what was asked, recomputed without trusting the engine."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.blocks import row_blocks
from evenhand.solvers.transport.engines.reduction import Duals
from evenhand.solvers.transport.problem import MaxTV, PerBin, RepairProblem, pair_differences

MARGINAL_TOLERANCE = 1e-6
PARITY_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Proof:
    """Figures of a transition W, from W and the problem alone.

    The residuals are L1 distances from the coupling's marginals to the source and the target.
    `parity_excess` is how far the worst pair of groups is past its bound, or 0. `duality_gap` is how
    far `objective` is above a lower bound on the objective of every map that meets the constraints.
    If that bound is above what any map could cost, there is no such map, and `is_infeasible`.
    `forbidden_share` is the most of the source or of a group that makes a forbidden move.
    `tv_before` and `tv_after` (K, K) hold the total variation between each pair of groups.
    """

    objective: float
    transport_cost: float
    duality_gap: float
    source_residual: float
    target_residual: float
    parity_excess: float
    forbidden_share: float
    is_infeasible: bool
    tv_before: Floats
    tv_after: Floats

    @property
    def holds(self) -> bool:
        return (
            self.source_residual < MARGINAL_TOLERANCE
            and self.target_residual < MARGINAL_TOLERANCE
            and self.parity_excess <= PARITY_TOLERANCE
            and self.forbidden_share <= PARITY_TOLERANCE
        )


def pairwise_tv(masses: Floats) -> Floats:
    """The total variation (K, K) between each pair of distributions (K, n)."""
    return np.array([np.abs(masses - mass).sum(axis=1) / 2 for mass in masses])


def prove(problem: RepairProblem, transition: Floats, duals: Duals) -> Proof:
    """A primal-dual certificate: the constraints' residuals, and the gap to the bound that `duals` give."""
    source = problem.source_mass
    repaired = problem.group_mass @ transition
    tv_after = pairwise_tv(repaired)
    match problem.parity:
        case MaxTV(limit):
            excess = tv_after.max() - limit
        case PerBin(bound):
            excess = np.max(np.ptp(repaired, axis=0) - bound)
        case _:
            excess = 0.0

    row_sums = transition.sum(axis=1)
    # What every map pays is kept out of the gap, since its rounding alone can be more than the tolerance.
    cheapest = problem.cost.min(axis=1)
    extra_cost, negentropy = np.empty(len(source)), np.empty(len(source))
    for rows in row_blocks(transition):
        extra_cost[rows] = np.einsum("ij,ij->i", transition[rows], problem.cost[rows] - cheapest[rows, None])
        negentropy[rows] = np.einsum("ij,ij->i", transition[rows], _log(transition[rows]))
    avoidable = float(source @ (extra_cost + problem.epsilon * negentropy))
    unavoidable = float(source @ (row_sums * (cheapest + problem.epsilon * (_log(source) - 1))))
    least = _lower_bound(problem, duals, cheapest)
    return Proof(
        objective=unavoidable + avoidable,
        transport_cost=float(source @ (row_sums * cheapest + extra_cost)),
        duality_gap=max(avoidable - least, 0.0),
        forbidden_share=forbidden_share(problem, transition),
        is_infeasible=problem.forbidden is not None and least > float(np.ptp(problem.cost)) + problem.epsilon,
        source_residual=float(source @ np.abs(row_sums - 1)),
        target_residual=float(np.abs(source @ transition - problem.target_mass).sum()),
        parity_excess=max(float(excess), 0.0),
        tv_before=pairwise_tv(problem.group_mass),
        tv_after=tv_after,
    )


def forbidden_share(problem: RepairProblem, transition: Floats) -> float:
    """The largest share, of the source or of any group, that `transition` sends along a forbidden move."""
    if problem.forbidden is None:
        return 0.0
    by_row = transition.sum(axis=1, where=problem.forbidden)
    return float(max(problem.source_mass @ by_row, (problem.group_mass @ by_row).max()))


def _lower_bound(problem: RepairProblem, duals: Duals, cheapest: Floats) -> float:
    """The Lagrangian dual function, less what every map pays. Any multipliers give a bound."""
    source = problem.source_mass
    masses = np.column_stack([source, pair_differences(problem.group_mass).T])
    potentials = np.vstack([duals.target, duals.pairs])
    # Each row's best reward is a soft maximum, which is a plain one where there is no source mass.
    temperature = np.maximum(problem.epsilon * source, 1e-150)[:, None]
    every_point = len(duals.points) == len(problem.target_mass)
    reward = 0.0
    for rows in row_blocks(problem.cost):
        cost = problem.cost[rows] if every_point else problem.cost[rows].take(duals.points, axis=1)
        score = masses[rows] @ potentials
        score -= source[rows, None] * (cost - cheapest[rows, None])
        if problem.forbidden is not None:
            forbidden = problem.forbidden[rows].take(duals.points, axis=1)
            score[forbidden & ~forbidden.all(axis=1, keepdims=True)] = -np.inf
        best = score.max(axis=1, keepdims=True)
        score -= best
        score /= temperature[rows]
        spread = np.exp(score.clip(-100, 0, out=score), out=score).sum(axis=1, keepdims=True)
        reward += float((best + temperature[rows] * np.log(spread)).sum())

    match problem.parity:
        case MaxTV(limit):
            parity_term = 2 * min(limit, 1.0) * np.abs(duals.pairs).max(axis=1).sum()
        case PerBin(bound):
            bounds = np.broadcast_to(np.minimum(bound, 1.0), problem.target_mass.shape)
            parity_term = np.abs(duals.pairs).sum(axis=0) @ bounds[duals.points]
        case _:
            parity_term = 0.0
    target = problem.target_mass[duals.points]
    return float(target @ duals.target / target.sum() - reward - parity_term)


def _log(values: Floats) -> Floats:
    """A logarithm that is finite at 0, for use in x log x."""
    return np.log(values + 1e-300)
