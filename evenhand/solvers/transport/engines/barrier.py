"""The parity inequalities, handled by a primal-dual interior-point method.

The multiplier ν of a gap is held within a radius r, at a price of `budget * r`: one radius for each
pair under a bound on total variation, one for each gap under a bound per bin. The slacks r - ν and
r + ν are complementary to two primal variables, whose difference is the gap and sum the budget.
Arrays are (m, p) for m target points and p pairs, with a leading axis of 2 for the two signs.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.engines.reduction import Bounds


@dataclass(frozen=True, eq=False)
class BarrierStep:
    """The barrier's part of a Newton direction."""

    multiplier: Floats
    slack: Floats
    primal: Floats


@dataclass(frozen=True, eq=False)
class Barrier:
    """A strictly interior point. On the central path, `slack * primal` is a multiple of `weight`."""

    bounds: Bounds
    weight: Floats
    multiplier: Floats
    slack: Floats
    primal: Floats

    @classmethod
    def centred(cls, bounds: Bounds, target: Floats, radius: float) -> "Barrier":
        shape = (2, len(target), len(bounds.pairs))
        share = (target[:, None] + 1 / len(target)) / 2 if bounds.pooled else 1.0
        primal = np.broadcast_to(bounds.budget * share / 2, shape)
        return cls(bounds, primal, np.zeros(shape[1:]), np.full(shape, radius), primal)

    @classmethod
    def around(
        cls, bounds: Bounds, target: Floats, multiplier: Floats, gaps: Floats, margin: float
    ) -> "Barrier":
        """A point just inside the multipliers and gaps of a nearby problem's solution."""
        weight = cls.centred(bounds, target, margin).weight
        size = np.abs(multiplier)
        radius = (size.max(axis=0) if bounds.pooled else size) + margin
        slack = np.array([radius - multiplier, radius + multiplier])
        primal = weight * margin / slack + np.maximum(np.array([-gaps, gaps]), 0) * (slack <= 2 * margin)
        return cls(bounds, weight, multiplier, slack, primal)

    @property
    def complementarity(self) -> float:
        """The part of the duality gap that the barrier causes."""
        return float(np.vdot(self.slack, self.primal))

    def moved(self, step: BarrierStep, dual_length: float, primal_length: float) -> "Barrier":
        return Barrier(
            self.bounds,
            self.weight,
            self.multiplier + dual_length * step.multiplier,
            self.slack + dual_length * step.slack,
            self.primal + primal_length * step.primal,
        )

    def projected(self, step: BarrierStep, length: float, keep: float) -> "Barrier":
        """Move by `length`, but let no slack or primal fall below `keep` times its value.

        Holding back only the entries that would cross lets all the others take the whole step.
        """
        multiplier = self.multiplier + length * step.multiplier
        slack = self.slack + length * step.slack
        if self.bounds.pooled:
            narrowing = np.minimum(1, _radius(slack) / _radius(self.slack))
            upper, lower = np.maximum(keep * narrowing * self.slack - slack, 0)
            multiplier += lower - upper
            slack += np.array([upper - lower, lower - upper])
        else:
            slack += np.maximum(keep * self.slack - slack, 0).max(axis=0)
        primal = np.maximum(self.primal + length * step.primal, keep * self.primal)
        return Barrier(self.bounds, self.weight, multiplier, slack, primal)

    def longest_projected_step(self, step: BarrierStep) -> float:
        """Projection cannot mend a pooled radius that is no longer positive."""
        if not self.bounds.pooled:
            return 1.0
        return min(1.0, 0.9 * longest_step(_radius(self.slack), _radius(step.slack)))

    def merit_slope(self, step: BarrierStep, products: Floats) -> float:
        """The derivative along `step` of `Σ budget * radius - Σ products * log(slack)`."""
        return self._price(step.slack) - float(np.vdot(products, step.slack / self.slack))

    def merit_change(self, moved: "Barrier", products: Floats) -> float:
        return self._price(moved.slack - self.slack) - float(
            np.vdot(products, np.log(moved.slack / self.slack))
        )

    def _price(self, slack: Floats) -> float:
        radius = _radius(slack) if self.bounds.pooled else (slack[0] + slack[1]) / 2
        return float((self.bounds.budget * radius).sum())


def _radius(slack: Floats) -> Floats:
    """Each pair's pooled radius, read off the first target point."""
    return (slack[0, :1] + slack[1, :1]) / 2


def longest_step(values: Floats, change: Floats) -> float:
    """How far positive `values` can follow `change` before one reaches zero."""
    return 1 / max(-float((change / values).min()), 1e-30)


class LinearisedBarrier:
    """The barrier's Newton equations, with all eliminated but the contrasts' potentials and pooled radii.

    After a step (Δy, Δr) the contrasts of target point j should be
    `rest_j - compliance_j Δy_j + border_j Δr`. Eliminating the pairs point by point keeps the linear
    system's size proportional to the number of groups, not to the number of pairs.
    """

    def __init__(self, barrier: Barrier) -> None:
        self._barrier = barrier
        bounds = barrier.bounds
        self._ratio = upper, lower = barrier.primal / barrier.slack
        self._stiffness = upper + lower
        self._lean = (upper - lower) / self._stiffness
        series = 4 * upper * lower / self._stiffness
        self._root = np.sqrt(self._stiffness if bounds.pooled else series)
        # Tight and slack pairs differ by many orders of magnitude, too many for normal equations.
        self._orthogonal, self._inverse_factor = _inverse_qr(bounds.pairs / self._root[:, :, None])
        self.compliance: Floats = self._inverse_factor @ self._inverse_factor.mT
        if bounds.pooled:
            pull = self._inverse_factor.mT @ (bounds.pairs.T * self._lean[:, None, :])
            self.border: Floats = self._inverse_factor @ pull
            flat = pull.reshape(-1, pull.shape[2])
            self.corner: Floats = np.diag(series.sum(axis=0)) + flat.T @ flat
        else:
            self.border = np.zeros((*self.compliance.shape[:2], 0))
            self.corner = np.zeros((0, 0))

    def demand(self, products: Floats) -> tuple[Floats, Floats]:
        """`rest` (m, r) and the radii's right-hand side, for a step to `slack * primal = products`."""
        bounds = self._barrier.bounds
        gap, surplus = self._aim(products)
        fit = np.einsum("jpr,jp->jr", self._orthogonal, gap / self._root)
        rest = -np.einsum("jsr,jr->js", self._inverse_factor, fit)
        if not bounds.pooled:
            return rest, np.zeros(0)
        return rest, surplus[0] - (self._lean * (gap + rest @ bounds.pairs.T)).sum(axis=0)

    def step(self, products: Floats, contrast_step: Floats, radius_step: Floats) -> BarrierStep:
        """Recover the eliminated variables from a solution of the linear system."""
        barrier = self._barrier
        gap, surplus = self._aim(products)
        multiplier = -gap / self._root**2
        if barrier.bounds.pooled:
            multiplier += self._lean * radius_step
        # With several pairs, a second pass removes the rounding of the first.
        for _ in range(min(len(barrier.bounds.pairs), 2)):
            missing = contrast_step - multiplier @ barrier.bounds.pairs
            scaled = np.einsum("jsr,js->jr", self._inverse_factor, missing)
            multiplier += np.einsum("jpr,jr->jp", self._orthogonal, scaled) / self._root
        if not barrier.bounds.pooled:
            radius_step = surplus / self._stiffness + self._lean * multiplier
        slack = np.array([radius_step - multiplier, radius_step + multiplier])
        primal = products / barrier.slack - barrier.primal - self._ratio * slack
        return BarrierStep(multiplier, slack, primal)

    def _aim(self, products: Floats) -> tuple[Floats, Floats]:
        """The gaps that the allowances would imply if no slack moved, and their surplus over the budget."""
        bounds = self._barrier.bounds
        upper, lower = products / self._barrier.slack
        surplus = bounds.total(upper + lower) - bounds.budget
        return (upper - lower if bounds.pooled else upper - lower - self._lean * surplus), surplus


def _inverse_qr(matrices: Floats) -> tuple[Floats, Floats]:
    """Q and the inverse of R for a stack of tall matrices."""
    if matrices.shape[2] == 1:
        length = np.sqrt((matrices**2).sum(axis=1, keepdims=True))
        return matrices / length, 1 / length
    orthogonal, triangular = np.linalg.qr(matrices)
    return orthogonal, np.linalg.inv(triangular)
