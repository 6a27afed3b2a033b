"""Applies a stored model to new trajectories."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import ndtri

from evenhand.app.errors import Conflict, InvalidInput, TooLarge
from evenhand.app.features.forecasts.inputs.limits import check_rows
from evenhand.app.features.forecasts.inputs.observations import Rows, averaged, read_rows, repeats_notice
from evenhand.app.features.forecasts.model import StoredModel
from evenhand.app.schema import Notice
from evenhand.app.tables.names import normalise
from evenhand.app.tables.table import Table
from evenhand.app.tables.times.calendar import Calendar
from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.panel import Observations

MAX_ROWS = 2_000_000
MAX_PREDICTIONS = 1_000_000
_FAR = 10.0
"""Standard deviations from the mean of the data that the model was fitted to."""
_OUT_OF_REACH = 1e15


def predict(model: StoredModel, table: Table, horizon: int) -> tuple[pl.DataFrame, list[Notice]]:
    """Each trajectory's next periods, in the order of their labels."""
    if model.predictor is None:
        message = "This forecast's relaxation determined no system to apply. Fit one with another engine."
        raise Conflict(message, code="no_system")
    check_rows(table, "A prediction", "Send the trajectories in parts.", MAX_ROWS)
    columns = model.columns
    if columns.trajectory is not None and normalise(columns.trajectory) not in map(normalise, table.columns):
        columns = replace(columns, trajectory=None)
    rows = read_rows(table, columns, np.zeros(table.row_count, np.int64), fitted=model.calendar)
    if (int(rows.trajectory.max()) + 1) * horizon > MAX_PREDICTIONS:
        message = (
            f"That would be over {MAX_PREDICTIONS:,} predictions. Send fewer trajectories, or look less far."
        )
        raise TooLarge(message, field="horizon")
    calendar = model.calendar.aligned_with(rows.times, "data")
    observations, warnings = _observations(model, rows, calendar)

    with np.errstate(over="ignore", invalid="ignore"):
        ahead = model.predictor.predict(observations, horizon)
        value = model.units.centre + model.units.scale * ahead.mean.ravel()
        half_width = model.units.scale * ndtri((1 + model.level) / 2) * np.sqrt(ahead.variance.ravel())
        if not np.isfinite(np.abs(value) + half_width).all():
            raise InvalidInput(
                "This model's predictions overflow that far ahead. Look less far.", field="horizon"
            )
    floor, ceiling = _bounds(model, rows, horizon, value, warnings)
    periods, where = np.unique(ahead.last_period[:, None] + np.arange(1, horizon + 1), return_inverse=True)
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
    needed = model.predictor.least_history
    if short := int((observations.lengths < needed).sum()):
        message = (
            f"{short:,} trajectories have fewer than the {needed} observations that the model needs to "
            "follow them, so their predictions are rough."
        )
        warnings.append(Notice(code="short_history", message=message))
    return frame, warnings


def _bounds(
    model: StoredModel, rows: Rows, horizon: int, value: Floats, warnings: list[Notice]
) -> list[Floats]:
    """The floor and the ceiling of each prediction. A trajectory that has passed one is not held by it."""
    edges = []
    for name, bound, side in (("floor", model.bounds.floor, -1), ("ceiling", model.bounds.ceiling, 1)):
        if bound is None:
            edges.append(np.array(side * np.inf))
            continue
        passed = np.bincount(rows.trajectory, side * (rows.value - bound) > 0) > 0
        edges.append(np.repeat(np.where(passed, side * np.inf, bound), horizon))
        if passed.any():
            message = (
                f"{passed.sum():,} trajectories have a value past the {name} of {bound:.10g}, so it does not "
                "hold them."
            )
            warnings.append(Notice(code="outside_bounds", message=message))
        if held := int((side * (value - edges[-1]) > 1e-9 * model.units.scale).sum()):
            message = (
                f"{held:,} of {value.size:,} predictions would have passed the {name} of {bound:.10g}, and "
                "are held at it."
            )
            warnings.append(Notice(code="held_at_bound", message=message))
    return edges


def _observations(model: StoredModel, rows: Rows, calendar: Calendar) -> tuple[Observations, list[Notice]]:
    located = calendar.locate(rows.times.distinct)
    reach = float(np.abs(rows.value - model.units.centre).max())
    for name, too_far in (
        (rows.times.column, np.abs(located).max() > _OUT_OF_REACH),
        (model.columns.value, reach > _OUT_OF_REACH * model.units.scale),
    ):
        if too_far:
            message = f"The column {name!r} is far outside the range that the model knows. Check its units."
            raise InvalidInput(message, field="data")
    periods = located.astype(np.int64)[rows.times.codes]
    raw = Observations(rows.trajectory, rows.group, periods, model.units.standardise(rows.value))
    observations, warnings = averaged(raw), list(rows.warnings)
    if observations.value.size < raw.value.size and not calendar.averaged:
        if rows.names is None:
            column = model.columns.trajectory
            advice = f"Add the column {column!r}." if column else "This model takes one series at a time."
            message = (
                f"Times in {rows.times.column!r} are repeated, and nothing tells the rows apart. {advice}"
            )
            raise InvalidInput(message, field="data", code="repeated_times")
        warnings.append(repeats_notice(raw, observations, rows.times.column))
    if reach > _FAR * model.units.scale:
        message = (
            f"Some values of {model.columns.value!r} lie over {_FAR:g} standard deviations from those that "
            "the model was fitted to. Check their units."
        )
        warnings.append(Notice(code="outside_fitted_range", message=message))
    return observations, warnings
