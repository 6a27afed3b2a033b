"""The moment engine: the thesis's non-commutative problem as it was published, for reproduction.

    minimise  loss(Ŷ) + (process_weight Σ ω_t² + observation_weight Σ ν_t²) / observed periods
    over Hermitian operators with  θ_t = G θ_{t-1} + ω_t  and  Ŷ_t = F θ_t + ν_t.

At moment order one the moments of Gθ and Fθ are free, so the dynamics bind nothing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.engines.certificate import loss_polynomials
from evenhand.solvers.dynamics.problem.objectives import Losses, MeanLosses
from evenhand.solvers.dynamics.problem.panel import Series
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.problem.system import Certificate, SolveFailed, System, SystemFit
from evenhand.solvers.moments import Alphabet, Hierarchy, Polynomial, Problem, build, plan, solve

MAX_PERIODS = {1: 200, 2: 12}
"""By moment order."""
MAX_DENSE_PERIODS = {1: 20, 2: 0}
_ATTAINED = 1e-3


class PublishedProblem:
    """The problem's letters and the plan of its relaxation."""

    def __init__(self, losses: Losses, settings: Settings) -> None:
        letters, periods = Alphabet(), losses.periods
        self.transition, self.output, self.change = letters.operators(3)
        self.states = letters.operators(periods + 1)
        self.path = letters.operators(periods)
        self.noises = noises = letters.operators(periods)
        shocks = letters.operators(periods)
        equalities = []
        steps = zip(pairwise(self.states), self.path, shocks, noises, strict=True)
        for (before, state), value, shock, noise in steps:
            reading = state if settings.output == "identity" else self.output * state
            if settings.output == "differenced":
                reading += self.change * (state - before)
            equalities += [state - self.transition * before - shock, value - reading - noise]

        process_weight, observation_weight = _weights(settings)
        penalty = process_weight * Polynomial.sum(shock**2 for shock in shocks)
        penalty += observation_weight * Polynomial.sum(noise**2 for noise in noises)
        each = loss_polynomials(losses, lambda period, value: (self.path[period] - value) ** 2)
        (worst,) = letters.operators(1)
        problem = Problem(
            objective=(each[0] if len(each) == 1 else worst) + penalty * (1 / losses.observed.size),
            equalities=equalities,
            inequalities=[] if settings.max_radius is None else [settings.radius**2 - self.transition**2],
            moment_inequalities=[] if len(each) == 1 else [worst - loss for loss in each],
        )
        self.plan = plan(problem, Hierarchy(order=settings.moment_order, sparsity=settings.sparsity))


def _weights(settings: Settings) -> tuple[float, float]:
    return settings.process_weight or 1.0, settings.observation_weight or 1.0


@dataclass(frozen=True)
class _RelaxedFit(SystemFit):
    width: float | None
    """If the bound is not certified: the narrowest interval of the region in which it is shown to hold."""


@dataclass(frozen=True)
class Moment:
    """Nothing is tuned: at order one the weights have no effect to validate."""

    series: Series
    settings: Settings
    horizon: int

    @property
    def process_weight(self) -> float:
        return _weights(self.settings)[0]

    @property
    def observation_weight(self) -> float:
        return _weights(self.settings)[1]

    def forecast(self) -> Floats:
        return self.fit(MeanLosses.of(self.series)).extrapolate(self.horizon)

    def fit(self, losses: Losses) -> SystemFit:
        problem = PublishedProblem(losses, self.settings)
        solution = solve(build(problem.plan), "auto")
        if solution.status not in ("optimal", "inaccurate"):
            raise SolveFailed(
                f"The moment relaxation came out {solution.status}. Try the state-space engine."
            )
        path = np.array([solution.moment(value) for value in problem.path])
        # Nothing ties the path in a period with no observation.
        path = np.interp(np.arange(path.size), losses.observed, path[losses.observed])
        states = np.array([solution.moment(state) for state in problem.states])
        transition = float(solution.moment(problem.transition))
        if self.settings.max_radius is not None:
            transition = float(np.clip(transition, -self.settings.radius, self.settings.radius))
        gain = 1.0 if self.settings.output == "identity" else float(solution.moment(problem.output))

        # The first moments, with the noises that they leave, are a feasible point in one dimension.
        shocks, noises = states[1:] - transition * states[:-1], path - gain * states[1:]
        penalty = self.process_weight * shocks @ shocks + self.observation_weight * noises @ noises
        objective = float(losses.each(path).max() + penalty / losses.observed.size)
        bound = solution.bound if solution.status == "optimal" else None
        free = [
            high - low
            for at, (low, high) in (solution.region or {}).items()
            if at not in problem.transition.word
        ]
        width = min(free, default=None)
        attained = bound is not None and objective - bound <= _ATTAINED * objective
        if self.settings.moment_order == 1 or not attained:
            noise_free = path - np.array([solution.moment(noise) for noise in problem.noises])
            return _RelaxedFit(path, noise_free, None, objective, bound, width)
        system = System(
            transition=np.array([[transition]]),
            output=np.array([gain]),
            inputs=np.zeros((1, 1)),
            state=states[-1:],
            process_covariance=np.array([[np.mean(shocks**2)]]),
            observation_variance=float(
                np.mean((self.series.value - path + noises)[self.series.observed] ** 2)
            ),
        )
        return _RelaxedFit(path, path - noises, system, objective, bound, width)

    def certify(self, losses: Losses, fit: SystemFit) -> Certificate:
        statement = (
            f"The bound of the {self.settings.sparsity} relaxation of order {self.settings.moment_order}, "
            "over Hermitian operators of every dimension in the published problem. The objective is the "
            "cost of the fitted path with the relaxation's first moments as G, F and the states."
        )
        if isinstance(fit, _RelaxedFit) and fit.width is not None:
            statement += (
                " The bound is not certified for operators of every norm: it is shown only for those whose "
                f"spectra lie round the solution, in intervals at least {fit.width:.3g} wide on standardised "
                "values. For a certified bound, use the state-space or the operator engine."
            )
        loose = "No system that attains the bound could be read from the relaxation."
        return Certificate.checked(
            fit.objective, fit.convex_bound, "all_operators", statement, None if fit.system else loose
        )
