"""Lower bounds for the state-space engine, each with the problem that it is a bound for."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.fitting.smoother import Models
from evenhand.solvers.dynamics.problem.objectives import Losses, MeanLosses
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.problem.system import Certificate, SystemFit
from evenhand.solvers.moments import Alphabet, Hierarchy, Polynomial, Problem, build, plan, solve

MAX_CERTIFIED_PERIODS = 400
_ACCURACY = 1e-3
_SETTINGS = "with the weights and inputs that were used. It says nothing of accuracy on new data."


def certify_preset(fit: SystemFit, reason: str | None = None) -> Certificate:
    statement = f"The dual bound over all paths for this one G, {_SETTINGS}"
    return Certificate.checked(fit.objective, fit.convex_bound, "given_transition", statement, reason)


def certify_searched(losses: Losses, fit: SystemFit, model: Models, settings: Settings) -> Certificate:
    """A bound over every G where a relaxation gives one, and otherwise the bound for the G that was found."""
    local = "G came from a local search, and a better one may exist: "
    if model.order > 1 or model.season > 1 or model.difference[0] != 0:
        return certify_preset(
            fit, local + "all G are bounded only at order 1, with no season or differencing."
        )
    if losses.periods > MAX_CERTIFIED_PERIODS:
        return certify_preset(fit, local + f"all G are bounded only up to {MAX_CERTIFIED_PERIODS} periods.")
    bounds = []
    # A bound for a lower process weight holds too. Past the square of the periods, more weight changes the
    # optimum little, and costs the solver digits.
    for weight in sorted({min(float(model.process_weight[0]), cap * losses.periods**2) for cap in (5, 200)}):
        if (bound := first_order_bound(losses, weight, settings, fit)) is not None:
            bounds.append(bound)
            if bound >= (1 - _ACCURACY) * fit.objective:
                break
    if not bounds:
        return certify_preset(fit, local + "the relaxation over all G gave no certified bound.")
    statement = (
        f"A sparse moment relaxation's bound over all paths and every G of order 1 with "
        f"|G| ≤ {settings.radius:g}, {_SETTINGS}"
    )
    return Certificate.checked(fit.objective, max(bounds), "all_transitions", statement)


def loss_polynomials(losses: Losses, distance: Callable[[int, float], Polynomial]) -> Sequence[Polynomial]:
    """Each loss as a polynomial, given the squared distance of a period's path from a value."""
    if isinstance(losses, MeanLosses):
        return [
            Polynomial.sum(
                float(weight[t]) * distance(int(t), float(target[t])) for t in np.flatnonzero(weight)
            )
            + float(constant)
            for weight, target, constant in zip(losses.weight, losses.target, losses.constant, strict=True)
        ]
    return [
        distance(int(period), float(value))
        for edge in (losses.low, losses.high)
        for period, value in zip(losses.observed, edge, strict=True)
    ]


def first_order_bound(
    losses: Losses, process_weight: float, settings: Settings, fit: SystemFit
) -> float | None:
    """The second-order relaxation on the cliques {G, intercept, θ_{t-1}, θ_t}, or None if not certified.

    The letters are scaled departures from the fit, and the objective is scaled to about one. That changes
    nothing in the relaxation, and keeps it well conditioned whatever the process weight. Only what
    costs less than the fit can matter, and that lies in a box, over which the solver's residual is paid for.
    """
    observed, unit = losses.observed.size, max(fit.objective, 1e-9)
    letters = Alphabet()
    transition, intercept, excess = letters.scalars(3)
    moves = letters.scalars(losses.periods)
    reach = float(np.sqrt(min(unit, 1.0)))
    states = _departures(fit.output, moves, reach)
    shocks = (after - transition * before - intercept for before, after in pairwise(states))
    penalty = process_weight / observed * Polynomial.sum(shock**2 for shock in shocks)
    bases: list[list[Polynomial | int]] = [
        [
            1,
            transition,
            intercept,
            a,
            b,
            transition**2,
            transition * intercept,
            transition * a,
            transition * b,
        ]
        for a, b in pairwise(moves)
    ]
    stray, slip, level = _strays(losses, process_weight, settings, fit, unit)
    within = {move.word[0]: (-each / reach, each / reach) for move, each in zip(moves, stray, strict=True)}
    within |= {intercept.word[0]: (-level, level), excess.word[0]: (0.0, 1.0)}
    path = states
    if settings.observation_weight is not None:
        slips = letters.scalars(losses.periods)
        noises = _departures(fit.path - fit.output, slips, reach)
        path = [state + noise for state, noise in zip(states, noises, strict=True)]
        penalty += settings.observation_weight / observed * Polynomial.sum(noise**2 for noise in noises)
        bases += [[1, *pair] for pair in zip(moves, slips, strict=True)]
        within |= {each.word[0]: (-slip / reach, slip / reach) for each in slips}

    each = loss_polynomials(losses, lambda period, value: (path[period] - value) ** 2)
    problem = Problem(
        objective=excess + penalty * (1 / unit),
        inequalities=[settings.radius**2 - transition**2],
        moment_inequalities=[excess - loss * (1 / unit) for loss in each],
    )
    relaxation = build(plan(problem, Hierarchy(bases=bases)))
    solution = solve(relaxation, "clarabel", within=within, accuracy=_ACCURACY)
    return min(solution.bound, 1.0) * unit if solution.certified and solution.bound is not None else None


def _strays(
    losses: Losses, process_weight: float, settings: Settings, fit: SystemFit, cost: float
) -> tuple[list[float], float, float]:
    """At this cost or less: how far each state and any ν can be from the fit's, and the intercept from 0.

    Every term of the cost is a square, so none of them exceeds it.
    """
    cost *= 1 + 1e-6
    seen = losses.observed
    shock = np.sqrt(cost * seen.size / process_weight)
    noise = (
        0.0
        if settings.observation_weight is None
        else np.sqrt(cost * seen.size / settings.observation_weight)
    )
    stray = np.full(losses.periods, np.inf)
    if isinstance(losses, MeanLosses):
        with np.errstate(divide="ignore"):
            room = np.sqrt(np.maximum(cost - losses.constant, 1e-6 * cost)[:, None] / losses.weight)
        stray = (np.abs(losses.target - fit.output) + room).min(axis=0) + noise
    else:
        stray[seen] = np.abs(losses.low - fit.output[seen]) + np.sqrt(cost) + noise
    size = np.abs(fit.output) + stray
    # The intercept is θ_t - G θ_{t-1} - ω_t, and then bounds the states that nobody observed.
    intercept = float(np.min(size[1:] + settings.radius * size[:-1] + shock))
    for period in 1 + np.flatnonzero(np.isinf(size[1:])):
        size[period] = settings.radius * size[period - 1] + intercept + shock
        stray[period] = size[period] + abs(fit.output[period])
    return stray.tolist(), float(noise + np.abs(fit.path - fit.output).max()), intercept


def _departures(centres: Floats, letters: Sequence[Polynomial], reach: float) -> list[Polynomial]:
    return [float(centre) + reach * letter for centre, letter in zip(centres, letters, strict=True)]
