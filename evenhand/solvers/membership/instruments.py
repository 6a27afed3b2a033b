"""Groups' rates from an instrument: a feature, such as a surname, that tells of the group and nothing else.

If z is independent of the decision d and the other features x given the group s, then its published
distribution P(z | s) holds in every stratum of (x, d), and the mix of groups there is a finite mixture's
weights. They are fitted by maximum likelihood with a multinomial logit in x and d, as in McCartan, Fisher,
Goldin, Ho and Imai's BIRDiE. Weak normal priors keep a group that the rows do not show at a wide interval.

Here κ is the instrument's own link to the decision: the log-odds by which it differs between two people of
one group, whose instruments point surely to different groups. That moves a gap by κ r (1 - r), at a rate r.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import inv, solve
from scipy.optimize import minimize
from scipy.special import softmax

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.membership.audit import MARKS, GroupRates, defined_rates
from evenhand.solvers.membership.misfit import excess_chi_square
from evenhand.solvers.membership.pooling import pool, sums_by
from evenhand.solvers.membership.raking import MembershipFit
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import BlindRates

INSTRUMENT_KAPPA = 0.2

# Standard deviations of the priors, in log-odds.
_SHARE_PRIOR, _DECISION_PRIOR, _PROPENSITY_PRIOR, _SLOPE_PRIOR = 3.0, 1.2, 1.5, 0.3
_CALIBRATION_PRIOR, _ANCHOR = 1.0, 0.01
# Standard errors of a rate: the most with which it counts as measured, and that of an unknown one.
_MEASURED, _WIDEST = 0.1, 0.5
_SHARE_DOUBT = 1.5
"""A share's standard error is taken this much larger, since a prior may have narrowed it."""
_STRATA, _RIDGE_ROWS, _MOST_CLASSES = 32, 10, 256


@dataclass(frozen=True, eq=False)
class Instrument:
    mass: Floats
    """Shape (levels, groups): P(level | group). A level that is 0 throughout says nothing, as a blank."""
    people: Floats
    """How many of each group the table counted."""
    levels: Ints
    """Each row's."""


@dataclass(frozen=True, eq=False)
class Strata:
    """Rows with the same mark, whose other features say about the same of their group and decision."""

    probabilities: Floats
    """Shape (strata, groups): the membership that the other features give."""
    propensities: Floats
    """The rate of selection that they predict."""
    marks: Ints


@dataclass(frozen=True, eq=False)
class MixtureFit:
    """People by stratum and group, as a function of parameters whose covariance is known."""

    mass: Floats
    """Shape (strata, groups), summing to 1."""
    marks: Ints
    slopes: Floats
    """Shape (strata, groups, parameters): the derivatives of the logarithm of `mass`."""
    covariance: Floats
    of_prior: Floats
    """The part of `covariance` that is owed to priors which only steady the estimate."""
    squares: Floats
    """For each of the equal runs of strata that the fit takes as given, its people's squared weights."""
    misfit: float
    """The excess χ² of the decisions by the instrument's levels: what no rates of the groups account for."""

    def group_rates(self) -> GroupRates:
        """Bounds are Fréchet's, from the groups' shares and the rate of everyone."""
        found = {
            name: self.rates(*by_mark) for name, *by_mark in defined_rates(self.marks[self.mass.any(axis=1)])
        }
        shares, selected = np.maximum(self.mass.sum(axis=0), 1e-100), self.mass[self.marks % 2 == 1].sum()
        bounds = np.clip(1 - (1 - selected) / shares, 0, 1), np.clip(selected / shares, 0, 1)
        return GroupRates(shares, found, bounds, np.diag(found["selection_rate"].sampling) <= _MEASURED**2)

    def rates(self, hit_by_mark: Floats, counted_by_mark: Floats) -> BlindRates:
        """Each group's rate, with its errors by the delta method."""
        hits, counted = hit_by_mark[self.marks], counted_by_mark[self.marks]
        totals = np.maximum(counted @ self.mass, 1e-100)
        value = np.clip(hits @ self.mass / totals, 0, 1)
        influence = self.mass * (hits[:, None] - counted[:, None] * value) / totals
        gradient = np.einsum("cg,cgp->gp", influence, self.slopes)
        given, mass = (
            part.reshape(len(self.squares), -1, len(value)).sum(axis=1) for part in (influence, self.mass)
        )
        by_person = given / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
        sampling, of_prior = (gradient @ part @ gradient.T for part in (self.covariance, self.of_prior))
        # The prior steadies an estimate but must not narrow its interval, which gets the likelihood's width.
        variance = np.maximum(np.diag(sampling), 1e-300)
        unaided = variance / np.maximum(1 - np.diag(of_prior) / variance, 1e-9)
        widening = np.sqrt(np.minimum(unaided * self._curvature(), _WIDEST**2) / variance)
        sampling = sampling * np.outer(widening, widening) + (by_person.T * self.squares) @ by_person
        # Where nobody or everybody is selected the rows show no variance, yet the rate is not known exactly.
        sampling += np.diag(np.minimum(self.squares.sum() / totals, _WIDEST) ** 2)
        unseen = np.diag((value * (1 - value)) ** 2 / 2)
        return BlindRates(value, sampling, unseen, np.ones_like(unseen))

    def _curvature(self) -> Floats:
        """A group's gap goes as one over its share, so a share in doubt makes it log-normal. This is that
        variance over the delta method's."""
        gradient = np.einsum("cg,cgp->gp", self.mass / np.maximum(self.mass.sum(axis=0), 1e-100), self.slopes)
        spread = np.clip(_SHARE_DOUBT**2 * np.diag(gradient @ self.covariance @ gradient.T), 1e-12, 20)
        return np.asarray(np.expm1(spread) * np.exp(spread) / spread)


def stratify(fit: MembershipFit, rows: CellRows) -> tuple[Strata, Ints]:
    """Strata of these marked rows, and each row's. The propensity is a linear probability model's."""
    sample = fit.rows
    gram = sample.gram(sample.weights[:, None])[:, :, 0] + np.eye(sample.width) * _RIDGE_ROWS / sample.size
    decisions = sample.marks % 2 - sample.weights @ (sample.marks % 2)
    slopes = solve(gram, sample.design.T @ (sample.weights * decisions), assume_a="pos")
    predicted = np.vstack(
        [np.column_stack([fit.membership(part.cells), part.design @ slopes]) for part in rows.batches()]
    )
    classes = pool(np.column_stack([np.sqrt(predicted[:, :-1]), predicted[:, -1]]), rows.weights, _STRATA)
    means = sums_by(classes, rows.weights[:, None] * predicted) / totals_by(classes, rows.weights)[:, None]
    means = np.repeat(means, MARKS, axis=0)
    return Strata(
        means[:, :-1], means[:, -1], np.resize(np.arange(MARKS), len(means))
    ), classes * MARKS + rows.marks


def likelihood(instruments: Sequence[Instrument]) -> Floats:
    """P(each row's levels | group), to within a factor for the row, if they are independent in a group."""
    found = np.ones(1)
    for one in instruments:
        found = found * np.where(one.mass.any(axis=1, keepdims=True), one.mass, 1)[one.levels]
        found = np.maximum(found / found.max(axis=1, keepdims=True), 1e-12)
    return found


def fit_mixture(
    strata: Strata, stratum: Ints, instruments: Sequence[Instrument], weights: Floats, squares: Floats
) -> MixtureFit:
    """From rows with these `weights`, which sum to 1, and sums of squared weights, each in a `stratum`.

    The covariance is the sandwich estimator's, plus what the sampling of the instruments' tables adds.
    """
    count, groups = strata.probabilities.shape
    by_group = likelihood(instruments)
    size, mass = 1 / squares.sum(), totals_by(stratum, weights, count)
    offsets, design, precision, is_decisions = _design(strata, mass)

    def at(parameters: Floats) -> tuple[Floats, Floats, Floats]:
        prior = softmax(offsets + design @ parameters, axis=1)
        joint = prior[stratum] * by_group
        evidence = joint @ np.ones(groups)
        return prior, joint / evidence[:, None], evidence

    def objective(parameters: Floats) -> tuple[float, Floats]:
        prior, posterior, evidence = at(parameters)
        excess = sums_by(stratum, weights[:, None] * posterior, count) - mass[:, None] * prior
        value = precision @ parameters**2 / 2 - size * weights @ np.log(evidence)
        return value, precision * parameters - size * np.einsum("cg,cgp->p", excess, design)

    def hessian(parameters: Floats) -> Floats:
        """By Louis's identity: the information with the groups seen, less what not seeing them loses."""
        prior, posterior, _ = at(parameters)
        excess = mass[:, None] * prior - sums_by(stratum, weights[:, None] * posterior, count)
        blocks = _outer_sums(stratum, posterior, weights, count) + excess[:, :, None] * np.eye(groups)
        blocks -= mass[:, None, None] * prior[:, :, None] * prior[:, None, :]
        return size * _quadratic(design, blocks) + np.diag(precision)

    parameters = _minimise(objective, hessian, len(precision))
    prior, posterior, _ = at(parameters)
    scores = _quadratic(design, _outer_sums(stratum, posterior - prior[stratum], squares, count))
    for one in instruments:
        scores += _table_noise(one, stratum, design, posterior, weights)
    inverse = np.linalg.pinv(hessian(parameters), hermitian=True)
    selected = strata.marks % 2
    # Each run of strata has the same features, and a stratum for each mark.
    runs = np.cumsum(np.diff(strata.marks, prepend=MARKS) <= 0) - 1
    chosen, everyone = (
        (sums_by(runs, (mass * own)[:, None] * prior)[runs[stratum]] * by_group).sum(axis=1)
        for own in (selected, 1)
    )
    expected = chosen / everyone
    residuals, variances = weights * (selected[stratum] - expected), squares * expected * (1 - expected)
    return MixtureFit(
        mass[:, None] * prior,
        strata.marks,
        design - np.einsum("cg,cgp->cp", prior, design)[:, None],
        inverse @ (size**2 * scores + np.diag(precision)) @ inverse,
        inverse * (precision * is_decisions) @ inverse,
        totals_by(stratum, squares, count),
        max(excess_chi_square(one.levels, residuals, variances, 1 / size) for one in instruments),
    )


def _design(strata: Strata, mass: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """The log-odds of each stratum and group are offsets plus design times parameters. Also gives their
    prior precision, and which of them are the marks' terms.

    Each group has an intercept, so the rows need not have the census's mix, and a term for each mark. To
    first order a decision tells of the group by how far it is from its propensity, so that has a term too.
    One slope lets the other features say more or less here than in the census.
    """
    offsets = np.log(np.maximum(strata.probabilities, 1e-6))
    marks = (strata.marks[:, None] == np.unique(strata.marks[mass > 0])).astype(np.float64)
    varying = np.column_stack([marks, strata.propensities])
    covariates = np.column_stack([np.ones(len(mass)), varying - mass @ varying])
    groups = offsets.shape[1]
    by_group = np.einsum("ck,gh->cgkh", covariates, np.eye(groups)).reshape(len(mass), groups, -1)
    deviations = np.repeat([_SHARE_PRIOR, *[_DECISION_PRIOR] * marks.shape[1], _PROPENSITY_PRIOR], groups)
    design = np.concatenate([by_group, (offsets - mass @ offsets)[:, :, None]], axis=2)
    is_decisions = np.repeat([False, *[True] * marks.shape[1], False], groups)
    return offsets, design, np.append(deviations, _SLOPE_PRIOR) ** -2.0, np.append(is_decisions, False)


def _table_noise(
    one: Instrument, stratum: Ints, design: Floats, posterior: Floats, weights: Floats
) -> Floats:
    """The covariance of the mean score, as each group's column of the table is drawn again."""
    levels, (count, groups, _) = len(one.mass), design.shape
    blocks = -_outer_sums(one.levels * count + stratum, posterior, weights, levels * count)
    blocks[:, np.arange(groups), np.arange(groups)] -= blocks.sum(axis=2)
    # The score's response to the logarithm of each of the table's cells.
    response = np.einsum(
        "lcgh,chp->lgp", blocks.reshape(levels, count, groups, groups), design, optimize=True
    )
    response *= (one.mass > 0)[:, :, None]
    centred = response - one.mass[:, :, None] * response.sum(axis=0)
    scaled = (centred / np.sqrt(one.mass * one.people + 1)[:, :, None]).reshape(-1, design.shape[2])
    return scaled.T @ scaled


def fit_rates(probabilities: Floats, row_marks: Ints, weights: Floats, size: float) -> MixtureFit:
    """From distinct rows with ready-made `probabilities`, whose `weights` stand for `size` people.

    P(mark | class) = Σ p_s P(mark | s), which least squares of the decision on p also fits (Elzayn and
    others). But p was made for some population, and the rows may have another mix of groups. So each group's
    odds get a free factor, which the bend of the decision's rate in p measures. That part is ours.
    """
    marks, mark = np.unique(row_marks, return_inverse=True)
    probabilities, of_row = np.unique(probabilities, axis=0, return_inverse=True)
    if len(probabilities) > _MOST_CLASSES:
        pooled = pool(np.sqrt(probabilities), own := totals_by(of_row, weights), _MOST_CLASSES)
        probabilities = sums_by(pooled, own[:, None] * probabilities) / totals_by(pooled, own)[:, None]
        of_row = pooled[of_row]
    (classes, groups), count = probabilities.shape, len(marks)
    mass = totals_by(of_row * count + mark, weights, classes * count).reshape(classes, count)
    logs, centre = np.log(np.maximum(probabilities, 1e-6)), np.log(mass.sum(axis=0))
    precision = np.repeat([_CALIBRATION_PRIOR, _DECISION_PRIOR], [groups, groups * count]) ** -2.0
    # Factors are against the largest group. Otherwise groups that the rows lack would shift all the rest.
    largest = (mass.sum(axis=1) @ probabilities).argmax()
    precision[largest] = _ANCHOR**-2
    # Intervals rely on a prior for the factors that is twice as wide.
    unrelied = np.repeat([0.75, 1], [groups, groups * count])
    unrelied[largest] = 0

    def at(parameters: Floats) -> tuple[Floats, Floats]:
        """P(group, mark | class), and the derivatives of its logarithm."""
        membership = softmax(logs + parameters[:groups], axis=1)
        by_group = softmax(centre + parameters[groups:].reshape(groups, count), axis=1)
        slopes = np.zeros((classes, count, groups, len(precision)))
        slopes[..., :groups] = np.eye(groups) - membership[:, None, None, :]
        own = np.einsum("gh,mgn->mghn", np.eye(groups), np.eye(count)[:, None, :] - by_group)
        slopes[..., groups:] = own.reshape(count, groups, -1)
        return membership[:, None, :] * by_group.T, slopes

    def scores(parameters: Floats) -> tuple[Floats, Floats]:
        joint, slopes = at(parameters)
        by_class = joint.sum(axis=2)
        return by_class, np.einsum("cmg,cmgp->cmp", joint / by_class[:, :, None], slopes)

    def objective(parameters: Floats) -> tuple[float, Floats]:
        by_class, score = scores(parameters)
        value = precision @ parameters**2 / 2 - size * (mass * np.log(by_class)).sum()
        return value, precision * parameters - size * np.einsum("cm,cmp->p", mass, score)

    def information(parameters: Floats) -> Floats:
        by_class, score = scores(parameters)
        flat = (score * np.sqrt(mass.sum(axis=1, keepdims=True) * by_class)[:, :, None]).reshape(
            classes * count, -1
        )
        return size * flat.T @ flat + np.diag(precision)

    parameters = _minimise(objective, information, len(precision))
    (joint, slopes), inverse = at(parameters), inv(information(parameters))
    people, expected = mass.sum(axis=1), joint.sum(axis=2) @ (marks % 2)
    residuals, variances = mass @ (marks % 2) - people * expected, people * expected * (1 - expected) / size
    return MixtureFit(
        (joint * mass.sum(axis=1)[:, None, None]).reshape(-1, groups),
        np.tile(marks, classes),
        slopes.reshape(classes * count, groups, -1),
        inverse,
        inverse * (precision * unrelied) @ inverse,
        people / size,
        excess_chi_square(np.arange(classes), residuals, variances, 1 / size),
    )


def _minimise(
    objective: Callable[[Floats], tuple[float, Floats]], hessian: Callable[[Floats], Floats], count: int
) -> Floats:
    options = {"gtol": 1e-4, "maxiter": 300}
    found = minimize(
        objective, np.zeros(count), jac=True, hess=hessian, method="trust-exact", options=options
    )
    return np.asarray(found.x)


def _outer_sums(codes: Ints, values: Floats, weights: Floats, length: int) -> Floats:
    """Σ w v v' for each code."""
    return np.stack([sums_by(codes, (weights * own)[:, None] * values, length) for own in values.T], axis=1)


def _quadratic(design: Floats, blocks: Floats) -> Floats:
    flat = design.reshape(-1, design.shape[2])
    return flat.T @ (blocks @ design).reshape(flat.shape)
