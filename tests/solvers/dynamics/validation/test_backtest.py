import numpy as np
import pytest
from scipy.stats import ttest_1samp

from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.validation.backtest import METHODS, Backtest, is_clear_gain
from tests.solvers.dynamics.panels import observe


def test_the_jackknife_of_a_mean_is_students_test():
    samples = 0.9 + np.random.default_rng(0).standard_normal((200, 6))
    found = [is_clear_gain(gains.mean(), (gains.sum() - gains) / 5) for gains in samples]
    assert found == list(ttest_1samp(samples, 0, axis=1, alternative="greater").pvalue < 0.025)
    assert 50 < sum(found) < 150


def test_each_objective_is_judged_by_its_own_loss():
    # A varied group about 0 and a close one about 4, forecast by 2 and, for every rival, by 1.
    values = np.array([-5.0, 5.0, -5.0, 5.0, 3.9, 4.1])[:, None] * np.ones(8)
    paths = np.array([2.0] + [1.0] * (len(METHODS) - 1))[:, None] * np.ones(2)
    panel = Panel.of(observe(values, [0, 0, 0, 0, 1, 1]))
    backtest = Backtest.of_paths(panel, np.array([4, 6]), 1, [paths, paths])
    assert backtest.group_losses()[:2] == pytest.approx(np.array([[29, 4.01], [26, 9.01]]))
    assert backtest.unavoidable_losses() == pytest.approx([25, 0.01])
    assert backtest.overall_losses()[:2] == pytest.approx([np.mean((values - path) ** 2) for path in (2, 1)])
    verdicts = [backtest.verdict(objective, "pooled") for objective in ("regret", "subgroup", "instant")]
    assert verdicts == ["better", "not_better", "not_better"]
