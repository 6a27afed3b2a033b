"""The simulated systems of Zhou's thesis (2024), chapters 3 and 4."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evenhand.solvers.base import Bools, Floats, InvalidProblem

GROUPS = ("advantaged", "disadvantaged")


def linear_system(
    transition: ArrayLike,
    output: ArrayLike,
    start: ArrayLike,
    periods: int,
    *,
    process_noise: float = 0.0,
    observation_noise: float = 0.0,
    difference: ArrayLike | None = None,
    seed: int | np.random.Generator = 0,
) -> Floats:
    """Y_1, ..., Y_T from θ_t = G θ_{t-1} + ω_t and Y_t = F'θ_t + F2'(θ_t - θ_{t-1}) + ν_t.

    `transition` is G, `output` F, `difference` F2 and `start` θ_0. The noises are standard deviations.
    """
    matrix, reading, state = (np.asarray(part, float) for part in (transition, output, start))
    change = np.zeros_like(reading) if difference is None else np.asarray(difference, float)
    if matrix.shape != (state.size, state.size) or not reading.shape == change.shape == state.shape:
        raise InvalidProblem("`transition` must be square, and the vectors as long as its side.")
    if periods < 1 or min(process_noise, observation_noise) < 0:
        raise InvalidProblem("`periods` must be positive, and neither noise may be negative.")
    random = np.random.default_rng(seed)
    values = observation_noise * random.standard_normal(periods)
    for period, shock in enumerate(process_noise * random.standard_normal((periods, state.size))):
        previous, state = state, matrix @ state + shock
        values[period] += reading @ state + change @ (state - previous)
    return values


def hazan_series(
    periods: int = 20, *, process_noise: float = 0.1, observation_noise: float = 0.1, seed: int = 0
) -> Floats:
    """One run of the two-dimensional system of Hazan, Singh and Zhang (2017), with the thesis's matrices."""
    return linear_system(
        [[0.9, 0.2], [0.1, 0.1]],
        [1.0, 0.8],
        [1.0, 1.0],
        periods,
        process_noise=process_noise,
        observation_noise=observation_noise,
        seed=seed,
    )


@dataclass(frozen=True)
class BiasedPanel:
    """Trajectories, (trajectories, periods), with each one's group and the observations that were kept."""

    values: Floats
    kept: Bools
    groups: tuple[str, ...]

    def rows(self, *, complete: bool = False) -> list[dict[str, str | int | float]]:
        """Long format, with the columns `trajectory`, `group`, `time` (from 1) and `value`.

        `complete` includes the observations that the bias dropped.
        """
        return [
            {
                "trajectory": f"t{index + 1}",
                "group": self.groups[index],
                "time": int(period) + 1,
                "value": float(self.values[index, period]),
            }
            for index, period in np.argwhere(self.kept | complete)
        ]


def biased_panel(
    beta: float = 0.7, *, periods: int = 20, trajectories: tuple[int, int] = (2, 2), seed: int = 0
) -> BiasedPanel:
    """Two groups that share their dynamics but start apart, with one of them under-represented.

    `trajectories` counts the advantaged and the disadvantaged. An observation of the latter is kept with
    probability `beta`, but each period keeps at least one. A seed gives the same values at any beta.
    """
    if not 0 <= beta <= 1 or min(trajectories) < 1:
        raise InvalidProblem("`beta` must lie between 0 and 1, and each group needs a trajectory.")
    random = np.random.default_rng(seed)
    runs = []
    for count, start in zip(trajectories, (5.0, 7.0), strict=True):
        observation_noise, process_noise = np.sqrt(random.uniform(0.0, [1.0, 0.1]))
        runs += [
            linear_system(
                [[0.99, 0.0], [1.0, 0.2]],
                [1.1, 0.8],
                [start, start],
                periods,
                process_noise=process_noise,
                observation_noise=observation_noise,
                seed=random,
            )
            for _ in range(count)
        ]
    luck = random.random((trajectories[1], periods))
    kept = np.vstack([np.ones((trajectories[0], periods), bool), (luck < beta) | (luck == luck.min(axis=0))])
    groups = (GROUPS[0],) * trajectories[0] + (GROUPS[1],) * trajectories[1]
    return BiasedPanel(np.array(runs), kept, groups)
