"""The operator engine: G is any operator of bounded norm, and the dimension is read off the solution."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.engines.gram_programme import GramProgramme, GramSolution, OperatorForm
from evenhand.solvers.dynamics.problem.objectives import Losses, MeanLosses
from evenhand.solvers.dynamics.problem.panel import Series
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.problem.system import Certificate, System, SystemFit

MAX_PERIODS = 40
_WEIGHTS = ((3.0, 100.0), (1.0, 100.0), (0.2, 100.0), (0.2, 1.0))
"""Pairs of a start weight and a process weight, the most regular first."""
_SIGNIFICANT = 0.02
"""The least share of the states' energy that counts as a dimension."""
_SLIGHT_ERROR = 0.02
"""A share of the series' variance under which held-out errors count as alike."""
_PRICE_OF_A_DIMENSION = 1.6
"""The factor by which one more dimension has to lower the held-out error."""
_ROUGH, _FINE = 3e-3, 1e-5


@dataclass(frozen=True)
class Operator:
    series: Series
    form: OperatorForm
    horizon: int

    @classmethod
    def tune(cls, series: Series, settings: Settings, horizon: int) -> "Operator":
        """Takes the form that best forecasts the end of the series from what came before."""
        weights = dict.fromkeys((start, settings.process_weight or process) for start, process in _WEIGHTS)
        forms = [
            OperatorForm(start, process, settings.observation_weight, settings.radius, 0.0, sloped)
            for sloped, (start, process) in product((False, True), weights)
        ]
        form = _most_accurate(series, forms)
        form = _most_accurate(series, [replace(form, difference=f) for f in settings.differences])
        return cls(series, form, horizon)

    @property
    def process_weight(self) -> float:
        return self.form.process_weight

    @property
    def observation_weight(self) -> float | None:
        return self.form.observation_weight

    def forecast(self) -> Floats:
        return fit_operator(MeanLosses.of(self.series), self.form, _ROUGH).extrapolate(self.horizon)

    def fit(self, losses: Losses) -> SystemFit:
        return fit_operator(losses, self.form, _FINE)

    def certify(self, losses: Losses, fit: SystemFit) -> Certificate:
        statement = (
            "The dual bound of an exact semidefinite programme, over operators of every dimension and of "
            f"norm at most {self.form.radius:g}, with the weights used and {self.form.start_weight:g} on "
            "|θ_0|². The objective is the fitted path's; the model keeps only its significant dimensions. "
            "It says nothing of accuracy on new data."
        )
        return Certificate.checked(fit.objective, fit.convex_bound, "all_operators", statement)


def _most_accurate(series: Series, forms: list[OperatorForm]) -> OperatorForm:
    observed = series.observed
    if len(forms) == 1 or observed.size < 6:
        return forms[0]
    held = max(observed.size // 8, 1)
    errors, orders = np.zeros((2, len(forms)))
    for origin in observed[[-2 * held, -held]]:
        past = Series.of(series.value[:origin], series.weight[:origin])
        for index, form in enumerate(forms):
            fit = fit_operator(MeanLosses.of(past), form, _ROUGH)
            misses = fit.extrapolate(series.value.size - origin) - series.value[origin:]
            errors[index] += np.average(misses**2, weights=series.weight[origin:]) / 2
            orders[index] += len(fit.system.transition) / 2 if fit.system else 0
    # A few held-out periods cannot tell close rivals apart, and spare dimensions only store noise.
    slight = _SLIGHT_ERROR * series.value[observed].var()
    return forms[int(np.argmin((errors + slight) * _PRICE_OF_A_DIMENSION**orders))]


def fit_operator(losses: Losses, form: OperatorForm, tolerance: float) -> SystemFit:
    solution = GramProgramme(losses.as_means(), form).solve(tolerance)
    periods, observed = losses.periods, losses.observed.size
    spread, axes = np.linalg.eigh(solution.across)
    vectors = np.column_stack([solution.along, axes * np.sqrt(np.maximum(spread, 0.0))])
    states, images = vectors[:periods], vectors[1:periods] - vectors[periods:]

    # The objective is that of an explicit operator within the norm bound, not the solver's own figure.
    shocks = states[1:] - states[:-1] @ _contraction(states[:-1], images, form.radius).T
    path = solution.output + solution.noise
    penalty = form.start_weight * states[0] @ states[0] + form.process_weight * np.sum(shocks**2)
    penalty += (form.observation_weight or 0.0) * solution.noise @ solution.noise
    objective = float(losses.each(path).max() + penalty / observed)
    system = _leading_system(losses, form, solution, states, images)
    return SystemFit(path, solution.output, system, objective, solution.lower_bound)


def _contraction(sources: Floats, images: Floats, radius: float) -> Floats:
    """An operator within the norm bound that takes each row of `sources` as near as it can to its image.

    The images are padded to the sources' Gram matrix, which leaves a rotation to find. Unlike least squares,
    that is not upset by directions in which the sources are tiny.
    """
    slack, axes = np.linalg.eigh(radius**2 * sources @ sources.T - images @ images.T)
    padded = np.hstack([images, axes * np.sqrt(np.maximum(slack, 0.0))])
    left, _, right = np.linalg.svd(padded.T @ sources, full_matrices=False)
    return radius * (left @ right)[: images.shape[1]]


def _leading_system(
    losses: Losses, form: OperatorForm, solution: GramSolution, states: Floats, images: Floats
) -> System:
    """The system on the states' principal axes. A slope becomes one more state, with a constant input."""
    _, sizes, axes = np.linalg.svd(states, full_matrices=False)
    # On standardised values, a dimension this faint is the barrier's doing.
    floor = max(_SIGNIFICANT * np.sum(sizes**2), 1e-3 * len(states))
    axes = axes[: max(int(np.sum(sizes**2 > floor)), 1)].T
    states, images = states @ axes, images @ axes
    transition = _contraction(states[:-1], images, form.radius)
    shocks = states[1:] - states[:-1] @ transition.T
    weight, target = losses.blend(solution.mixture)
    system = System(
        transition=transition,
        output=axes[0],
        inputs=np.zeros((1, len(transition))),
        state=states[-1],
        process_covariance=shocks.T @ shocks / len(shocks),
        observation_variance=float(weight @ (target - solution.output) ** 2),
        level=solution.level,
        difference=form.difference,
    )
    if not form.sloped:
        return system
    return replace(
        system,
        transition=block_diag(system.transition, 1.0),
        output=np.append(system.output, 1.0),
        inputs=np.append(system.inputs, solution.slope)[None],
        state=np.append(system.state, solution.slope * (losses.periods - 1 - form.difference)),
        process_covariance=block_diag(system.process_covariance, 0.0),
    )
