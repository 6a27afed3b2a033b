"""A rule whose assurance is checked on the rows whose groups are known."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from evenhand.app.features.decisions.applicants import Applicants, Found
from evenhand.app.features.decisions.choice import not_assured, step_asked_for
from evenhand.app.features.decisions.sample import cautions
from evenhand.app.features.decisions.sample.rows import KnownRows
from evenhand.models.bundle import Bundle
from evenhand.models.census import Discretiser
from evenhand.models.rules.rule import tie_draws
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Floats, Progress
from evenhand.solvers.membership.assurance import Candidate, tie_nudge
from evenhand.solvers.membership.partial import LARGEST_GAMMA
from evenhand.solvers.membership.raking import Membership, fit_membership
from evenhand.solvers.membership.rows import CellRows, design
from evenhand.solvers.membership.rules import nearest_cut, top_share, weighted_sum
from evenhand.solvers.membership.sample_rules import KnownSample, SampleSearch
from evenhand.solvers.membership.steering import Predictors, Steering

_TOLERATED_REVERSED = 0.01


@dataclass(frozen=True, eq=False)
class _Attempt:
    """The rules that steer by one fit."""

    fit: Steering
    sample: KnownSample
    search: SampleSearch
    frontier: list[Candidate]
    chosen: Candidate
    trusting: Candidate | None
    """The rule that would do if the known rows were a random sample."""

    def replaces(self, other: "_Attempt", reversals: float, target: float) -> bool:
        """To spare a share of people a reversal is worth that share of what the score gains over chance."""
        if other.chosen.reached < target:
            return self.chosen.reached >= other.chosen.reached
        gain = self.frontier[0].mean_score - self.sample.mean_score
        extra = other.chosen.mean_score - self.chosen.mean_score
        return self.chosen.reached >= target and extra <= reversals * gain


def search_by_sample(inputs: Bundle, sign: int, share: float, progress: Progress) -> Found:
    """`share` is to get the favourable decision, which goes to high values of `sign` times the score."""
    known, asked = KnownRows.from_bundle(inputs), inputs.meta
    own, target = known.applicants, asked["min_impact_ratio"]
    scores, weights = sign * own.scores, own.rows.weights
    was_selected = known.past_decisions
    if was_selected is None:
        was_selected = top_share(scores, weights, share) > 0.5
    predictors, prior = _predictors(known)
    pseudo, response = predictors.judging(own.scores, was_selected, known.is_volunteer)
    progress(0.3)

    has_key, nudge = "draws" in inputs.arrays, tie_nudge(scores)
    is_partial = bool((known.group_codes < 0).any())
    gamma = known.gamma if is_partial else 1.0

    def draws_of(applicants: Applicants) -> Floats:
        return inputs.arrays["draws"] if has_key else tie_draws(applicants.cells, None, own.scores)

    def attempt(fit: Steering) -> _Attempt:
        draws = draws_of(_as_stored(known, fit, prior)[0])
        # People who share a key, or with no key their score and cells, share a draw, and so will new ones.
        _, shared, repeats = np.unique(draws, return_inverse=True, return_counts=True)
        is_redrawn = (repeats[shared] == 1) & (has_key | (own.heads <= 1))
        groups = fit.out_of_fold, pseudo, known.group_codes, response, was_selected
        sample = KnownSample(scores, draws, is_redrawn, weights, own.rows.squares, *groups).thinned()
        search = SampleSearch(sample, nudge, share, own.compared, 1 - asked["confidence"], gamma)
        frontier = search.frontier()
        return _Attempt(fit, sample, search, frontier, *_assure(search, frontier, asked, gamma))

    best = attempt(predictors.steering(None if asked["monotone"] else own.scores))
    progress(0.6)
    reversals = best.fit.reversed_share(best.chosen.rule, own.scores, weights, sign)
    if reversals > _TOLERATED_REVERSED:
        monotone = attempt(predictors.steering(None))
        best = monotone if monotone.replaces(best, reversals, target) else best
    fit, sample, search, frontier = best.fit, best.sample, best.search, best.frontier
    step = step_asked_for(asked, frontier)
    chosen, trusting = (best.chosen, best.trusting) if step is None else (step, None)
    applicants, membership = _as_stored(known, fit, prior)
    draws, probabilities = draws_of(applicants), fit.probabilities

    def applied(found: Candidate) -> Candidate:
        """With the cut that selects the share among all the rows, by the membership that is stored."""
        drawn = scores + weighted_sum(probabilities, found.rule.bonus) + found.rule.nudge * draws
        return replace(found, rule=replace(found.rule, cut=nearest_cut(drawn, weights, share)))

    flipping = _flipping_gamma(search, chosen, target) if is_partial and search.has_enough else None
    is_assured = search.has_enough and chosen.assured >= target
    lasting = []
    if not search.has_enough:
        lasting = cautions.too_few_known(applicants, sample, target)
    elif not is_assured:
        lasting = [not_assured(asked, chosen, cautions.advice(flipping, asked["lottery"], has_key))]
    counts = np.bincount(known.group_codes + 1, applicants.heads).round().astype(int).tolist()
    chosen, *steps = map(applied, (chosen, *frontier))
    width = chosen.rule.nudge if chosen.rule.nudge > nudge else 0.0
    lead = scores - chosen.rule.thresholds(probabilities)
    result: dict[str, Any] = {
        "basis": "sample",
        "rests_on": cautions.rests_on(sum(counts[1:]), sum(counts), gamma),
        "gamma": gamma if is_partial else None,
        "flipping_gamma": flipping,
        "flipping_kappa": None,
        "lottery_share": float(weights @ ((-width <= lead) & (lead < 0))),
        "lottery_width": width,
        "census": None,
    }
    if width:
        lasting.append(cautions.uses_lottery(result["lottery_share"], has_key))
    if chosen.rule.bonus.any():
        lasting += cautions.reveals_group(sample)
    if (reversals := fit.reversed_share(chosen.rule, own.scores, weights, sign)) > _TOLERATED_REVERSED:
        lasting.append(cautions.score_reversed(reversals))
    model = {
        "membership": membership,
        "score_knots": fit.score_term.knots,
        "score_logits": fit.score_term.logits,
        "draws_by_score": True,
    }
    warnings = cautions.price(sample, steps[0], chosen, trusting, target)
    return Found(
        applicants,
        chosen,
        steps,
        draws,
        probabilities,
        is_assured,
        model,
        result,
        lasting,
        warnings,
        known=counts[1:],
    )


def _assure(
    search: SampleSearch, frontier: list[Candidate], asked: dict[str, Any], gamma: float
) -> tuple[Candidate, Candidate | None]:
    """The rule, and the one that would do at Γ = 1. That one is the rule if no other is assured."""
    target, may_draw = asked["min_impact_ratio"], asked["lottery"]
    chosen = search.assure(target, frontier, may_draw=may_draw)
    if gamma == 1 or chosen is frontier[0]:
        return chosen, None
    trusted = search.at_gamma(1.0)
    trusting = trusted.assure(target, [trusted.judge(one.rule.bonus) for one in frontier], may_draw=may_draw)
    if chosen.reached < target <= trusting.reached:
        return search.rejudged(trusting), None
    return chosen, trusting


def _flipping_gamma(search: SampleSearch, chosen: Candidate, target: float) -> float | None:
    def margin(gamma: float) -> float:
        return search.at_gamma(gamma).rejudged(chosen).assured - target

    if margin(1) < 0:
        return None
    return LARGEST_GAMMA if margin(LARGEST_GAMMA) >= 0 else float(brentq(margin, 1, LARGEST_GAMMA, xtol=1e-3))


def _predictors(known: KnownRows) -> tuple[Predictors, Floats | None]:
    """With a census, its membership is an offset, whose coefficients come second."""
    own, census, prior, offset = known.applicants, known.census, None, None
    if census is not None and known.census_cells is not None:
        rows = CellRows.of(known.census_cells, census.grid.width, own.weights, is_counts=own.is_counts)
        places = [list(map(normalise, census.groups)).index(normalise(name)) for name in own.groups]
        prior = fit_membership(census.tables, rows.distinct()[0]).membership.coefficients[:, places]
        offset = design(known.census_cells, len(prior)) @ prior
    predictors = Predictors(
        np.column_stack(own.grid.to_levels(own.cells)),
        np.diff(own.grid.starts).tolist(),
        [not axis.is_categorical for axis in own.grid.axes],
        known.group_codes,
        own.weights,
        own.is_counts,
        offset,
    )
    return predictors, prior


def _as_stored(known: KnownRows, fit: Steering, prior: Floats | None) -> tuple[Applicants, Membership]:
    """A census that helped the fit adds its axes to the rule's own."""
    own, census = known.applicants, known.census
    if census is None or known.census_cells is None or prior is None or not fit.offset_weight:
        return own, Membership(np.vstack(fit.coefficients))
    grid = Discretiser([*census.grid.axes, *own.grid.axes], census.grid.crossings)
    cells = grid.from_levels([*census.grid.to_levels(known.census_cells), *own.grid.to_levels(own.cells)])
    of_axes, of_crossings = np.split(prior, [census.grid.starts[len(census.grid.axes)]])
    membership = Membership(np.vstack([of_axes, *fit.coefficients, of_crossings]))
    return replace(own, grid=grid, cells=cells), membership
