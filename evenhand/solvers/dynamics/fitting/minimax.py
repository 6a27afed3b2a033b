"""Minimise the largest of several convex quadratics, by Newton's method on their mixture.

For proportions μ on the simplex, d(μ) = min_x Σ μ_k f_k(x) is concave, its gradient is f(x(μ)), and its
maximum is the min-max value. Every μ gives a lower bound and every x an upper one, so the gap is known.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats

_GAP = 1e-10
_STEPS = 100


@dataclass(frozen=True)
class Response:
    """The best x for one mixture, the value of each f_k there, and minus the Hessian of d."""

    mixture: Floats
    point: Floats
    values: Floats
    curvature: Floats

    @property
    def lower_bound(self) -> float:
        return float(self.mixture @ self.values)

    @property
    def gap(self) -> float:
        return float(self.values.max()) - self.lower_bound


def minimise_largest(respond: Callable[[Floats], Response], start: Floats) -> Response:
    """Ascends from the mixture `start` until the gap closes or rounding stops the ascent."""
    current = respond(start)
    damping = 1e-3
    for _ in range(_STEPS):
        size = float(current.values.max())
        if current.gap <= _GAP * size + 1e-18 or damping > 1e8:
            break
        # Damping in proportion to the gap copes with more losses than x has dimensions, yet fades at the end.
        floor = damping * current.gap + 1e-13 * np.trace(current.curvature)
        curvature = current.curvature + floor * np.eye(start.size)
        trial = respond(_newton_mixture(curvature, current.values - size, current.mixture))
        rise = trial.lower_bound - current.lower_bound
        if rise > 1e-14 * size or (rise > -1e-11 * size and trial.gap < current.gap):
            current, damping = trial, max(damping / 10, 1e-6)
        else:
            damping = max(damping * 10, 0.1)
    return current


def _newton_mixture(curvature: Floats, gradient: Floats, centre: Floats) -> Floats:
    """Maximises g·s - s'Hs/2 over steps s that keep `centre` + s on the simplex, by an active set."""
    mixture, free = centre.copy(), centre > 0
    for _ in range(4 * centre.size + 10):
        slope = gradient - curvature @ (mixture - centre)
        both = np.column_stack([slope[free] - slope[free].mean(), np.ones(free.sum())])
        ascent, balance = np.linalg.solve(curvature[np.ix_(free, free)], both).T
        step = np.zeros_like(mixture)
        step[free] = ascent - balance * ascent.sum() / balance.sum()
        room = np.divide(mixture, -step, out=np.full_like(step, np.inf), where=step < -1e-300)
        blocking = int(room.argmin())
        mixture = np.maximum(mixture + min(room[blocking], 1.0) * step, 0.0)
        if room[blocking] < 1:
            mixture[blocking], free[blocking] = 0.0, False
            continue
        slope = gradient - curvature @ (mixture - centre)
        entering = int(np.where(free, -np.inf, slope).argmax())
        if free.all() or slope[entering] <= slope[free].max():
            break
        free[entering] = True
    return mixture / mixture.sum()
