"""One autoregression shared by all trajectories, fitted to their one-step errors under a fair objective."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.dynamics.fitting.minimax import Response, minimise_largest
from evenhand.solvers.dynamics.fitting.transitions import spectral_radius, within_radius
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import Observations
from evenhand.solvers.dynamics.problem.settings import MAX_ORDER, Settings, Task
from evenhand.solvers.dynamics.problem.system import SolveFailed

_PER_COEFFICIENT = 6
"""The observations that a fit needs for each coefficient."""


def has_history(observations: Observations, order: int) -> Bools:
    """Whether each observation follows `order` unbroken periods of its own trajectory."""
    complete = np.zeros(observations.value.size, bool)
    complete[order:] = (observations.trajectory[order:] == observations.trajectory[:-order]) & (
        observations.period[order:] - observations.period[:-order] == order
    )
    return complete


@dataclass(frozen=True)
class Windows:
    """Observations sorted by group. A design row is a one and then the values before, latest first."""

    targets: Observations
    design: Floats

    @classmethod
    def of(cls, observations: Observations, order: int) -> "Windows":
        rows = np.flatnonzero(has_history(observations, order))
        rows = rows[np.argsort(observations.group[rows], kind="stable")]
        design = np.ones((rows.size, order + 1), order="F")
        for lag in range(1, order + 1):
            design[:, lag] = observations.value[rows - lag]
        return cls(observations.take(rows), design)

    def take(self, keep: Bools) -> "Windows":
        return Windows(self.targets.take(keep), self.design[keep])

    @cached_property
    def shares(self) -> Floats:
        """Weights that treat a group's trajectories alike, and sum to one in each group."""
        weight = 1 / np.bincount(self.targets.trajectory)[self.targets.trajectory]
        return weight / np.bincount(self.targets.group, weight)[self.targets.group]

    def products(self, objective: Objective) -> Floats:
        """For each loss, the weighted second moments of the design with the value as a last column."""
        rows = np.column_stack([self.design, self.targets.value])
        if objective == "pooled":
            return (rows.T @ rows)[None] / len(rows)
        rows *= np.sqrt(self.shares)[:, None]
        return np.array([part.T @ part for part in np.split(rows, self._group_starts)])

    @property
    def _group_starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.targets.group)) + 1

    @cached_property
    def groups(self) -> Ints:
        return np.unique(self.targets.group)

    @cached_property
    def own_fits(self) -> Floats:
        """The least-squares coefficients of each of `groups` alone."""
        return np.array([least_largest_mean(own[None])[0] for own in self.products("subgroup")])

    @cached_property
    def unavoidable_losses(self) -> Floats:
        """The loss of each of `groups` under its own fit, which no shared autoregression can lower."""
        own = self.own_fits[np.searchsorted(self.groups, self.targets.group)]
        return self._by_group((self.targets.value - (self.design * own).sum(axis=1)) ** 2)

    def _by_group(self, squares: Floats) -> Floats:
        return totals_by(self.targets.group, self.shares * squares)[self.groups]

    def baselines(self, objective: Objective) -> Floats | float:
        """What the objective takes off each group's loss."""
        return self.unavoidable_losses if objective == "regret" else 0.0

    def errors(self, coefficients: Floats) -> Floats:
        return self.targets.value - self.design @ coefficients

    def worst(self, coefficients: Floats, objective: Objective) -> float:
        squares = self.errors(coefficients) ** 2
        if objective in ("subgroup", "regret"):
            return float((self._by_group(squares) - self.baselines(objective)).max())
        return float(squares.max() if objective == "instant" else squares.mean())


def fit_autoregression(windows: Windows, objective: Objective, radius: float) -> tuple[Floats, float]:
    """The intercept and coefficients, and a lower bound that holds whatever the spectral radius."""
    coefficients, bound = _minimise(windows, objective, windows.baselines(objective))
    slopes = within_radius(coefficients[None, 1:], radius)[0]
    return (
        coefficients
        if np.array_equal(slopes, coefficients[1:])
        else _with_slopes(windows, objective, slopes)[0]
    ), bound


def _with_slopes(windows: Windows, objective: Objective, slopes: Floats) -> tuple[Floats, float]:
    """The best intercept for these coefficients, followed by them, and its lower bound."""
    targets = windows.targets
    left = Observations(
        targets.trajectory, targets.group, targets.period, windows.errors(np.append(0.0, slopes))
    )
    intercept, bound = _minimise(
        Windows(left, windows.design[:, :1]), objective, windows.baselines(objective)
    )
    return np.concatenate([intercept, slopes]), bound


def _minimise(windows: Windows, objective: Objective, baselines: Floats | float) -> tuple[Floats, float]:
    if objective == "instant":
        return _least_largest_error(windows)
    products = windows.products(objective)
    products[:, -1, -1] -= baselines
    return least_largest_mean(products)


def least_largest_mean(products: Floats) -> tuple[Floats, float]:
    """Minimises the largest of the mean squared errors with these second moments."""
    ridge = 1e-12 * np.eye(products.shape[1] - 1)

    def respond(mixture: Floats) -> Response:
        blend = np.tensordot(mixture, products, 1)
        normal = blend[:-1, :-1] + ridge * (1 + abs(np.trace(blend)))
        point = np.linalg.solve(normal, blend[:-1, -1])
        residual = np.append(point, -1.0)
        pulls = products @ residual
        return Response(
            mixture, point, pulls @ residual, 2 * pulls[:, :-1] @ np.linalg.solve(normal, pulls[:, :-1].T)
        )

    best = minimise_largest(respond, np.full(len(products), 1 / len(products)))
    return best.point, best.lower_bound


def _least_largest_error(windows: Windows) -> tuple[Floats, float]:
    """Chebyshev regression: a linear programme, on a working set that grows by the worst errors."""
    size = windows.design.shape[1]
    coefficients = least_largest_mean(windows.products("pooled"))[0]
    working, width = np.zeros(len(windows.design), bool), 0.0
    while True:
        outside = np.where(working, 0.0, np.abs(windows.errors(coefficients)))
        if outside.max() <= width + 1e-9:
            return coefficients, width**2
        working[np.argsort(outside)[-20 * size :]] = True
        design, values = windows.design[working], windows.targets.value[working]
        rows = np.column_stack([np.vstack([design, -design]), -np.ones(2 * len(design))])
        answer = linprog(np.eye(size + 1)[-1], rows, np.concatenate([values, -values]), bounds=(None, None))
        if not answer.success:
            raise SolveFailed("The instant autoregression could not be solved. Try the subgroup objective.")
        coefficients, width = answer.x[:-1], float(answer.x[-1])


def choose_order(observations: Observations, longest: int, season: int) -> int:
    """The lowest order whose pooled loss is within 1% of the best, by rolling-origin validation."""
    enough = 0.4 * has_history(observations, 1).sum()
    orders = [
        order
        for order in sorted({1, 2, 3, 4, season, season + 1})
        if order <= longest
        and has_history(observations, order).sum() >= max(enough, _PER_COEFFICIENT * (order + 1))
    ]
    if len(orders) < 2:
        return 1
    # All orders are judged on the same observations.
    windows = Windows.of(observations, orders[-1])
    period = windows.targets.period
    edges = np.unique(np.append(np.quantile(period, [0.5, 0.67, 0.84], method="higher"), period.max() + 1))
    losses = np.zeros(len(orders))
    for origin, end in pairwise(edges):
        if origin == period.min():
            continue
        past = windows.take(period < origin).products("pooled")
        held = windows.take((period >= origin) & (period < end)).products("pooled")
        for index, order in enumerate(orders):
            used = np.append(np.arange(order + 1), -1)
            residual = np.append(least_largest_mean(past[:, used][..., used])[0], -1.0)
            losses[index] += (held[:, used][..., used] @ residual @ residual).max()
    return orders[int(np.argmax(losses <= 1.01 * losses.min() + 1e-10))]


@dataclass(frozen=True)
class Autoregression:
    """A minimax fit of x_t = c + Σ_i a_i x_{t-i}, with the dual bound on its objective."""

    windows: Windows
    objective: Objective
    coefficients: Floats
    """The intercept, and then one for each lag."""
    lower_bound: float

    @classmethod
    def fit(cls, windows: Windows, objective: Objective, settings: Settings) -> "Autoregression":
        if settings.coefficients is not None:
            return cls(windows, objective, *_with_slopes(windows, objective, np.array(settings.coefficients)))
        return cls(windows, objective, *fit_autoregression(windows, objective, settings.radius))


@dataclass(frozen=True)
class Autoregressions:
    """The fits that the ensemble chooses between. All have the order that the pooled objective chose."""

    fair: Autoregression
    pooled: Autoregression

    @classmethod
    def fit(cls, observations: Observations, task: Task, season: int) -> "Autoregressions":
        order = task.settings.fixed_order or choose_order(observations, MAX_ORDER, season)
        windows = Windows.of(observations, order)
        pooled = Autoregression.fit(windows, "pooled", task.settings)
        if task.objective == "pooled":
            return cls(pooled, pooled)
        return cls(Autoregression.fit(windows, task.objective, task.settings), pooled)

    def under(self, objective: Objective) -> Autoregression:
        return self.pooled if objective == "pooled" else self.fair

    def by_group(self, groups: int, radius: float) -> Floats:
        """Each group's own coefficients, or the pooled ones if its own are unstable or rest on too little."""
        windows, found = self.pooled.windows, np.tile(self.pooled.coefficients, (groups, 1))
        usable = np.bincount(windows.targets.group)[windows.groups] >= _PER_COEFFICIENT * found.shape[1]
        usable &= spectral_radius(windows.own_fits[:, 1:]) <= radius
        found[windows.groups[usable]] = windows.own_fits[usable]
        return found
