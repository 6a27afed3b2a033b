"""A learned ensemble, which forecasts any trajectory from its own history and without its group."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.members import MemberForecasts, Members
from evenhand.solvers.dynamics.ensemble.panel_members import ChangeRegression, CommonMovement
from evenhand.solvers.dynamics.ensemble.seasons import Seasons
from evenhand.solvers.dynamics.ensemble.trials import Calibration
from evenhand.solvers.dynamics.problem.panel import Observations, Predictions

_CELLS = 300_000
"""Trajectories times periods, past and ahead, in one pass."""
_STORED_AS = {"log_offset": "zero", "prior_weights": "beliefs"}
"""The fields whose stored key is not their name."""


@dataclass(frozen=True)
class Ensemble:
    """A weighted average of forecasters. It holds only what JSON can, and its fields' names are stored."""

    members: Members
    weights: list[float]
    calibration: Calibration
    level: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self, dict_factory=lambda items: {_STORED_AS.get(k, k): v for k, v in items})

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Ensemble":
        members = _by_field_name(stored["members"])
        parts = {"seasons": Seasons, "common": CommonMovement, "regression": ChangeRegression}
        members |= {
            name: members[name] and part(**_by_field_name(members[name])) for name, part in parts.items()
        }
        return cls(
            Members(**members), stored["weights"], Calibration(**stored["calibration"]), stored["level"]
        )

    @property
    def least_history(self) -> int:
        members = self.members
        return max(len(members.autoregression) - 1, members.seasons.short + 1, 2 * members.seasons.long)

    def predict(self, observations: Observations, horizon: int) -> Predictions:
        calm = self.members.seasons.without_shocks(observations)
        parts = [self.combine(member_forecasts) for member_forecasts in self.member_forecasts(calm, horizon)]
        mean, half_width = (np.concatenate(column) for column in zip(*parts, strict=True))
        variance = (half_width / ndtri((1 + self.level) / 2)) ** 2
        return Predictions(
            observations.trajectory[observations.starts],
            observations.last_periods,
            mean,
            variance,
            observations.value.size - calm.value.size,
        )

    def member_forecasts(self, observations: Observations, horizon: int) -> Iterator[MemberForecasts]:
        """The members' forecasts, from observations without their shocks, a few trajectories at a time."""
        members = self.members
        for part in observations.parts(_CELLS // (members.seasons.memory + horizon)):
            yield members.forecast(members.seasons.histories(part, horizon))

    def combine(self, member_forecasts: MemberForecasts) -> tuple[Floats, Floats]:
        """The forecasts, and the half-widths of their intervals."""
        weights, stretch = (
            np.array(self.weights),
            self.calibration.stretch(np.arange(member_forecasts.means.shape[2])),
        )
        return np.tensordot(weights, member_forecasts.means, 1), stretch * member_forecasts.half_width(
            weights, self.level
        )


def _by_field_name(stored: dict[str, Any]) -> dict[str, Any]:
    names = {key: name for name, key in _STORED_AS.items()}
    return {names.get(key, key): value for key, value in stored.items()}
