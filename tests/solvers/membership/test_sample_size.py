import numpy as np
import pytest

from evenhand.solvers.membership.partial import Criterion, audit_partly
from evenhand.solvers.membership.sample_size import SamplingFrame, plan_sample, scenarios_from_ratios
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
