"""The state-space engine: F is the first unit vector and G a companion matrix of bounded spectral radius."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.engines.certificate import certify_preset, certify_searched
from evenhand.solvers.dynamics.fitting.fixed_transition import Solution, solve_fixed
from evenhand.solvers.dynamics.fitting.smoother import Models, lagged
from evenhand.solvers.dynamics.fitting.transitions import companion, from_reflections, to_reflections
from evenhand.solvers.dynamics.problem.objectives import Losses, MeanLosses
from evenhand.solvers.dynamics.problem.panel import Series
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.problem.system import Certificate, System, SystemFit
from evenhand.solvers.dynamics.validation.scoring import Validation, validate

_FIRST_ORDER_GRID = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 15))


@dataclass(frozen=True)
class StateSpace:
    """Fits the form that validation preferred on `series`."""

    series: Series
    settings: Settings
    validation: Validation

    @classmethod
    def tune(cls, series: Series, settings: Settings, horizon: int) -> "StateSpace":
        weight = settings.process_weight and settings.process_weight * _slack(settings)
        return cls(series, settings, validate(series, replace(settings, process_weight=weight), horizon))

    @property
    def process_weight(self) -> float:
        validated = float(self.validation.choice.models.process_weight[0])
        return self.settings.process_weight or validated / _slack(self.settings)

    @property
    def observation_weight(self) -> float | None:
        return self.settings.observation_weight

    def forecast(self) -> Floats:
        return self.validation.predictive.mean

    def fit(self, losses: Losses) -> SystemFit:
        model = self._model
        if self.validation.choice.searched:
            model = search_transition(losses, model, self.observation_weight, self.settings.radius)
        solution = solve_fixed(losses, model, self.observation_weight)
        return SystemFit(
            path=solution.path,
            output=solution.smoothed.output[0],
            system=self._system(model, solution),
            objective=solution.objective,
            convex_bound=solution.lower_bound,
        )

    def certify(self, losses: Losses, fit: SystemFit) -> Certificate:
        if self.validation.choice.searched:
            return certify_searched(losses, fit, self._model, self.settings)
        return certify_preset(fit)

    @property
    def _model(self) -> Models:
        return replace(self.validation.choice.models, process_weight=np.array([self.process_weight]))

    def _system(self, model: Models, solution: Solution) -> System:
        first = np.eye(model.order)[0]
        # A min-max path sits between the groups by design, so the noises are sized on the common series.
        validated = self.validation.choice.models.with_coefficients(model.coefficients)
        common = solve_fixed(MeanLosses.of(self.series), validated, None)
        observed = self.series.observed.size
        variance = common.objective * observed / max(observed - int(self.validation.choice.spent[0]), 1)
        return System(
            transition=companion(model.coefficients[0]),
            output=first,
            inputs=np.outer(model.inputs(0, model.season)[0] @ solution.smoothed.input_sizes[0], first),
            state=solution.smoothed.states[0, : -model.order - 1 : -1],
            process_covariance=np.outer(first, first) * variance / validated.process_weight[0],
            observation_variance=variance,
            difference=float(model.difference[0]),
        )


def _slack(settings: Settings) -> float:
    """Validation has no ν, which loosens the data's hold on the states as a higher process weight does."""
    return 1.0 if settings.observation_weight is None else 1 + 1 / settings.observation_weight


def search_transition(
    losses: Losses, model: Models, observation_weight: float | None, radius: float
) -> Models:
    """Local searches over all G of this order and radius, from the model's own and from other starts."""
    mixture = None

    def solve(coefficients: Floats) -> Solution:
        nonlocal mixture
        solution = solve_fixed(
            losses, model.with_coefficients(coefficients[None]), observation_weight, mixture
        )
        mixture = solution.mixture
        return solution

    initial = solve(model.coefficients[0])
    # The part of the cost that G can change may be tiny beside the spread of the values.
    unit = max(float(initial.smoothed.penalty[0]) / losses.observed.size, 1e-6 * initial.objective, 1e-14)

    def cost(reflections: Floats) -> tuple[float, Floats]:
        coefficients, jacobian = from_reflections(reflections, radius)
        solution = solve(coefficients)
        # At a minimum over the states, only the direct effect of G on ω counts.
        pull = solution.smoothed.process_noise[0] @ lagged(solution.smoothed.states[0], model.order)
        gradient = -2 * model.process_weight[0] / losses.observed.size * pull @ jacobian
        return (solution.objective - initial.objective) / unit, gradient / unit

    starts = [to_reflections(model.coefficients[0], radius)]
    if model.order == 1:
        starts.append(min(_FIRST_ORDER_GRID[:, None], key=lambda start: cost(start)[0]))
    else:
        starts += [np.zeros(model.order), 0.9 * np.eye(model.order)[0]]
    bounds, options = [(-1.0, 1.0)] * model.order, {"maxfun": 40, "ftol": 1e-9}
    ends = [
        minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options) for start in starts
    ]
    best = min(ends, key=lambda end: end.fun)
    return model.with_coefficients(from_reflections(best.x, radius)[0][None]) if best.fun < 0 else model
