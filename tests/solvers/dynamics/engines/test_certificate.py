import numpy as np
import pytest

from evenhand.solvers.dynamics.engines.certificate import certify_searched
from evenhand.solvers.dynamics.fitting.fixed_transition import solve_fixed
from evenhand.solvers.dynamics.fitting.smoother import Models
from evenhand.solvers.dynamics.problem.objectives import losses_for
from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.problem.system import SystemFit
from tests.solvers.dynamics.panels import observe


@pytest.mark.parametrize("observation_weight", [None, 2.0])
@pytest.mark.parametrize("process_weight", [1.0, 1e6])
def test_the_bound_finds_a_better_transition_far_from_a_poor_fit(process_weight, observation_weight):
    values = (-0.9) ** np.arange(10) + 0.1 * np.random.default_rng(0).standard_normal((2, 10))
    losses = losses_for(Panel.of(observe(values, kept=np.tile(np.arange(10) != 4, (2, 1)))), "pooled")

    def model(transition):
        return Models(np.array([[transition]]), np.array([process_weight]), np.full((1, 1), 1e6), np.zeros(1))

    poor = solve_fixed(losses, model(1.0), observation_weight)
    best = min(
        solve_fixed(losses, model(g), observation_weight).objective for g in np.linspace(-1, -0.5, 101)
    )
    fit = SystemFit(poor.path, poor.smoothed.output[0], None, poor.objective, poor.lower_bound)
    certificate = certify_searched(losses, fit, model(1.0), Settings(observation_weight=observation_weight))
    assert certificate.covers == "all_transitions" and certificate.gap > 0.5
    assert 0.9 * best < certificate.lower_bound <= best
