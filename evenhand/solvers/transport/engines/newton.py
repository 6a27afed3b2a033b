"""Newton's method on the dual: the fast path.

The temperature falls to ε along the tangent of the path of optima, while the barrier on the parity bound
is lowered in step with the residual. Temperatures are in units of the largest cost.
"""

import math

import numpy as np

from evenhand.solvers.base import Floats, Progress
from evenhand.solvers.transport.engines.barrier import Barrier, BarrierStep, LinearisedBarrier
from evenhand.solvers.transport.engines.gibbs import GibbsPlan
from evenhand.solvers.transport.engines.krylov import conjugate_gradients, iterations_worth_a_factorisation
from evenhand.solvers.transport.engines.reduction import Outcome, Reduced, Start, share_done
from evenhand.solvers.transport.engines.system import NewtonSystem, factorise

_MAX_ITERATIONS = 100
_MAX_HALVINGS = 20
_LEAST_ENTROPY_WEIGHT = 1e-7

_FIRST_TEMPERATURE = 0.15
_COOLING = 0.25
_RESIDUAL_TO_COOL = 0.2
_RESIDUAL_AFTER_COOLING = 0.4
_RESIDUAL_TO_BALANCE = 3e-3

_WARM_MARGIN = 0.5
_GAP_PER_RESIDUAL = 0.1
_FASTEST_GAP_FALL = 0.02
_SLACK_KEPT = 0.03

_DAMPING = 0.003
_SUFFICIENT_DECREASE = 0.25
_FEWEST_KRYLOV_ITERATIONS = 12


def suits_newton(problem: Reduced) -> bool:
    """False where some row has so little entropy that the dual is all but piecewise linear."""
    return bool(problem.epsilon * problem.features[:, 0].min() > _LEAST_ENTROPY_WEIGHT)


def solve_newton(problem: Reduced, progress: Progress, start: Start | None = None) -> Outcome:
    """The entropic optimum, by Newton's method on the dual with ε-scaling, from `start` if it is given."""
    search = _Search(problem, start)
    iterations = 0
    while iterations < _MAX_ITERATIONS and (error := search.error()) > 1:
        progress(share_done(error))
        iterations += 1
        try:
            if not search.advance():
                break
        except np.linalg.LinAlgError:
            break
    return Outcome(search.plan.into_transition(), search.plan.duals, search.multiplier, iterations)


class _Search:
    def __init__(self, problem: Reduced, start: Start | None) -> None:
        self.problem = problem
        self.plan = plan = GibbsPlan(problem)
        self._barrier: Barrier | None = None
        self._caution = 1.0
        width = plan.features.shape[1]
        self._krylov_limit = iterations_worth_a_factorisation(len(problem.mass), len(problem.target), width)
        if start is None:
            plan.evaluate(np.zeros((len(problem.target), width)), max(problem.epsilon, _FIRST_TEMPERATURE))
        else:
            plan.resume(start.potentials, problem.epsilon)
        if problem.bounds is not None and start is None:
            self._barrier = Barrier.centred(problem.bounds, problem.target, plan.temperature)
        elif problem.bounds is not None and start is not None:
            gaps, margin = plan.moments[:, 1:] @ problem.pairs.T, _WARM_MARGIN * problem.epsilon
            self._barrier = Barrier.around(
                problem.bounds, problem.target, start.pair_potentials, gaps, margin
            )

    @property
    def multiplier(self) -> Floats | None:
        return None if self._barrier is None else self._barrier.multiplier

    def error(self) -> float:
        if self.plan.temperature > self.problem.epsilon:
            return math.inf
        return self.problem.error(self.plan.moments, self.plan.duals, self.multiplier)

    def advance(self) -> bool:
        """Take one step. False if no length of it makes progress."""
        problem, plan, barrier = self.problem, self.plan, self._barrier
        if self._target_residual() > _RESIDUAL_TO_BALANCE:
            plan.balance()
        residual = self._residual()
        gradient = plan.moments.copy()
        gradient[:, 0] -= problem.target
        right_side = -gradient
        cooler = self._next_temperature(residual)
        if is_cooling := cooler < plan.temperature:
            right_side -= (1 - cooler / plan.temperature) * plan.cooling_drift()
        if barrier is None:
            step, _ = self._direction(right_side, np.zeros(0), None, residual, is_cooling)
            return self._move(step, float(np.vdot(gradient, step)), cooler, None, np.zeros(0))

        gap = barrier.complementarity
        goal = min(gap, _GAP_PER_RESIDUAL * cooler * residual)
        goal = max(goal, gap * _FASTEST_GAP_FALL, problem.gap_tolerance / 4)
        products = barrier.weight * (goal / barrier.weight.sum())
        linear = LinearisedBarrier(barrier)
        rest, radii = linear.demand(products)
        right_side[:, 1:] += rest
        step, radius_step = self._direction(right_side, radii, linear, residual, is_cooling)
        barrier_step = linear.step(products, step[:, 1:], radius_step)
        slope = float(np.vdot(gradient, step)) + barrier.merit_slope(barrier_step, products)
        return self._move(step, slope, cooler, barrier_step, products)

    def _target_residual(self) -> float:
        return float(np.abs(self.plan.moments[:, 0] - self.problem.target).sum())

    def _residual(self) -> float:
        gaps = self.plan.moments[:, 1:]
        if self._barrier is not None:
            gaps = gaps @ self.problem.pairs.T + self._barrier.primal[0] - self._barrier.primal[1]
        return self._target_residual() + float(np.abs(gaps).sum(axis=0).max(initial=0))

    def _next_temperature(self, residual: float) -> float:
        """Equal ratios from here to ε, each about `_COOLING`."""
        temperature, epsilon = self.plan.temperature, self.problem.epsilon
        if temperature == epsilon or residual >= _RESIDUAL_TO_COOL:
            return temperature
        stages = math.ceil(math.log(epsilon / temperature, _COOLING) - 0.2)
        return epsilon if stages <= 1 else temperature * (epsilon / temperature) ** (1 / stages)

    def _direction(
        self,
        right_side: Floats,
        radii: Floats,
        linear: LinearisedBarrier | None,
        residual: float,
        is_cooling: bool,
    ) -> tuple[Floats, Floats]:
        """Conjugate gradients in single precision for as long as they beat a factorisation in double."""
        plan, caution = self.plan, self._caution * residual
        is_iterative = self._krylov_limit >= _FEWEST_KRYLOV_ITERATIONS
        curvature = plan.curvature(min(caution, 1), np.float32 if is_iterative else np.float64)
        damping = plan.target / plan.temperature * (_DAMPING * caution + 1e-12)
        system = NewtonSystem(curvature, plan.features, linear, damping)
        packed = np.concatenate([right_side.ravel(), radii])
        if not is_iterative:
            return system.split(factorise(system).solve(packed))
        tolerance = 0.005 if is_cooling else max(1e-9, residual * min(0.1, math.sqrt(residual)))
        solution, is_reached = conjugate_gradients(system, packed, tolerance, self._krylov_limit * 3 // 2)
        if not is_reached:
            self._krylov_limit = 0
        return system.split(solution)

    def _move(
        self, step: Floats, slope: float, cooler: float, barrier_step: BarrierStep | None, products: Floats
    ) -> bool:
        """Backtrack on the merit function, or while cooling, which changes that function, on the residual."""
        plan, barrier = self.plan, self._barrier
        origin, value, temperature = plan.potentials, plan.value, plan.temperature
        longest = barrier.longest_projected_step(barrier_step) if barrier and barrier_step else 1.0
        for halvings in range(_MAX_HALVINGS):
            length = longest / 2**halvings
            potentials, change = origin + length * step, 0.0
            if barrier and barrier_step:
                self._barrier = barrier.projected(barrier_step, length, _SLACK_KEPT)
                potentials[:, 1:] = self._barrier.multiplier @ self.problem.pairs
                change = barrier.merit_change(self._barrier, products)
            plan.evaluate(potentials, cooler + (1 - length) * (temperature - cooler))
            if cooler < temperature:
                is_accepted = self._target_residual() < _RESIDUAL_AFTER_COOLING
            else:
                is_accepted = change + plan.value - value <= _SUFFICIENT_DECREASE * length * slope + 1e-14
            if is_accepted:
                self._caution = self._caution * 4 if halvings else max(1, self._caution / 2)
                return True
        return False
