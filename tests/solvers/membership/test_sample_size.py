import numpy as np
import pytest
from scipy.stats import norm

from evenhand.solvers.membership.partial import Criterion, audit_partly
from evenhand.solvers.membership.sample_size import (
    SamplingFrame,
    plan_sample,
    scenarios_from_ratios,
    scenarios_from_totals,
)
from evenhand.solvers.membership.totals import GroupTotals

SILENT = np.array([16_000.0, 4_000])
FRAME = SamplingFrame(np.zeros((2, 2)), SILENT, SILENT)


@pytest.mark.parametrize(("ratio", "verdict"), [(0.6, "below"), (0.97, "meets")])
def test_the_advised_sample_settles_it_as_often_as_is_said(ratio, verdict):
    ratios, criterion = np.array([ratio, 1]), Criterion(np.arange(2))
    scenarios = scenarios_from_ratios(np.array([0.3, 0.7]), ratios, ratios, 0.2)
    mass = (SILENT[:, None] * scenarios[0]).round().astype(int)
    assert np.divide(*mass[1] / mass.sum(0)) == pytest.approx(ratio, abs=1e-3)
    advised, tried = plan_sample(FRAME, scenarios, criterion)
    assert advised.probability >= 0.8 * tried[-1].probability > tried[tried.index(advised) - 1].probability

    rng, settled = np.random.default_rng(0), []
    for _ in range(80):
        sizes = zip(mass, (advised.rest, advised.selected), strict=True)
        known = np.array([rng.multivariate_hypergeometric(*own) for own in sizes], float)
        totals = GroupTotals.of_counts(known, known, SILENT - known.sum(1))
        settled.append(audit_partly(totals, criterion).verdict == verdict)
    assert np.mean(settled) == pytest.approx(advised.probability, abs=0.1)


def test_an_unwelcome_decision_exchanges_the_two_samples():
    limits = np.array([0.3, 0.7]), np.array([0.4, 1]), np.array([0.7, 1])
    welcome, _ = plan_sample(FRAME, scenarios_from_ratios(*limits, 0.2), Criterion(np.arange(2)))
    turned, _ = plan_sample(
        SamplingFrame(FRAME.known, SILENT[::-1], SILENT[::-1]),
        scenarios_from_ratios(*limits, 0.8, selection_is_favourable=False),
        Criterion(np.arange(2), selection_is_favourable=False),
    )
    assert (turned.rest, turned.selected) == (welcome.selected, welcome.rest)
    assert turned.probability == pytest.approx(welcome.probability)
    # The few selected weigh as much in the ratio as the many others, so they are asked far more often.
    assert welcome.selected > 0.4 * (welcome.selected + welcome.rest)


@pytest.mark.parametrize(("rest", "reference"), [([0.42, 0.33, 0.25], None), ([0.3, 0.4, 0.3], 1)])
def test_the_probability_is_the_power_by_numerical_derivatives(rest, reference):
    known, person = np.array([[300.0, 500, 200], [200, 300, 400]]), 2
    shares, people = np.array([rest, [0.27, 0.4, 0.33]]), SILENT / person
    frame, criterion = (
        SamplingFrame(known, SILENT, people, person),
        Criterion(np.arange(3), reference=reference),
    )
    mass, steps = known + SILENT[:, None] * shares + person / 2, np.eye(6).reshape(6, 2, 3)

    def log_ratio(own, pair):
        return np.log(np.divide(*(own[1] / own.sum(0))[pair]) / 0.8)

    def errors(pair, asked):
        slopes = (
            np.reshape([log_ratio(mass + s, pair) - log_ratio(mass - s, pair) for s in steps], (2, 3)) / 2
        )
        spread = (shares * slopes**2).sum(1) - (shares * slopes).sum(1) ** 2
        drawn = SILENT**2 * spread @ (1 / asked - 1 / people)
        return SILENT * np.sqrt(spread), drawn, drawn + person * (mass * slopes**2).sum()

    pairs = [[g, h] for g in range(3) for h in range(3) if g != h and reference in (None, h)]
    for size in plan_sample(frame, shares[None], criterion)[1][3:12:4]:
        asked, below, meets = np.array([size.rest, size.selected]), [], []
        for pair in pairs:
            _, drawn, whole = errors(pair, asked)
            for found, side, tail in ((below, -1, 0.05 / (3 if reference else 6)), (meets, 1, 0.025)):
                margin = side * log_ratio(mass, pair) - norm.isf(tail) * np.sqrt(whole) - whole / 2
                found.append(norm.cdf(margin / np.sqrt(drawn)))
        assert size.probability == pytest.approx(max(below) + min(meets), rel=1e-4)
        neyman = errors(min(pairs, key=lambda pair: log_ratio(mass, pair)), asked)[0]
        assert asked == pytest.approx(asked.sum() * neyman / neyman.sum(), abs=0.51)


def test_nobody_is_asked_twice():
    people = np.array([700.0, 30])
    scenarios = np.array([[[0.4, 0.6], [0.2, 0.8]]])
    _, tried = plan_sample(SamplingFrame(FRAME.known, people, people), scenarios, Criterion(np.arange(2)))
    assert [(size.rest, size.selected) for size in tried[-2:]] == [(570, 30), (700, 30)]


@pytest.mark.parametrize("gamma", [1, 4])
def test_scenarios_vary_by_sampling_and_by_gamma(gamma):
    known = np.array([[20.0, 80], [300, 100]])
    scenarios = scenarios_from_totals(GroupTotals.of_counts(known, known, SILENT), gamma)
    log_odds = np.log(scenarios[..., 0] / scenarios[..., 1])
    assert log_odds.mean(0) == pytest.approx(np.log([1 / 4, 3]), abs=0.1)
    assert log_odds.var(0) == pytest.approx((1 / known).sum(1) + np.log(gamma) ** 2 / 6, rel=0.2)
