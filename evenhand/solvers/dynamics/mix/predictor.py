"""A learned mix, which forecasts any trajectory from its own history and without its group."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.mix.members import Guesses, Members
from evenhand.solvers.dynamics.mix.panel_members import ChangeRegression, CommonMovement
from evenhand.solvers.dynamics.mix.seasons import Seasons
from evenhand.solvers.dynamics.mix.trials import Calibration
from evenhand.solvers.dynamics.problem.panel import Observations, Predictions

_CELLS = 300_000
"""Trajectories times periods, past and ahead, in one pass."""


@dataclass(frozen=True)
class Mix:
    """It holds only what JSON can. The names of these fields, and of their own, are the stored format."""

    members: Members
    weights: list[float]
    calibration: Calibration
    level: float

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Mix":
        """The inverse of `dataclasses.asdict`."""
        members = stored["members"]
        parts = {"seasons": Seasons, "common": CommonMovement, "regression": ChangeRegression}
        members = members | {name: members[name] and part(**members[name]) for name, part in parts.items()}
        return cls(
            Members(**members), stored["weights"], Calibration(**stored["calibration"]), stored["level"]
        )

    @property
    def least_history(self) -> int:
        members = self.members
        return max(len(members.autoregression) - 1, members.seasons.short + 1, 2 * members.seasons.long)

    def predict(self, observations: Observations, horizon: int) -> Predictions:
        parts = [self.combine(guesses) for guesses in self.guesses(observations, horizon)]
        mean, half_width = (np.concatenate(column) for column in zip(*parts, strict=True))
        variance = (half_width / ndtri((1 + self.level) / 2)) ** 2
        return Predictions(
            observations.trajectory[observations.starts], observations.last_periods, mean, variance
        )

    def guesses(self, observations: Observations, horizon: int) -> Iterator[Guesses]:
        """The members' forecasts, for a bounded number of trajectories at a time."""
        members = self.members
        for part in observations.parts(_CELLS // (members.seasons.memory + horizon)):
            yield members.forecast(members.seasons.histories(part, horizon))

    def combine(self, guesses: Guesses) -> tuple[Floats, Floats]:
        """The forecasts, and the half-widths of their intervals."""
        weights, stretch = np.array(self.weights), self.calibration.stretch(np.arange(guesses.means.shape[2]))
        return np.tensordot(weights, guesses.means, 1), stretch * guesses.half_width(weights, self.level)
