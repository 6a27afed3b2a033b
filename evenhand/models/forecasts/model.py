"""The model that is kept with a forecast, for predictions on new trajectories."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import polars as pl
from scipy.special import ndtri

from evenhand.models.bundle import Bundle
from evenhand.models.errors import Conflict, InvalidInput, Notice, TooLarge
from evenhand.models.forecasts.gaps import Gaps
from evenhand.models.forecasts.observations import (
    Columns,
    PanelRows,
    averaged,
    check_rows,
    count_repeats,
    read_rows,
    repeats_notice,
)
from evenhand.models.forecasts.units import Bounds, Units
from evenhand.models.model import Summary
from evenhand.models.tables.names import normalise
from evenhand.models.tables.table import Table
from evenhand.models.tables.times.calendar import Calendar
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.dynamics.engines.kalman import Predictor
from evenhand.solvers.dynamics.ensemble.predictor import Ensemble
from evenhand.solvers.dynamics.problem.panel import Observations, Scatter
from evenhand.solvers.dynamics.problem.system import System

MAX_HORIZON = 1000
MAX_ROWS = 2_000_000
MAX_PREDICTIONS = 1_000_000
_FAR = 10.0
"""Standard deviations from the mean of the data that the model was fitted to."""
_OUT_OF_REACH = 1e15


@dataclass(frozen=True)
class ForecastModel:
    """The names of these fields, and of their own, are the stored format."""

    columns: Columns
    calendar: Calendar
    units: Units
    horizon: int
    level: float
    predictor: Predictor | Ensemble | None
    """None where the engine determined no system."""
    bounds: Bounds
    gaps: Gaps

    def to_bundle(self) -> Bundle:
        meta, arrays = asdict(self), {}
        if isinstance(self.predictor, Predictor):
            system = meta["predictor"]["system"]
            arrays = {name: system.pop(name) for name in list(system) if isinstance(system[name], np.ndarray)}
        elif self.predictor is not None:
            meta["predictor"] = self.predictor.to_dict()
        return Bundle(meta, arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "ForecastModel":
        meta, stored = bundle.meta, bundle.meta["predictor"]
        predictor: Predictor | Ensemble | None = None
        if stored is not None and "system" in stored:
            system = System(**(stored["system"] | bundle.arrays))
            predictor = Predictor(
                system, Scatter(**stored["scatter"]), stored["memory"], stored["start_variance"]
            )
        elif stored is not None:
            predictor = Ensemble.from_dict(stored)
        return cls(
            Columns(**meta["columns"]),
            Calendar(**meta["calendar"]),
            Units(**meta["units"]),
            meta["horizon"],
            meta["level"],
            predictor,
            Bounds(**meta.get("bounds", {})),
            Gaps(**meta.get("gaps", {})),
        )

    def predict(self, table: Table, horizon: int | None = None) -> tuple[pl.DataFrame, Summary]:
        """Each trajectory's next periods, in the order of their labels."""
        if self.predictor is None:
            message = "This forecast's relaxation determined no system to apply. Fit one with another engine."
            raise Conflict(message, code="no_system")
        horizon = self.horizon if horizon is None else horizon
        if not 1 <= horizon <= MAX_HORIZON:
            raise InvalidInput(f"The horizon must be from 1 to {MAX_HORIZON:,} periods.", field="horizon")
        check_rows(table, "A prediction", "Send the trajectories in parts.", MAX_ROWS)
        columns = self.columns
        if columns.trajectory is not None and normalise(columns.trajectory) not in map(
            normalise, table.columns
        ):
            columns = replace(columns, trajectory=None)
        rows = read_rows(
            table,
            columns,
            np.zeros(table.row_count, np.int64),
            fitted=self.calendar,
            keep_blank_values=self.gaps.absent_as_zero,
        )
        rows = self.gaps.blank_excluded(rows, "data")
        if (int(rows.trajectory.max()) + 1) * horizon > MAX_PREDICTIONS:
            message = (
                f"That would be over {MAX_PREDICTIONS:,} predictions. Send fewer trajectories, or look less "
                "far."
            )
            raise TooLarge(message, field="horizon")
        calendar = self.calendar.aligned_with(rows.times, "data")
        observations, warnings = self._observations(rows, calendar)

        with np.errstate(over="ignore", invalid="ignore"):
            ahead = self.predictor.predict(observations, horizon)
            value = self.units.centre + self.units.scale * ahead.mean.ravel()
            half_width = self.units.scale * ndtri((1 + self.level) / 2) * np.sqrt(ahead.variance.ravel())
            if not np.isfinite(np.abs(value) + half_width).all():
                raise InvalidInput(
                    "This model's predictions overflow that far ahead. Look less far.", field="horizon"
                )
        floor, ceiling = self._bounds(rows, np.repeat(ahead.trajectory, horizon), value, warnings)
        periods, where = np.unique(
            ahead.last_period[:, None] + np.arange(1, horizon + 1), return_inverse=True
        )
        labels = calendar.labels(periods)
        names = pl.Series([None], dtype=pl.String) if rows.names is None else rows.names
        frame = pl.DataFrame(
            {
                "trajectory": names.gather(np.repeat(ahead.trajectory, horizon)),
                "time": pl.Series(labels, strict=False).gather(where.ravel()),
                "value": value.clip(floor, ceiling),
                "lower": (value - half_width).clip(floor, ceiling),
                "upper": (value + half_width).clip(floor, ceiling),
            }
        )
        needed = self.predictor.least_history
        if short := int((observations.lengths < needed).sum()):
            message = (
                f"{short:,} trajectories have fewer than the {needed} observations that the model needs to "
                "follow them, so their predictions are rough."
            )
            warnings.append(Notice(code="short_history", message=message))
        sized = "taking the stored model as true"
        if isinstance(self.predictor, Ensemble):
            sized = "sized so that the worst-covered group was covered on held-out periods"
            if ahead.set_aside:
                message = (
                    f"{ahead.set_aside:,} values lie far from their trajectory's season and level, and were "
                    "set aside as passing shocks. The intervals do not allow for another."
                )
                warnings.append(Notice(code="shocks_set_aside", message=message))
        description = f"For the trajectory's own value, {sized}."
        return frame, Summary(
            {"level": self.level, "covers": "individual", "description": description}, warnings
        )

    def _bounds(
        self, rows: PanelRows, trajectory: Ints, value: Floats, warnings: list[Notice]
    ) -> list[Floats]:
        """The floor and the ceiling of each prediction. A trajectory that has passed one is free of it."""
        edges = []
        for name, bound, side in (("floor", self.bounds.floor, -1), ("ceiling", self.bounds.ceiling, 1)):
            if bound is None:
                edges.append(np.array(side * np.inf))
                continue
            passed = np.bincount(rows.trajectory, side * (rows.value - bound) > 0) > 0
            edges.append(np.where(passed, side * np.inf, bound)[trajectory])
            if passed.any():
                message = (
                    f"{passed.sum():,} trajectories have a value past the {name} of {bound:.10g}, so it does "
                    "not hold them."
                )
                warnings.append(Notice(code="outside_bounds", message=message))
            if held := int((side * (value - edges[-1]) > 1e-9 * self.units.scale).sum()):
                message = (
                    f"{held:,} of {value.size:,} predictions would have passed the {name} of {bound:.10g}, "
                    "and are held at it."
                )
                warnings.append(Notice(code="held_at_bound", message=message))
        return edges

    def _observations(self, rows: PanelRows, calendar: Calendar) -> tuple[Observations, list[Notice]]:
        located = calendar.locate(rows.times.distinct)
        reach = float(np.nanmax(np.abs(rows.value - self.units.centre)))
        for name, too_far in (
            (rows.times.column, np.abs(located).max() > _OUT_OF_REACH),
            (self.columns.value, reach > _OUT_OF_REACH * self.units.scale),
        ):
            if too_far:
                message = (
                    f"The column {name!r} is far outside the range that the model knows. Check its units."
                )
                raise InvalidInput(message, field="data")
        periods = located.astype(np.int64)[rows.times.codes]
        raw = Observations(rows.trajectory, rows.group, periods, rows.value)
        filled = raw.followed_by(self.gaps.zeros(raw, calendar, MAX_ROWS))
        observations = averaged(replace(filled, value=self.units.standardise(filled.value)))
        warnings, merged = list(rows.warnings), observations.value.size < filled.value.size
        if merged and not calendar.averaged and (repeats := count_repeats(raw, rows.times)):
            if rows.names is None:
                column = self.columns.trajectory
                advice = f"Add the column {column!r}." if column else "This model takes one series at a time."
                message = (
                    f"Times in {rows.times.column!r} are repeated, and nothing tells the rows apart. {advice}"
                )
                raise InvalidInput(message, field="data", code="repeated_times")
            warnings.append(repeats_notice(repeats, rows.times.column))
        if lost := int(rows.trajectory.max()) + 1 - observations.starts.size:
            message = f"{lost:,} trajectories have no value left to forecast from, and so no prediction."
            warnings.append(Notice(code="no_history", message=message))
        if reach > _FAR * self.units.scale:
            message = (
                f"Some values of {self.columns.value!r} lie over {_FAR:g} standard deviations from those "
                "that the model was fitted to. Check their units."
            )
            warnings.append(Notice(code="outside_fitted_range", message=message))
        return observations, warnings
