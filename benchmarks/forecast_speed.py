"""How a default forecast's job grows with the panel, and how tight its order-1 certificate is."""

import time
import timeit
from functools import partial

import numpy as np

from benchmarks.measure import heading, row
from evenhand.solvers.dynamics.ensemble.learning import sample_for_predictions
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter
from evenhand.solvers.dynamics.problem.settings import Task
from evenhand.solvers.dynamics.scopes.population import forecast_population
from tests.solvers.dynamics.panels import OBJECTIVES, forecast, observe, ragged


def wandering(trajectories: int, periods: int) -> Observations:
    random = np.random.default_rng(0)
    common, groups = 0.1 * random.standard_normal(periods).cumsum(), np.arange(trajectories) % 4 // 3
    return observe(
        common + 0.5 * groups[:, None] + 0.5 * random.standard_normal((trajectories, periods)), groups
    )


def whole_job(observations: Observations) -> None:
    """From rows in memory: the pass that reduces them, the fit, the certificate and the backtest."""
    panel = Panel.of(observations)
    forecast_population(
        panel, Scatter.of(observations, panel), Task(horizon=5), sample_for_predictions(observations)
    )


if __name__ == "__main__":
    heading("Trajectories", "Periods", "CPU seconds", "Against 100 trajectories of 200 periods")
    shapes = [(100, 20), (100, 200), (10_000, 200), (100, 500), (100, 1000), (100, 2000)]
    seconds = {
        shape: min(
            timeit.repeat(partial(whole_job, wandering(*shape)), timer=time.process_time, repeat=2, number=1)
        )
        for shape in shapes
    }
    for (trajectories, periods), taken in seconds.items():
        row(f"{trajectories:,}", f"{periods:,}", taken, taken / seconds[100, 200])

    heading("Order 1, 20 seeded panels of 20 periods", "Bounded over all G", "Median gap", "Largest gap")
    for objective in OBJECTIVES:
        found = [forecast(ragged(seed, periods=20), objective, order=1).certificate for seed in range(20)]
        gaps = [certificate.gap for certificate in found if certificate.covers == "all_transitions"]
        row(f"`{objective}`", len(gaps), f"{np.median(gaps):.0e}", f"{max(gaps):.0e}")
