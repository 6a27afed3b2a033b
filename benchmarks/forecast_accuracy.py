"""Held-out worst-group loss of the default forecast, beside the last value and statsmodels' damped trend."""

import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl
from statsmodels.tsa.holtwinters import Holt

from benchmarks.forecast_panels import KINDS, Case, simulate
from benchmarks.measure import heading, row
from evenhand.solvers.dynamics.engines.operator import Operator
from evenhand.solvers.dynamics.problem.objectives import MeanLosses
from evenhand.solvers.dynamics.problem.panel import Panel, Series
from evenhand.solvers.dynamics.problem.settings import Settings, Task
from evenhand.solvers.dynamics.scopes.intervals import individual_interval
from evenhand.solvers.dynamics.scopes.population import project
from tests.harness import SHARED
from tests.solvers.dynamics.panels import sinusoids

# Seeds apart from the low ones that tests and development use.
SEEDS = range(1000, 1025)
GAPMINDER = ("gapminder.tsv", "country", "continent", "year")
MALES = ("Males.csv", "nr", "ethn", "year")
PUBLIC = {
    "Gapminder, life expectancy": (GAPMINDER, pl.col("lifeExp")),
    "Gapminder, GDP a head": (GAPMINDER, pl.col("gdpPercap")),
    "Gapminder, log GDP a head": (GAPMINDER, pl.col("gdpPercap").log()),
    "Gapminder, log population": (GAPMINDER, pl.col("pop").log()),
    "Males, log wage": (MALES, pl.col("wage")),
    "Males, union member": (MALES, (pl.col("union") == "yes").cast(float)),
}


def public_cases(name: str) -> Iterator[Case]:
    """The last one, two and three periods held out, at the end and at two earlier origins."""
    (file, trajectory, group, time), value = PUBLIC[name]
    table = pl.read_csv(SHARED / "data" / file, separator="\t" if file.endswith("tsv") else ",").sort(
        trajectory, time
    )
    shape = table[trajectory].n_unique(), -1
    values = table.select(value).to_numpy().reshape(shape).astype(float)
    groups = np.unique(table[group].to_numpy().reshape(shape)[:, 0], return_inverse=True)[1]
    for end in range(values.shape[1] - 2, values.shape[1] + 1):
        for horizon in (1, 2, 3):
            if end - horizon >= 5:
                yield Case(values[:, :end], np.ones((len(values), end), bool), groups, horizon)


def judge(case: Case) -> tuple[float, ...]:
    """The losses of ours, the last value and the damped trend; and the share of values in our interval."""
    centre, scale = case.training().value.mean(), case.training().value.std()
    case = Case((case.values - centre) / scale, case.kept, case.groups, case.horizon)
    panel = Panel.of(case.training())
    ahead = project(panel, Task(horizon=case.horizon), case.horizon)
    lower, upper = individual_interval(ahead.common, ahead.groups, 0.9)
    held_out = case.values[:, -case.horizon :]
    damped = (
        Holt(panel.pooled_mean, damped_trend=True, initialization_method="estimated")
        .fit()
        .forecast(case.horizon)
    )
    paths = ahead.value, panel.pooled_mean[-1], damped
    return *map(case.worst_group_loss, paths), ((lower <= held_out) & (held_out <= upper)).mean()


def report(title: str, figures: list[tuple[float, ...]]) -> None:
    ours, last, damped = np.exp(np.log(np.array(figures)[:, :3]).mean(axis=0))
    row(title, len(figures), ours / last, ours / damped, f"{np.mean(figures, axis=0)[3]:.1%}")


def report_operator(bands: list[tuple[float, float]]) -> None:
    """Twenty values of sinusoids, one from each band of frequencies, and five held out."""
    ranks, errors = [], []
    for seed in SEEDS:
        frequencies = [np.random.default_rng(seed).uniform(*band) for band in bands]
        values = sinusoids(frequencies, seed, noise=(0.05, 0.1, 0.2)[seed % 3])
        values = (values - values[:20].mean()) / values[:20].std()
        engine = Operator.tune(Series.of(values[:20], np.ones(20)), Settings(), 5)
        ranks.append(len(engine.fit(MeanLosses.of(engine.series)).system.transition))
        errors.append(
            np.linalg.norm(engine.forecast() - values[20:]) / np.linalg.norm(values[19] - values[20:])
        )
    row(
        len(bands),
        len(SEEDS),
        ranks.count(2 * len(bands)),
        np.median(errors),
        sum(error < 0.5 for error in errors),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Panels", "Cases", "Against the last value", "Against the damped trend", "90% intervals cover")
    public = {name: [*map(judge, public_cases(name))] for name in PUBLIC}
    simulated = {f"Simulated, {kind}": [judge(simulate(kind, seed)) for seed in SEEDS] for kind in KINDS}
    for title, figures in (public | simulated).items():
        report(title, figures)
    for title, sets in {"All public": public, "All simulated": simulated, "All": public | simulated}.items():
        report(f"**{title}**", [figure for figures in sets.values() for figure in figures])

    heading(
        "`operator`: noisy sinusoids",
        "Cases",
        "Rank right",
        "Median RMSE against the last value",
        "Under half",
    )
    report_operator([(0.35, 1.2)])
    report_operator([(0.35, 0.7), (1.1, 1.9)])
