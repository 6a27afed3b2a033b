"""The repair problem: entropic optimal transport under a bound on how far groups may end apart.

With source P, target Q and a row-stochastic transition W, the coupling is γ = diag(P) W and group s
ends at W'P_s. The problem is to minimise `<C, γ> + ε Σ γ (log γ - 1)` subject to W'P = Q and to a
parity bound on W'(P_s - P_t) for every pair of groups. Sending every row to Q meets any bound, so it
is always feasible, unless some moves are forbidden. See Q. Zhou, "Optimisation Strategies for Ensuring
Fairness in Machine Learning: With and Without Demographics", PhD thesis, Imperial College London, 2024,
chapter 5.
"""

import math
from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Bools, Floats, InvalidProblem

_SUM_TOLERANCE = 1e-6
_LARGEST_MAGNITUDE = 1e100


@dataclass(frozen=True, eq=False)
class PerBin:
    """No two groups differ by more than `bound` (Λ) at any target point. One number, or one a point."""

    bound: float | Floats

    def __post_init__(self) -> None:
        bound = np.asarray(self.bound, dtype=np.float64)
        if bound.ndim > 1 or not np.all(np.isfinite(bound)) or np.any(bound < 0):
            raise InvalidProblem("per_bin must be a finite number of at least 0, or a list of them.")


@dataclass(frozen=True)
class MaxTV:
    """No two groups end further apart than `limit` in total variation. A limit of 0 is total repair."""

    limit: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.limit) or self.limit < 0:
            raise InvalidProblem("max_tv must be a finite number of at least 0.")


Parity = PerBin | MaxTV | None


@dataclass(frozen=True, eq=False)
class RepairProblem:
    """Cost C (n, m), source P (n), target Q (m), groups P_s (K, n), the parity bound and ε.

    Each mass vector sums to 1 and may hold zeros. The source need not be a mixture of the groups, but
    only the source is charged for moving: people at a point with no source mass move for free.
    Nobody may make a move that is `forbidden` (n, m).
    """

    cost: Floats
    source_mass: Floats
    target_mass: Floats
    group_mass: Floats
    parity: Parity
    epsilon: float
    forbidden: Bools | None = None

    def __post_init__(self) -> None:
        cost = np.ascontiguousarray(self.cost, dtype=np.float64)
        if cost.ndim != 2 or cost.size == 0:
            raise InvalidProblem("The cost needs a row for each source point and a column for each target.")
        if not (cost.min() >= -_LARGEST_MAGNITUDE and cost.max() <= _LARGEST_MAGNITUDE):
            raise InvalidProblem(
                f"Costs must be finite and at most {_LARGEST_MAGNITUDE:g}. Rescale the features or weights."
            )
        if not 1 / _LARGEST_MAGNITUDE <= self.epsilon <= _LARGEST_MAGNITUDE:
            raise InvalidProblem(
                f"epsilon must lie between {1 / _LARGEST_MAGNITUDE:g} and {_LARGEST_MAGNITUDE:g}."
            )
        rows, columns = cost.shape
        if np.ndim(self.group_mass) != 2 or len(self.group_mass) < 2:
            raise InvalidProblem("Repair needs the masses of at least two groups.")
        if isinstance(self.parity, PerBin) and np.shape(self.parity.bound) not in ((), (columns,)):
            raise InvalidProblem(
                f"per_bin lists {np.size(self.parity.bound)} bounds for {columns} target points. "
                "Give one for each point, or a single number."
            )
        if self.forbidden is not None and self.forbidden.shape != cost.shape:
            raise InvalidProblem("The forbidden moves need the shape of the cost.")
        object.__setattr__(self, "cost", cost)
        for name, shape in (
            ("source_mass", (rows,)),
            ("target_mass", (columns,)),
            ("group_mass", (len(self.group_mass), rows)),
        ):
            object.__setattr__(self, name, as_distribution(getattr(self, name), shape, name))


def as_distribution(values: Floats, shape: tuple[int, ...], name: str) -> Floats:
    """Check that `values` holds distributions along its last axis, and remove rounding from their sums."""
    mass = np.asarray(values, dtype=np.float64)
    if mass.shape != shape:
        raise InvalidProblem(f"{name} has shape {mass.shape}, but {shape} is needed.")
    if not np.all(np.isfinite(mass)) or np.any(mass < 0):
        raise InvalidProblem(f"{name} must be finite and not negative.")
    total = mass.sum(axis=-1, keepdims=True)
    if np.any(np.abs(total - 1) > _SUM_TOLERANCE):
        raise InvalidProblem(f"{name} must sum to 1.")
    return mass / total


def pair_differences(by_group: Floats) -> Floats:
    """Row s minus row t for every pair s < t, in the order of `numpy.triu_indices`."""
    first, second = np.triu_indices(len(by_group), 1)
    return by_group[first] - by_group[second]
