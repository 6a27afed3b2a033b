"""The convex heart of the state-space engine: the best path for one G, under any objective."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.fitting.minimax import Response, minimise_largest
from evenhand.solvers.dynamics.fitting.smoother import Models, Smoothed, Smoother
from evenhand.solvers.dynamics.problem.objectives import ExtremeLosses, Losses, MeanLosses


@dataclass(frozen=True)
class Solution:
    """A feasible point with its cost, and the dual bound of `mixture`."""

    smoothed: Smoothed
    path: Floats
    objective: float
    lower_bound: float
    mixture: Floats


def solve_fixed(
    losses: Losses, model: Models, observation_weight: float | None, start: Floats | None = None
) -> Solution:
    """`model` is a batch of one. `start` is a guess at the mixture, such as the one for a nearby G."""
    if isinstance(losses, ExtremeLosses):
        return _solve_extremes(losses, model, observation_weight)
    count = len(losses.weight)
    mixture = np.full(count, 1 / count) if start is None else start
    if count > 1:
        mixture = minimise_largest(
            lambda trial: _respond(losses, model, observation_weight, trial), mixture
        ).mixture
    return _solve_blend(losses, model, observation_weight, mixture)[0]


def _solve_blend(
    losses: Losses, model: Models, observation_weight: float | None, mixture: Floats
) -> tuple[Solution, Smoother, Floats]:
    """Minimises a mixture of the losses. Also returns how far ν lets the path give under a unit force."""
    observed = losses.observed.size
    weight, target = losses.blend(mixture)
    weight = weight * observed
    # ν has a closed form, which leaves the smoother with the loss and ν's penalty as springs in series.
    give = np.zeros_like(weight) if observation_weight is None else 1 / (weight + observation_weight)
    smoother = Smoother(model, weight * (1 - weight * give))
    smoothed = smoother.smooth(target)
    noise = weight * give * (target - smoothed.output[0])
    path = smoothed.output[0] + noise
    values = (
        losses.each(path) + (smoothed.penalty[0] + (observation_weight or 0.0) * noise @ noise) / observed
    )
    return Solution(smoothed, path, float(values.max()), float(mixture @ values), mixture), smoother, give


def _respond(
    losses: MeanLosses, model: Models, observation_weight: float | None, mixture: Floats
) -> Response:
    solution, smoother, give = _solve_blend(losses, model, observation_weight, mixture)
    observed = losses.observed.size
    slopes = losses.slopes(solution.path)
    slopes = slopes - mixture @ slopes
    passed_on = slopes * (1 - observed * (mixture @ losses.weight) * give)
    curvature = passed_on @ smoother.deflection(passed_on.T)[0] + (slopes * give) @ slopes.T
    each = losses.each(solution.path)
    return Response(mixture, solution.path, each + solution.objective - each.max(), 2 * observed * curvature)


def _solve_extremes(losses: ExtremeLosses, model: Models, observation_weight: float | None) -> Solution:
    """A sparse quadratic programme in the states, input sizes, noises, and the half-width r of a tube."""
    periods, seen, order = losses.periods, losses.observed, model.order
    steps, stiffness, difference = periods - order, model.process_weight[0], model.difference[0]
    taps = np.concatenate([-model.coefficients[0, ::-1], [1.0]])
    dynamics = sparse.diags_array(list(taps), offsets=range(order + 1), shape=(steps, periods))
    own = np.concatenate([[1.0], np.full(periods - 1, 1 + difference)])
    output = sparse.diags_array([own, np.full(periods - 1, -difference)], offsets=[0, -1]).tocsr()[seen]
    # Inputs are solved for in the units of the state, which keeps the programme well scaled.
    unit = np.maximum(model.input_scale[0], 1.0)
    inputs = sparse.csr_array(model.inputs(order, periods)[0] / unit)
    noise = sparse.eye_array(seen.size, 0 if observation_weight is None else seen.size)
    width = sparse.csr_array(np.ones((seen.size, 1)))
    rows = sparse.block_array(
        [
            [dynamics, -inputs, -sparse.eye_array(steps), None, None],
            [output, None, None, noise, -width],
            [-output, None, None, -noise, -width],
        ],
        format="csc",
    )
    penalties = [np.zeros(periods), unit**-2, np.full(steps, stiffness)]
    penalties += [np.full(noise.shape[1], observation_weight or 0.0), np.array([float(seen.size)])]
    options = clarabel.DefaultSettings()
    options.verbose = False
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = 1e-11
    answer = clarabel.DefaultSolver(
        sparse.diags_array(2 * np.concatenate(penalties), format="csc"),
        np.zeros(rows.shape[1]),
        rows,
        np.concatenate([np.zeros(steps), losses.low, -losses.high]),
        [clarabel.ZeroConeT(steps), clarabel.NonnegativeConeT(2 * seen.size)],
        options,
    ).solve()

    # Cost and bound are both worked out afresh, so neither rests on the solver's own report.
    states, sizes, _, noises, _ = np.split(np.array(answer.x), np.cumsum([p.size for p in penalties[:-1]]))
    process_noise = dynamics @ states - inputs @ sizes
    penalty = stiffness * process_noise @ process_noise + np.sum((sizes / unit) ** 2)
    clean = states + difference * np.diff(states, prepend=states[0])
    smoothed = Smoothed(
        states[None], (sizes / unit)[None], clean[None], process_noise[None], np.array([penalty])
    )
    path = clean.copy()
    path[seen] += noise @ noises
    objective = (
        losses.each(path).max() + (penalty + (observation_weight or 0.0) * noises @ noises) / seen.size
    )
    mixture = np.maximum(np.array(answer.z[steps:]), 1e-300)
    mixture /= mixture.sum()
    bound = _solve_blend(losses, model, observation_weight, mixture)[0].lower_bound
    return Solution(smoothed, path, float(objective), bound, mixture)
