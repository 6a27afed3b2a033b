"""Held-out worst-group loss and coverage on real panels, beside statsforecast's AutoETS and AutoTheta.

The peers are told the season, and Evenhand has to find it.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from statsforecast.models import AutoETS, AutoTheta

from benchmarks.forecast_data import Case, competition_panels, other_panels, seasonal_series, shared_panels
from benchmarks.measure import heading, row
from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.learning import learn_ensemble
from evenhand.solvers.dynamics.problem.panel import Observations, Panel
from evenhand.solvers.dynamics.problem.settings import Domain, Settings, Task
from evenhand.solvers.dynamics.scopes.individual import forecast_individuals
from evenhand.solvers.dynamics.scopes.intervals import individual_interval
from evenhand.solvers.dynamics.scopes.population import project

Figures = dict[str, float]
_Z = 1.6449


def peer_forecast(model: type, history: Floats, horizon: int, season: int) -> Floats:
    """Gaps are bridged. Where the peer refuses a short series, the last value stands in."""
    seen = np.flatnonzero(np.isfinite(history))
    history = np.interp(np.arange(seen[0], history.size), seen, history[seen])
    try:
        return model(season_length=season).forecast(history, horizon)["mean"]
    except (NotImplementedError, IndexError, ValueError):
        return np.full(horizon, history[-1])


def rivals(case: Case) -> dict[str, Floats]:
    found = {
        model.__name__: np.array(
            [peer_forecast(model, past, case.horizon, case.season) for past in case.past]
        )
        for model in (AutoETS, AutoTheta)
    }
    return found | {"seasonal naive": case.past[:, -case.season :][:, np.arange(case.horizon) % case.season]}


def posed(case: Case) -> tuple[Case, Observations, Task, Callable[[Floats], Floats]]:
    """As the service poses it: standardised, with a floor under values that are never negative."""
    centre, scale = np.nanmean(case.past), np.nanstd(case.past)
    domain = Domain(lower=-centre / scale if np.nanmin(case.past) >= 0 else None)
    case = replace(case, values=(case.values - centre) / scale)
    trajectory, period = np.nonzero(np.isfinite(case.past))
    groups = np.unique(case.groups, return_inverse=True)[1]
    observations = Observations(trajectory, groups[trajectory], period, case.past[trajectory, period])
    return (
        case,
        observations,
        Task(horizon=case.horizon, domain=domain),
        lambda values: (values - centre) / scale,
    )


def coverage(case: Case, lower: Floats, upper: Floats) -> Figures:
    held = (lower <= case.future) & (case.future <= upper)
    return {
        "worst group covered": case.by_group(held).min(),
        "all covered": held[np.isfinite(case.future)].mean(),
    }


def individual(case: Case, others: dict[str, Floats]) -> Figures:
    """The same ensemble makes a population model's predictions."""
    case, observations, task, standard = posed(case)
    ahead = learn_ensemble(observations, Panel.of(observations), task).ensemble.predict(
        observations, case.horizon
    )
    loss, reach = case.worst_group_loss(task.domain.clip(ahead.mean)), _Z * np.sqrt(ahead.variance)
    ratios = {name: loss / case.worst_group_loss(standard(forecast)) for name, forecast in others.items()}
    ours, theirs = (
        case.by_group((case.future - forecast) ** 2)
        for forecast in (task.domain.clip(ahead.mean), standard(others["AutoETS"]))
    )
    ratios["AutoETS, all groups"] = np.exp(np.log(ours / theirs).mean())
    return ratios | coverage(case, ahead.mean - reach, ahead.mean + reach)


def population(case: Case, others: dict[str, Floats]) -> Figures:
    case, observations, task, standard = posed(case)
    panel = Panel.of(observations)
    ahead = project(panel, task, case.horizon)
    alone = (
        project(panel, replace(task, settings=Settings(mix=False)), case.horizon) if ahead.seasons else ahead
    )
    paths = {"system alone": alone.value} | {name: standard(forecast) for name, forecast in others.items()}
    loss = case.worst_group_loss(task.domain.clip(ahead.value))
    ratios = {name: loss / case.worst_group_loss(path) for name, path in paths.items()}
    return ratios | coverage(case, *individual_interval(ahead.common, ahead.groups, 0.9))


def average(figures: Iterable[Figures]) -> Figures:
    """Geometric means of the ratios, and plain means of the shares."""
    figures = list(figures)
    columns = {name: np.array([one[name] for one in figures]) for name in figures[0]}
    return {
        name: float(column.mean() if "covered" in name else np.exp(np.log(column).mean()))
        for name, column in columns.items()
    }


class Scores:
    """Cases of one name are averaged first, so that each panel counts once."""

    def __init__(self) -> None:
        self.found: dict[tuple[str, str, bool, bool], list[Figures]] = defaultdict(list)

    def add(self, source: str, case: Case, figures: Figures) -> None:
        self.found[source, case.name, case.season > 1, case.aside].append(figures)

    def report(self, title: str, by_name: tuple[str, ...] = ()) -> None:
        panels = {key: average(figures) for key, figures in self.found.items()}
        heading(title, "Panels", *next(iter(panels.values())))
        for source in dict.fromkeys(key[0] for key in panels):
            own = {key[1:]: figures for key, figures in panels.items() if key[0] == source}
            rows = {
                f"{name}{', aside' * aside}": [one]
                for (name, _, aside), one in own.items()
                if source in by_name
            }
            rows[f"**{source}**"] = list(own.values())
            rows[f"{source}, seasonal"] = [one for (_, seasonal, _), one in own.items() if seasonal]
            rows[f"{source}, aside"] = [one for (_, _, aside), one in own.items() if aside]
            for name, figures in rows.items():
                if figures:
                    shown = (
                        f"{x:.1%}" if "covered" in key else f"{x:.2f}" for key, x in average(figures).items()
                    )
                    row(name, len(figures), *shown)


def report_speed() -> None:
    """A whole job, backtest included, and every trajectory's prediction. The peer's time is scaled up."""
    heading("Trajectories", "Periods", "Season", "CPU seconds", "AutoETS, from 50 series", "Times faster")
    random = np.random.default_rng(0)
    for periods, season, sizes in ((40, 1, (1000, 4000, 16_000, 64_000)), (120, 12, (1000, 4000))):
        wave = 5 * np.sin(2 * np.pi * np.arange(periods + 6) / season)
        values = 100 + wave + random.standard_normal((sizes[-1], periods + 6)).cumsum(axis=1)
        values += random.standard_normal(values.shape)
        started = time.process_time()
        for history in values[:50, :periods]:
            peer_forecast(AutoETS, history, 6, season)
        each = (time.process_time() - started) / 50
        for size in sizes:
            _, observations, task, _ = posed(Case("", values[:size], np.arange(size) % 3, 6))
            started = time.process_time()
            forecast_individuals(observations, Panel.of(observations), task).predictor.predict(
                observations, 6
            )
            taken = time.process_time() - started
            row(f"{size:,}", periods, season, taken, each * size, each * size / taken)


def main(asides: tuple[bool, ...] = (False, True)) -> None:
    individuals, populations, singles = Scores(), Scores(), Scores()
    for source, panels in (("Shared panels", shared_panels()), ("Other panels", other_panels())):
        for case in (case for panel in panels if panel.aside in asides for case in panel.origins()):
            individuals.add(source, case, individual(case, rivals(case)))
            populations.add(source, case, population(case, {}))
    for case in (case for series in seasonal_series() if series.aside in asides for case in series.origins()):
        singles.add("Classic series", case, population(case, rivals(case)))
    for case in (case for aside in asides for case in competition_panels(aside)):
        others, size = rivals(case), np.nanmean(case.past, axis=1, keepdims=True)
        individuals.add("Competitions", case, individual(case, others))
        scaled = replace(case, values=case.values / size), {name: x / size for name, x in others.items()}
        individuals.add("Competitions, each series over its mean", case, individual(*scaled))
        for index in range(3 * (case.season > 1)):
            values = case.values[index][np.isfinite(case.values[index])]
            one = replace(case, values=values[None], groups=np.zeros(1, int))
            singles.add(
                "Competitions' series", case, population(one, {k: x[index] for k, x in others.items()})
            )

    individuals.report("Individual scope, over", ("Shared panels", "Competitions"))
    populations.report("Population scope, over")
    singles.report("One seasonal series, over", ("Classic series",))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
    report_speed()
