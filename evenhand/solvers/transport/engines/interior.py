"""Primal-dual interior-point Newton steps on the whole plan: the path for the hardest problems.

Newton's method on the dual struggles when the problem is nearly a linear programme: when ε is tiny
beside the costs, or where a group has mass and the source has next to none. Mehrotra's
predictor-corrector does not. It starts from the product coupling, which meets every constraint, and
takes a few dozen steps whatever the scale, though each needs a dense factorisation. A forbidden move is
one with a penalty far above any cost.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from evenhand.solvers.base import Floats, Progress
from evenhand.solvers.transport.engines.barrier import Barrier, BarrierStep, LinearisedBarrier, longest_step
from evenhand.solvers.transport.engines.reduction import Outcome, Reduced, share_done
from evenhand.solvers.transport.engines.system import NewtonSystem, factorise

_MAX_ITERATIONS = 200
_PATIENCE = 15
_DAMPING = 1e-12
_TO_BOUNDARY = 0.99
_PENALTY = 1e7
_REFINEMENTS = 3


def solve_interior(problem: Reduced, progress: Progress, refinements: int = _REFINEMENTS) -> Outcome:
    """The entropic optimum, by Mehrotra's predictor-corrector method."""
    return _iterate(_Point(problem, is_budget_free=False), progress, refinements)


def minimise_budget(problem: Reduced, progress: Progress) -> Outcome:
    """The plan that needs the least pooled budget, whatever it costs: a linear programme."""
    bounds = problem.bounds and replace(problem.bounds, budget=np.full((1, 1), 2.0))
    free = replace(problem, cost=np.zeros_like(problem.cost), epsilon=0.0, bounds=bounds, gap_tolerance=1e-7)
    return _iterate(_Point(free, is_budget_free=True), progress, _REFINEMENTS)


def _iterate(point: "_Point", progress: Progress, refinements: int) -> Outcome:
    best, least_error, best_iteration = point.duals(), math.inf, 0
    best_plan = point.plan.copy()
    for iteration in range(_MAX_ITERATIONS):
        error = point.error()
        if error < least_error:
            best, least_error, best_iteration = point.duals(), error, iteration
            best_plan[:] = point.plan
        progress(share_done(least_error))
        if error <= 1 or iteration - best_iteration >= _PATIENCE:
            break
        try:
            point.advance(refinements)
        except np.linalg.LinAlgError:
            break
    best_plan /= best_plan.sum(axis=1, keepdims=True)
    return Outcome(best_plan, *best, iteration)


@dataclass(frozen=True, eq=False)
class _Step:
    """A Newton direction. `reward` is the change of `F_i·y_j + f_i`; the lengths reach the boundary."""

    potentials: Floats
    reward: Floats
    plan: Floats
    price: Floats
    barrier: BarrierStep | None
    primal_length: float
    dual_length: float
    budget: float


class _Point:
    """A positive plan γ, with a positive price z on each entry, potentials y and row potentials f.

    At the optimum `z = net_cost + τ log γ` and `γ z = 0`, where τ is each row's entropy weight and
    `net_cost` is the cost less `F_i·y_j + f_i`. It is updated by increments, never recomputed, so that
    its small entries keep their precision. A free budget is one more unknown, and the objective; its
    dual condition keeps the sum of the barrier's radii where it started.
    """

    def __init__(self, problem: Reduced, is_budget_free: bool) -> None:
        self.problem, self._is_budget_free = problem, is_budget_free
        share = problem.features[:, :1]
        self.entropy_weight = problem.epsilon * share
        self.plan = np.outer(problem.mass, problem.target)
        # Weighting the barrier by the masses themselves lets the lightest entries block every step.
        self.row_weight, self.column_weight = (
            np.sqrt(mass) / np.sqrt(mass).sum() for mass in (problem.mass, problem.target)
        )
        self.potentials = np.zeros((len(problem.target), problem.features.shape[1]))
        self.potentials[:, 0] = problem.epsilon * np.log(problem.target)
        self.price = share * problem.cost + 1
        if problem.forbidden is not None:
            self.price[problem.forbidden] += _PENALTY
        self.net_cost = self.price - self.entropy_weight * np.log(self.plan)
        self.barrier = (
            None if problem.bounds is None else Barrier.centred(problem.bounds, problem.target, 1.0)
        )

    def duals(self) -> tuple[Floats, Floats | None]:
        return self.potentials, None if self.barrier is None else self.barrier.multiplier

    def complementarity(self) -> float:
        return float(np.vdot(self.plan, self.price)) + (self.barrier.complementarity if self.barrier else 0)

    def error(self) -> float:
        """The worst of the duality gap and the infeasibility, each as a multiple of its tolerance."""
        problem = self.problem
        mismatch = np.abs(self.net_cost + self.entropy_weight * np.log(self.plan) - self.price)
        gap = self.complementarity() + float(np.vdot(self.plan, mismatch))
        moments = self.plan.T @ (problem.features * (problem.mass / self.plan.sum(axis=1))[:, None])
        return max(gap / problem.gap_tolerance, problem.infeasibility(moments))

    def advance(self, refinements: int) -> None:
        problem, barrier = self.problem, self.barrier
        linear = None if barrier is None else LinearisedBarrier(barrier)
        curvature = self.plan / (self.entropy_weight + self.price)
        system = NewtonSystem(curvature, problem.features, linear, _DAMPING * problem.target)
        factorisation = factorise(system)
        gradient = self.net_cost + self.entropy_weight * np.log(self.plan)

        def solve(right_side: Floats) -> Floats:
            """With iterative refinement: near the optimum, one solve's rounding can break the constraints."""
            solution = factorisation.solve(right_side)
            for _ in range(refinements):
                solution += factorisation.solve(right_side - system.times(solution))
            return solution

        def direction(products: Floats, barrier_products: Floats) -> _Step:
            """The step towards `γ z = products`, and likewise for the barrier."""
            products /= self.plan
            plan = products - gradient
            shortfall = problem.mass - self.plan.sum(axis=1) - np.einsum("ij,ij->i", curvature, plan)
            shift = shortfall / system.row_total
            right_side = -((self.plan + curvature * (plan + shift[:, None])).T @ problem.features)
            right_side[:, 0] += problem.target
            radii = np.zeros(0)
            if linear is not None:
                rest, radii = linear.demand(barrier_products)
                right_side[:, 1:] += rest
            solution, budget = solve(np.append(right_side, radii)), 0.0
            if self._is_budget_free and radii.size:
                response = solve(np.append(np.zeros_like(right_side), np.ones_like(radii)))
                budget = system.split(solution)[1].sum() / system.split(response)[1].sum()
                solution -= budget * response
            potentials, radii = system.split(solution)
            reward = problem.features @ potentials.T
            reward += (shift - system.row_means(potentials))[:, None]
            plan += reward
            plan *= curvature
            price = products - self.price * (1 + plan / self.plan)
            primal, dual = longest_step(self.plan, plan), longest_step(self.price, price)
            step = None
            if barrier is not None and linear is not None:
                step = linear.step(barrier_products, potentials[:, 1:], radii)
                primal = min(primal, longest_step(barrier.primal, step.primal))
                dual = min(dual, longest_step(barrier.slack, step.slack))
            return _Step(potentials, reward, plan, price, step, primal, dual, budget)

        predictor = direction(
            np.zeros_like(self.plan), np.zeros(0 if barrier is None else barrier.slack.shape)
        )
        targets = self._corrected_targets(predictor)
        del predictor
        self._move(direction(*targets))

    def _corrected_targets(self, step: _Step) -> tuple[Floats, Floats]:
        """Aim as low as the predictor showed to be possible, less its second-order error."""
        primal, dual = min(step.primal_length, 1), min(step.dual_length, 1)
        reached = float(np.vdot(self.plan + primal * step.plan, self.price + dual * step.price))
        total_weight = 1.0
        if self.barrier is not None and step.barrier is not None:
            reached += self.barrier.moved(step.barrier, dual, primal).complementarity
            total_weight += self.barrier.weight.sum()
        gap = self.complementarity()
        level = (
            max(min(max((reached / gap) ** 2, 1e-3), 1) * gap, self.problem.gap_tolerance / 10) / total_weight
        )
        trust = min(primal, dual)
        products = np.outer(level * self.row_weight, self.column_weight) - trust * step.plan * step.price
        if self.barrier is None or step.barrier is None:
            return products, np.zeros(0)
        return products, level * self.barrier.weight - trust * step.barrier.slack * step.barrier.primal

    def _move(self, step: _Step) -> None:
        primal, dual = min(_TO_BOUNDARY * step.primal_length, 1), min(_TO_BOUNDARY * step.dual_length, 1)
        self.plan += primal * step.plan
        self.price += dual * step.price
        self.net_cost -= dual * step.reward
        self.potentials = self.potentials + dual * step.potentials
        if self.barrier is not None and step.barrier is not None:
            bounds = replace(self.barrier.bounds, budget=self.barrier.bounds.budget + primal * step.budget)
            self.barrier = replace(self.barrier.moved(step.barrier, dual, primal), bounds=bounds)
            self.problem = replace(self.problem, bounds=bounds)
