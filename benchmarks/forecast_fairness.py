"""The fair objectives against Evenhand's own pooled one, on real panels with natural groups.

Each objective is a job of its own, which sees nothing of the held-out periods. The peers are told the season.
"""

import warnings
from dataclasses import replace

import numpy as np

from benchmarks.forecast_data import Case, natural_panels
from benchmarks.forecast_peers import Figures, average, coverage, posed, rivals
from benchmarks.measure import heading, row
from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.learning import learn_ensemble
from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.scopes.intervals import individual_interval
from evenhand.solvers.dynamics.scopes.population import project

_Z = 1.6449


def everyone(case: Case, forecast: Floats) -> float:
    return float(np.nanmean((case.future - forecast) ** 2))


def worst_regret(case: Case, path: Floats) -> float:
    """The most that a group loses against its own best path in hindsight, which is its mean."""
    share = np.isfinite(case.future) / np.isfinite(case.future).sum(axis=1, keepdims=True)
    own = np.empty(case.future.shape)
    for members in case.groups == np.unique(case.groups)[:, None]:
        own[members] = np.nansum((share * case.future)[members], 0) / share[members].sum(axis=0).clip(1e-12)
    return float(case.by_group((own - path) ** 2).max())


def individual(case: Case, others: dict[str, Floats]) -> Figures:
    case, observations, task, standard = posed(case)
    panel = Panel.of(observations)
    fair, pooled = (
        learn_ensemble(observations, panel, replace(task, objective=name)) for name in ("subgroup", "pooled")
    )
    ahead = fair.ensemble.predict(observations, case.horizon)
    ours = task.domain.clip(ahead.mean)
    theirs = task.domain.clip(pooled.ensemble.predict(observations, case.horizon).mean)
    loss, reach = case.worst_group_loss(ours), _Z * np.sqrt(ahead.variance)
    return {
        "worst loss": loss / case.worst_group_loss(theirs),
        "everyone's loss": everyone(case, ours) / everyone(case, theirs),
        **{name: loss / case.worst_group_loss(standard(others[name])) for name in ("AutoETS", "AutoTheta")},
        "worst group covered": coverage(case, ahead.mean - reach, ahead.mean + reach)["worst group covered"],
    }


def population(case: Case) -> Figures:
    case, observations, task, _ = posed(case)
    panel = Panel.of(observations)
    ahead = {
        name: project(panel, replace(task, objective=name), case.horizon) for name in ("subgroup", "regret")
    }
    subgroup, regret = (task.domain.clip(found.value) for found in ahead.values())
    pooled = task.domain.clip(project(panel, replace(task, objective="pooled"), case.horizon).value)
    interval = individual_interval(ahead["subgroup"].common, ahead["subgroup"].groups, 0.9)
    return {
        "`regret`: worst regret": worst_regret(case, regret) / worst_regret(case, pooled),
        "`regret`: everyone's loss": everyone(case, regret) / everyone(case, pooled),
        "`subgroup`: worst loss": case.worst_group_loss(subgroup) / case.worst_group_loss(pooled),
        "`subgroup`: everyone's loss": everyone(case, subgroup) / everyone(case, pooled),
        "worst group covered": coverage(case, *interval)["worst group covered"],
    }


def report(title: str, found: list[tuple[Case, list[Figures]]]) -> None:
    """A panel's origins are averaged first. The last column is the first ratio at its worst origin."""
    names = list(found[0][1][0])
    heading(title, *names, "highest")
    rows = {f"{case.name}{', aside' * case.aside}": [figures] for case, figures in found}
    rows["**Development**"] = [figures for case, figures in found if not case.aside]
    rows["**Aside**"] = [figures for case, figures in found if case.aside]
    rows["**Seasonal**"] = [figures for case, figures in found if case.season > 1]
    rows["**All**"] = [figures for _, figures in found]
    for name, panels in rows.items():
        if panels:
            means = average(map(average, panels))
            shown = (f"{x:.1%}" if "covered" in key else f"{x:.3f}" for key, x in means.items())
            row(name, *shown, f"{max(one[names[0]] for figures in panels for one in figures):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    panels = [*natural_panels(aside=False), *natural_panels(aside=True)]
    report("Population", [(panel, [*map(population, panel.origins())]) for panel in panels])
    report("Individual", [(p, [individual(case, rivals(case)) for case in p.origins()]) for p in panels])
