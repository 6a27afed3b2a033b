"""The least-informed membership that reproduces every table: a multinomial logistic fit from aggregates.

With x a row's one-hot cells, N the tables and w the rows' weights tilted to the census's cell totals,
q(x) = softmax(x B) for the B that minimises Σ w logsumexp(x B) - <N, B> + |B|² / 2n.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, helmert

from evenhand.solvers.base import Bools, Floats, InvalidProblem, totals_by
from evenhand.solvers.membership.rows import CellRows, Cells, design
from evenhand.solvers.membership.tables import CensusTables

_TILT_SWEEPS = 30
# A cell with this many rows is tilted half way to the census, on the log scale: a few rows must not stand
# for a large part of it. None goes quite all the way, so that totals which no tilt can meet do no harm.
_HALF_TILT_ROWS, _FULLEST_TILT = 3.0, 0.99
# Once tilted, the rows only supply how features go together, which is a small part of a table's noise.
_ROW_NOISE = 0.1
_LARGEST_SIZE = 1e6
_NEWTON_STEPS = 100
FEWEST_PLACED = 0.05


@dataclass(frozen=True, eq=False)
class Membership:
    """q(group | cells). It is an inference of a sensitive attribute, so no route gives it out for a row."""

    coefficients: Floats
    """B, of shape (cells, groups)."""

    def __call__(self, cells: Cells) -> Floats:
        """Shape (rows, groups). A row's figures do not depend on the rows beside it."""
        if len(cells) <= 64:
            return _softmax(self.coefficients[cells].cumsum(axis=1)[:, -1])[0]
        return _softmax(design(cells, len(self.coefficients)) @ self.coefficients)[0]


@dataclass(frozen=True, eq=False)
class MembershipFit:
    """A membership, with what its errors are worked out from."""

    census: CensusTables
    rows: CellRows
    """The distinct rows that it was fitted on, or a sample of them."""
    tilted: Floats
    """Their weights once tilted to the census: 0 for a row that some table cannot place."""
    targets: Floats
    """N: each cell's make-up in the census, at the mass that the tilted rows have there."""
    ridge: float
    membership: Membership

    @cached_property
    def probabilities(self) -> Floats:
        return self.membership(self.rows.cells)

    @cached_property
    def cell_mass(self) -> Floats:
        return self.rows.design.T @ self.tilted

    @cached_property
    def misfit(self) -> Floats:
        """For each table, the largest share of a group that the membership puts in the wrong cells."""
        fitted = self.rows.design.T @ (self.tilted[:, None] * self.probabilities)
        shares = self.census.by_table(self.targets)
        return (self.census.by_table(np.abs(fitted - self.targets)) / (2 * shares)).max(axis=1)

    def fill(self, coefficients: Floats) -> Floats:
        """Give cells that took no part in the fit their table's mean: they say nothing of the group."""
        mass = self.cell_mass.reshape(-1, *[1] * (coefficients.ndim - 1))
        return np.where(
            mass > 0, coefficients, self.census.by_cell(self.census.by_table(mass * coefficients))
        )

    def solve(self, gradients: Floats) -> Floats:
        """The inverse Hessian times each of `gradients`, which has shape (cells, groups, count)."""
        basis, is_live = helmert(gradients.shape[1]), self.cell_mass > 0
        reduced = basis @ gradients[is_live]
        steps = cho_solve(self._factor, reduced.reshape(-1, reduced.shape[2]), check_finite=False)
        solved = np.zeros_like(gradients)
        solved[is_live] = basis.T @ steps.reshape(reduced.shape)
        return solved

    def unshrunk(self) -> "MembershipFit":
        """The same fit with next to no ridge, which reproduces the tables as nearly as these rows can."""
        return _minimise(replace(self, ridge=min(self.ridge, 1e-8)))

    @cached_property
    def _factor(self) -> tuple[Floats, bool]:
        """The Hessian, over contrasts between groups and the cells that take part."""
        basis, live = helmert(self.targets.shape[1]), np.flatnonzero(self.cell_mass > 0)
        count, means = len(basis), self.probabilities @ basis.T
        hessian = np.zeros((len(live), count, len(live), count))
        for first in range(count):
            curvature = (
                self.probabilities @ (basis[first] * basis[first:]).T - means[:, [first]] * means[:, first:]
            )
            blocks = self.rows.gram(self.tilted[:, None] * curvature)[np.ix_(live, live)]
            hessian[:, first, :, first:] = blocks
            hessian[:, first:, :, first] = blocks.transpose(0, 2, 1)
        square = hessian.reshape(len(live) * count, -1)
        square[np.diag_indices_from(square)] += self.ridge
        factor: tuple[Floats, bool] = cho_factor(square.T, overwrite_a=True, check_finite=False)
        return factor


def fit_membership(census: CensusTables, rows: CellRows) -> MembershipFit:
    """Fit on distinct rows, or on a sample of them where there are many."""
    rows = rows.sample()
    tilted = _tilt(census, rows, require_placed(census, rows))
    targets = _targets(census, rows.design.T @ tilted)
    size = min(1 / (1 / census.sizes.min() + _ROW_NOISE / rows.size), _LARGEST_SIZE)
    start = Membership(np.tile(_centre(census, targets), (len(targets), 1)))
    return _minimise(MembershipFit(census, rows, tilted, targets, 1 / size, start))


def require_placed(census: CensusTables, rows: CellRows) -> Bools:
    """Which rows lie, in every table, in a cell where the census has people. Only these inform the fit."""
    is_placed: Bools = np.asarray((census.mass.sum(axis=1) > 0)[rows.cells].all(axis=1))
    if (placed := rows.weights[is_placed].sum()) < FEWEST_PLACED:
        raise InvalidProblem(
            f"Only {placed:.1%} of the rows have a place in every table of the census. Leave out the tables "
            "whose features are mostly blank here, or have values that the census lacks."
        )
    return is_placed


def _tilt(census: CensusTables, rows: CellRows, is_placed: Bools) -> Floats:
    """Iterative proportional fitting, in which each cell goes only as far as its rows can bear."""
    weights = rows.weights * is_placed
    weights /= weights.sum()
    mass, squares = rows.design.T @ weights, rows.design.T @ (rows.squares * is_placed)
    is_live = mass > 0
    people = (rows.design.T @ (rows.weights * is_placed)) ** 2 / np.maximum(squares, 1e-300)
    reach = np.minimum(people / (people + _HALF_TILT_ROWS), _FULLEST_TILT)
    wanted = census.mass.sum(axis=1) * is_live
    wanted /= census.by_cell(census.by_table(wanted))
    logs, columns = np.zeros(rows.width), np.ascontiguousarray(rows.cells.T, dtype=np.int64)
    for _ in range(_TILT_SWEEPS):
        before = logs.copy()
        for column, span in zip(columns, census.spans, strict=True):
            at = span.start + np.flatnonzero(is_live[span])
            have, step = totals_by(column, weights, rows.width)[at], np.zeros(rows.width)
            step[at] = reach[at] * (np.log(wanted[at] / np.maximum(have, 1e-300)) + logs[at]) - logs[at]
            logs += step
            weights *= np.exp(step)[column]
            weights /= weights.sum()
        if np.abs(logs - before) @ wanted < 1e-3:
            break
    return weights


def _targets(census: CensusTables, cell_mass: Floats) -> Floats:
    """Each cell's make-up at the given mass, raked so that all the tables have the same group shares.

    They disagree where the rows cannot reach part of the census, as when it counts children. The table that
    shows this most knows best who is left.
    """
    targets = census.mass * (cell_mass / np.maximum(census.mass.sum(axis=1), 1e-300))[:, None]
    # A group that lives only where there are no rows keeps a trace, so that logarithms stay finite.
    targets += 1e-12 * cell_mass[:, None]
    totals = census.by_table(targets)
    shares = totals[np.abs(totals - census.shares).sum(axis=1).argmax()]
    for _ in range(200):
        targets *= census.by_cell(shares / totals)
        targets *= (cell_mass / np.maximum(targets.sum(axis=1), 1e-300))[:, None]
        totals = census.by_table(targets)
        if np.abs(totals - shares).max() < 1e-13:
            break
    return targets


def _centre(census: CensusTables, targets: Floats) -> Floats:
    """What the ridge draws each cell's coefficients towards: those that give everyone the group shares."""
    logs = np.log(census.by_table(targets).mean(axis=0))
    return (logs - logs.mean()) / len(census.sizes)


def _minimise(fit: MembershipFit) -> MembershipFit:
    """Newton's method with backtracking."""
    matrix, centre, is_live = fit.rows.design, _centre(fit.census, fit.targets), fit.cell_mass > 0

    def objective(coefficients: Floats) -> float:
        penalty = fit.ridge / 2 * ((coefficients - centre)[is_live] ** 2).sum()
        return float(
            fit.tilted @ _softmax(matrix @ coefficients)[1] - (fit.targets * coefficients).sum() + penalty
        )

    value = objective(fit.membership.coefficients)
    for _ in range(_NEWTON_STEPS):
        now = fit.membership.coefficients
        gradient = (
            matrix.T @ (fit.tilted[:, None] * fit.probabilities) - fit.targets + fit.ridge * (now - centre)
        )
        step = fit.solve(gradient[:, :, None])[:, :, 0]
        if (decrement := (gradient * step).sum()) < 1e-13 * max(1, abs(value)):
            break
        length = 1.0
        while (lower := objective(now - length * step)) > value - 1e-4 * length * decrement and length > 1e-9:
            length /= 2
        if lower >= value:
            break
        value, fit = lower, replace(fit, membership=Membership(fit.fill(now - length * step)))
    return fit


def _softmax(logits: Floats) -> tuple[Floats, Floats]:
    """Each row's softmax and logsumexp. NumPy reduces short rows slowly, so this goes by columns."""
    columns = np.ascontiguousarray(logits.T)
    top = columns.max(axis=0)
    probabilities = np.exp(np.maximum(columns - top, -200))
    totals = sum(probabilities[1:], start=probabilities[0])
    return (probabilities / totals).T, top + np.log(totals)
