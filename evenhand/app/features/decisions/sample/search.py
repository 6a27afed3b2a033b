"""A rule whose assurance is checked on the rows whose groups are known."""

from dataclasses import replace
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
from evenhand.solvers.base import Bools, Floats, Progress
from evenhand.solvers.membership.assurance import Candidate, tie_nudge
from evenhand.solvers.membership.partial import LARGEST_GAMMA
from evenhand.solvers.membership.raking import Membership, fit_membership
from evenhand.solvers.membership.rows import CellRows, design
from evenhand.solvers.membership.rules import nearest_cut, top_share, weighted_sum
from evenhand.solvers.membership.sample_rules import KnownSample, SampleSearch
from evenhand.solvers.membership.steering import SampleFit, fit_sample


def search_by_sample(inputs: Bundle, sign: int, share: float, progress: Progress) -> Found:
    """`share` is to get the favourable decision, which goes to high values of `sign` times the score."""
    known, asked = KnownRows.from_bundle(inputs), inputs.meta
    scores, weights = sign * known.applicants.scores, known.applicants.rows.weights
    was_selected = known.past_decisions
    if was_selected is None:
        was_selected = top_share(scores, weights, share) > 0.5
    applicants, fit, membership = _fit(known, was_selected)
    progress(0.5)

    has_key = "draws" in inputs.arrays
    draws = inputs.arrays["draws"] if has_key else tie_draws(applicants.cells, None, applicants.scores)
    # People who share a key, or with no key their score and cells, share a draw, and so will new ones.
    _, shared, repeats = np.unique(draws, return_inverse=True, return_counts=True)
    is_redrawn = (repeats[shared] == 1) & (has_key | (applicants.heads <= 1))
    everyone = KnownSample(
        scores,
        draws,
        is_redrawn,
        weights,
        applicants.rows.squares,
        fit.steering,
        fit.pseudo,
        known.group_codes,
        fit.response,
        was_selected,
    )
    sample, nudge, target = everyone.thinned(), tie_nudge(scores), asked["min_impact_ratio"]
    is_partial = bool((known.group_codes < 0).any())
    gamma = known.gamma if is_partial else 1.0
    search = SampleSearch(sample, nudge, share, applicants.compared, 1 - asked["confidence"], gamma)
    frontier = search.frontier()
    chosen, trusting = step_asked_for(asked, frontier), None
    if chosen is None:
        chosen = search.assure(target, frontier, may_draw=asked["lottery"])
        if gamma > 1 and chosen is not frontier[0]:
            trusted = search.at_gamma(1.0)
            steps = [trusted.judge(one.rule.bonus) for one in frontier]
            trusting = trusted.assure(target, steps, may_draw=asked["lottery"])
            if chosen.reached < target <= trusting.reached:
                chosen, trusting = search.rejudged(trusting), None

    probabilities = fit.probabilities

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


def _flipping_gamma(search: SampleSearch, chosen: Candidate, target: float) -> float | None:
    def margin(gamma: float) -> float:
        return search.at_gamma(gamma).rejudged(chosen).assured - target

    if margin(1) < 0:
        return None
    return LARGEST_GAMMA if margin(LARGEST_GAMMA) >= 0 else float(brentq(margin, 1, LARGEST_GAMMA, xtol=1e-3))


def _fit(known: KnownRows, was_selected: Bools) -> tuple[Applicants, SampleFit, Membership]:
    """With a census, its membership is an offset, and its tables join the rule's own axes."""
    own, census = known.applicants, known.census
    levels, prior, offset = own.grid.to_levels(own.cells), np.empty((0, len(own.groups))), None
    if census is not None and known.census_cells is not None:
        rows = CellRows.of(known.census_cells, census.grid.width, own.weights, is_counts=own.is_counts)
        places = [list(map(normalise, census.groups)).index(normalise(name)) for name in own.groups]
        prior = fit_membership(census.tables, rows.distinct()[0]).membership.coefficients[:, places]
        offset = design(known.census_cells, len(prior)) @ prior
    fit = fit_sample(
        np.column_stack(levels),
        np.diff(own.grid.starts).tolist(),
        [not axis.is_categorical for axis in own.grid.axes],
        own.scores,
        known.group_codes,
        was_selected,
        own.weights,
        is_counts=own.is_counts,
        offset=offset,
        is_volunteer=known.is_volunteer,
    )
    blocks: list[Floats] = fit.coefficients
    if census is not None and known.census_cells is not None and fit.offset_weight:
        grid = Discretiser([*census.grid.axes, *own.grid.axes], census.grid.crossings)
        own = replace(
            own, grid=grid, cells=grid.from_levels([*census.grid.to_levels(known.census_cells), *levels])
        )
        of_axes, of_crossings = np.split(prior, [census.grid.starts[len(census.grid.axes)]])
        blocks = [of_axes, *blocks, of_crossings]
    return own, fit, Membership(np.vstack(blocks))
