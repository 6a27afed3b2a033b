"""The form in which the engines see a repair problem, and the way back from it.

Empty points and pairs of groups that already meet the bound are removed, the remaining differences
between groups are written in a well-conditioned basis, and costs are brought to order one.
"""

import math
from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.transport.problem import MaxTV, PerBin, RepairProblem, pair_differences

# Each of these is well below the 1e-8 to which parity is promised.
_NEGLIGIBLE_MASS = 2e-10
_NEGLIGIBLE_DIFFERENCE = 1e-9
_SMALLEST_BOUND = 1e-11
_PARITY_TOLERANCE = 4e-9

_TARGET_TOLERANCE = 5e-8


@dataclass(frozen=True, eq=False)
class Bounds:
    """Inequalities on the gaps `moments[:, 1:] @ pairs.T` (m, p) between p pairs of groups.

    If `pooled`, each pair's absolute gaps sum to at most `budget` (1, 1). Otherwise each absolute gap
    is at most its entry of `budget` (m, 1).
    """

    pairs: Floats
    budget: Floats
    pooled: bool

    def total(self, values: Floats) -> Floats:
        """Sum (m, p) values over the entries that share a budget."""
        return values.sum(axis=0, keepdims=True) if self.pooled else values

    def price(self, multipliers: Floats) -> float:
        """The bound's term in the dual objective, for multipliers (m, p) of the gaps."""
        size = np.abs(multipliers)
        return float((self.budget * (size.max(axis=0) if self.pooled else size)).sum())


@dataclass(frozen=True, eq=False)
class Reduced:
    """A problem in a plan (n, m) whose row i sums to `mass[i]`, the most that any population has there.

    The moments `plan.T @ features` (m, R) must equal `target` in their first column. The other columns
    are contrasts between groups, held within `bounds`, or at zero if there are none. `features[:, 0]`
    is the share of a row's mass that is source mass, and only that share pays cost and entropy.
    An engine is done when the duality gap is under `gap_tolerance` and the constraints are met.
    """

    cost: Floats
    mass: Floats
    features: Floats
    target: Floats
    bounds: Bounds | None
    epsilon: float
    gap_tolerance: float
    pairs: Floats
    forbidden: Bools | None

    def infeasibility(self, moments: Floats) -> float:
        """The worst breach of a constraint, as a multiple of what an engine should leave at most."""
        gaps = np.abs(moments[:, 1:] @ self.pairs.T)
        excess = gaps.sum(axis=0) if self.bounds is None else self.bounds.total(gaps) - self.bounds.budget
        target_error = np.abs(moments[:, 0] - self.target).sum()
        return float(max(target_error / _TARGET_TOLERANCE, excess.max(initial=0) / _PARITY_TOLERANCE))

    def error(self, moments: Floats, potentials: Floats, pair_potentials: Floats | None) -> float:
        """Like `infeasibility`, with the duality gap of the plan that the potentials imply. Done at 1."""
        gap = np.vdot(potentials, moments) - potentials[:, 0] @ self.target
        if self.bounds is not None and pair_potentials is not None:
            gap += self.bounds.price(pair_potentials)
        return max(abs(float(gap)) / self.gap_tolerance, self.infeasibility(moments))


def share_done(error: float) -> float:
    """Progress, from an error that starts near 1e9 and falls geometrically to 1."""
    return 1 - math.log10(max(error, 1)) / 9 if error < 1e9 else 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an engine stopped: its transition, its duals for the moments (m, R) and for the gaps (m, p)."""

    transition: Floats
    potentials: Floats
    pair_potentials: Floats | None
    iterations: int


@dataclass(frozen=True, eq=False)
class Start:
    """A guess at the duals of an `Outcome`."""

    potentials: Floats
    pair_potentials: Floats


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers for the target mass (m) and for every pair's gaps (pairs, m), at the target `points`."""

    points: Ints
    target: Floats
    pairs: Floats


@dataclass(frozen=True, eq=False)
class Reduction:
    """A reduced problem with what is needed to restate its answer for the original."""

    problem: RepairProblem
    reduced: Reduced
    rows: Ints
    columns: Ints
    pairs: Ints
    contrasts_from_pairs: Floats
    cost_scale: float

    def transition(self, outcome: Outcome) -> Floats:
        """The transition on all points. A row with no mass goes to the nearest targets that have some."""
        cost, forbidden, transition = self.problem.cost, self.problem.forbidden, outcome.transition
        if transition.shape != cost.shape:
            transition = np.zeros(cost.shape)
            transition[np.ix_(self.rows, self.columns)] = outcome.transition
            empty = np.ix_(np.setdiff1d(np.arange(len(cost)), self.rows), self.columns)
            detour = cost[empty] - cost[empty].min(axis=1, keepdims=True)
            nearby = np.exp(-detour / self.problem.epsilon) * self.reduced.target
            transition[empty] = nearby / nearby.sum(axis=1, keepdims=True)
        return transition if forbidden is None else without_forbidden(transition, cost, forbidden)

    def duals(self, outcome: Outcome) -> Duals:
        groups = len(self.problem.group_mass)
        pairs = np.zeros((groups * (groups - 1) // 2, len(self.columns)))
        if outcome.pair_potentials is None:
            pairs[self.pairs] = (outcome.potentials[:, 1:] @ self.contrasts_from_pairs).T
        else:
            pairs[self.pairs] = outcome.pair_potentials.T
        return Duals(self.columns, self.cost_scale * outcome.potentials[:, 0], self.cost_scale * pairs)

    def start(self, duals: Duals) -> Start:
        """The duals of the same problem under another parity bound, as a guess for this one."""
        pair_potentials = duals.pairs[self.pairs].T / self.cost_scale
        potentials = np.column_stack([duals.target / self.cost_scale, pair_potentials @ self.reduced.pairs])
        return Start(potentials, pair_potentials)


def without_forbidden(transition: Floats, cost: Floats, forbidden: Bools) -> Floats:
    """Remove, in place, the trace that engines leave on forbidden moves.

    A row that has nothing else takes its cheapest permitted move, or failing that its cheapest.
    """
    transition[forbidden] = 0
    bare = np.flatnonzero(~(transition.sum(axis=1) > 0))
    transition[bare] = 0
    transition[bare, np.lexsort((cost[bare], forbidden[bare]))[:, 0]] = 1
    transition /= transition.sum(axis=1, keepdims=True)
    return transition


def reduce_problem(problem: RepairProblem) -> Reduction:
    """Presolve: drop the points without mass and the pairs whose bound cannot bind, and rescale."""
    columns = _carrying(problem.target_mass)
    target = problem.target_mass[columns] / problem.target_mass[columns].sum()
    differences = pair_differences(problem.group_mass)
    budget, pooled = _budget(problem, columns)
    # No map moves two groups further apart, so a pair that starts within the bound ends within it.
    reach = np.abs(differences).sum(axis=1) / (1 if pooled else 2)
    pairs = np.flatnonzero(reach > budget.min() + _NEGLIGIBLE_DIFFERENCE)
    differences = differences[pairs]

    mass = np.maximum(problem.source_mass, np.abs(differences).max(axis=0, initial=0))
    rows = _carrying(mass)
    source = problem.source_mass[rows] / problem.source_mass[rows].sum()
    mass = np.maximum(mass[rows], source)
    differences = differences[:, rows]
    differences -= differences.sum(axis=1, keepdims=True) * (mass / mass.sum())
    contrasts, pair_coordinates, contrasts_from_pairs = _contrast_basis(differences, mass)
    features = np.column_stack([source / mass, contrasts])

    bounds = None
    if contrasts.size and budget.max() > _SMALLEST_BOUND:
        bounds = Bounds(pair_coordinates, np.clip(budget, _SMALLEST_BOUND, 2), pooled)

    cost = problem.cost.take(rows, axis=0)
    if len(columns) < cost.shape[1]:
        cost = cost.take(columns, axis=1)
    cost -= cost.min(axis=1, keepdims=True)
    cost_scale = max(float(cost.max()), problem.epsilon)
    cost *= 1 / cost_scale
    # Seven decimals of the objective in the user's units, as far as double precision allows.
    gap_tolerance = min(max(2e-7 / cost_scale, 1e-9), 1e-7)
    epsilon = problem.epsilon / cost_scale
    forbidden = None if problem.forbidden is None else problem.forbidden[np.ix_(rows, columns)]
    reduced = Reduced(
        cost, mass, features, target, bounds, epsilon, gap_tolerance, pair_coordinates, forbidden
    )
    return Reduction(problem, reduced, rows, columns, pairs, contrasts_from_pairs, cost_scale)


def _carrying(mass: Floats) -> Ints:
    """The points that are left when the lightest, negligible even together, are removed."""
    order = np.argsort(mass, kind="stable")
    return np.sort(order[np.cumsum(mass[order]) > _NEGLIGIBLE_MASS])


def _budget(problem: RepairProblem, columns: Ints) -> tuple[Floats, bool]:
    match problem.parity:
        case MaxTV(limit):
            return np.full((1, 1), 2 * min(limit, 1.0)), True
        case PerBin(bound):
            return np.broadcast_to(bound, problem.target_mass.shape)[columns, None].astype(float), False
        case _:
            return np.full((1, 1), np.inf), True


def _contrast_basis(differences: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """Features (n, r), orthonormal under `mass`, that span the differences (p, n) per unit of mass.

    Also returns each pair's coordinates in that basis (p, r), and their pseudo-inverse (r, p).
    """
    root = np.sqrt(mass)
    left, strength, right = np.linalg.svd(differences / root, full_matrices=False)
    kept = strength * np.abs(left).max(axis=0, initial=0) * (np.abs(right) @ root) > _NEGLIGIBLE_DIFFERENCE
    left, strength = left[:, kept], strength[kept]
    contrasts = (right[kept] / root).T
    # A faint direction magnifies rounding, and a contrast that does not sum to zero cannot be repaired.
    contrasts -= mass @ contrasts / mass.sum()
    return contrasts, left * strength, (left / strength).T
