"""Dykstra's alternating Kullback-Leibler projections (Algorithm 1 of Zhou's thesis).

A sweep projects onto the source marginal, the target marginal and each pair's parity set in turn. The plan
is held as dual potentials in the log domain, and each set's potential is also Dykstra's correction for it.
Without a parity bound this is Sinkhorn's algorithm. Plain sweeps can number in the hundreds of thousands,
so they start at a high temperature and carry Nesterov's momentum, which is dropped whenever the dual
objective worsens. Convergence is still linear, and slow for small ε, so this engine serves as a cross-check
of the Newton engines.
"""

import numpy as np

from evenhand.solvers.base import Floats, Progress
from evenhand.solvers.transport.engines.gibbs import GibbsPlan
from evenhand.solvers.transport.engines.reduction import Bounds, Outcome, Reduced, share_done

# Work is counted in entries of the plan, with a charge for each pass that stands for Python's overhead.
_WORK_LIMIT = 1e10
_PASS_OVERHEAD = 50_000
_FIRST_TEMPERATURE = 0.25
_COOLING = 0.5
_COOLING_RESIDUAL = 1e-3
_ROUNDING = 1e-16


def solve_dykstra(problem: Reduced, progress: Progress) -> Outcome:
    """The entropic optimum, by cyclic Kullback-Leibler projections onto the marginals and the parity sets."""
    plan = GibbsPlan(problem)
    points, width = len(problem.target), problem.features.shape[1]
    # Under total repair it is enough to zero a basis of the contrasts, which is smaller than all pairs.
    directions = np.eye(width - 1) if problem.bounds is None else problem.pairs
    multipliers = np.zeros((points, len(directions)))
    plan.evaluate(np.zeros((points, width)), max(problem.epsilon, _FIRST_TEMPERATURE))
    pair_potentials = None if problem.bounds is None else multipliers

    limit = max(1, int(_WORK_LIMIT / ((problem.cost.size + _PASS_OVERHEAD) * (1 + len(directions)))))
    previous, previous_value, streak = (plan.potentials, multipliers.copy()), np.inf, 0
    for sweep in range(1, limit + 1):
        plan.balance()
        for index, direction in enumerate(directions):
            _project_on_parity(plan, direction, multipliers, index, problem.bounds)
        temperature = plan.temperature
        error = problem.error(plan.moments, plan.duals, pair_potentials)
        if sweep == limit or (temperature == problem.epsilon and error <= 1):
            break
        progress(max(share_done(error) if temperature == problem.epsilon else 0, sweep / limit))

        value = plan.value + (0 if problem.bounds is None else problem.bounds.price(multipliers))
        streak = streak + 1 if value <= previous_value + _ROUNDING else 0
        if (
            temperature > problem.epsilon
            and np.abs(plan.moments[:, 0] - problem.target).sum() < _COOLING_RESIDUAL
        ):
            temperature, streak, value = max(problem.epsilon, _COOLING * temperature), 0, np.inf
        momentum = streak / (streak + 3)
        reached = plan.potentials, multipliers.copy()
        multipliers += momentum * (multipliers - previous[1])
        plan.evaluate(plan.potentials + momentum * (plan.potentials - previous[0]), temperature)
        previous, previous_value = reached, value
    return Outcome(plan.into_transition(), plan.duals, pair_potentials, sweep)


def _project_on_parity(
    plan: GibbsPlan, direction: Floats, multipliers: Floats, index: int, bounds: Bounds | None
) -> None:
    """Update one pair's multipliers by a Newton step towards its projection, then restore the rows.

    The projection has no closed form, and solving it exactly would be wasted on a plan that is about to
    change. The step is taken at a fixed mass for each target point, so it does not undo that projection.
    """
    contrast = plan.features[:, 1:] @ direction
    mass, gap = plan.moments[:, 0], plan.moments[:, 1:] @ direction
    second_moment = plan.column_sums(contrast**2)
    stiffness = np.maximum(second_moment - gap**2 / mass, 1e-6 * second_moment + 1e-100) / plan.temperature
    # The quadratic model holds only while exponents change by about 1.
    trusted = plan.temperature / np.abs(contrast).max()
    current = multipliers[:, index]
    slope = gap / mass * plan.target
    step = _proximal_step(current, slope, stiffness, bounds)
    if np.abs(step).max() > trusted:
        step = _proximal_step(current, slope, stiffness * np.maximum(1, np.abs(step) / trusted), bounds)
        step *= trusted / max(trusted, np.abs(step).max())
    multipliers[:, index] += step
    plan.evaluate(
        plan.potentials + np.column_stack([-gap / mass * step, np.outer(step, direction)]), plan.temperature
    )


def _proximal_step(current: Floats, slope: Floats, stiffness: Floats, bounds: Bounds | None) -> Floats:
    """The Δ that minimises `slope·Δ + Σ stiffness Δ² / 2`, plus the price of the bound at `current + Δ`."""
    free = current - slope / stiffness
    if bounds is None:
        return free - current
    if not bounds.pooled:
        return np.sign(free) * np.maximum(np.abs(free) - bounds.budget[:, 0] / stiffness, 0) - current
    order = np.argsort(-np.abs(free))
    pressure = np.cumsum((stiffness * np.abs(free))[order]) - bounds.budget[0, 0]
    radius = max(float((pressure / np.cumsum(stiffness[order])).max()), 0.0)
    return free.clip(-radius, radius) - current
