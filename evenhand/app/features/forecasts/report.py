"""Puts a solver's forecast back into the user's units, times and group names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.features.forecasts.result import (
    BacktestLosses,
    BacktestVerdicts,
    FittedPoint,
    ForecastBacktest,
    ForecastCertificate,
    ForecastGroup,
    ForecastIntervals,
    ForecastModel,
    ForecastPoint,
    ForecastResult,
    PeriodSummary,
)
from evenhand.app.features.forecasts.units import Units
from evenhand.app.tables.times.calendar import Calendar, Time
from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.scopes.result import Fitted, Forecast
from evenhand.solvers.dynamics.validation.backtest import METHODS, Backtest

_INTERVALS = {
    "population": "`lower` and `upper` are for one individual's value, drawn from the population as it last "
    "stood; a group far from the rest may be covered less often. `path_lower` and `path_upper` are for the "
    "path: the mean of the period's values, with the groups weighted as the objective weights them.",
    "individual": "`lower` and `upper` are the mean of the individuals' own bounds, each about that "
    "individual's own forecast. The predictions route gives them one by one.",
}


@dataclass(frozen=True)
class Report:
    request: ForecastRequest
    panel: Panel
    forecast: Forecast
    calendar: Calendar
    units: Units
    names: list[str]
    trajectories: list[int]

    @cached_property
    def _times(self) -> list[Time]:
        return self.calendar.labels(np.arange(self.panel.periods + self.request.horizon))

    def result(self) -> ForecastResult:
        forecast, request = self.forecast, self.request
        paths = (self.units.values(fitted.path) for fitted in (forecast.fitted, forecast.pooled))
        return ForecastResult(
            period=self.calendar.describe(),
            fitted=[
                FittedPoint(time=self._times[period], value=value, pooled=pooled)
                for period, value, pooled in zip(forecast.periods, *paths, strict=True)
            ],
            forecast=self._ahead(),
            intervals=ForecastIntervals(
                level=request.level, covers="individual", description=_INTERVALS[request.scope]
            ),
            groups={name: self._group(index) for index, name in enumerate(self.names)},
            model=self._model(),
            certificate=self._certificate(),
            backtest=forecast.backtest and self._backtest(forecast.backtest),
        )

    def _ahead(self) -> list[ForecastPoint]:
        ahead = self.forecast.ahead
        columns = {"value": ahead.value, "lower": ahead.lower, "upper": ahead.upper, "pooled": ahead.pooled}
        if ahead.path_half_width is not None:
            columns["path_lower"] = ahead.value - ahead.path_half_width
            columns["path_upper"] = ahead.value + ahead.path_half_width
        restored = {name: self.units.values(column) for name, column in columns.items()}
        return [
            ForecastPoint.model_validate(
                {"time": time, "path_lower": None, "path_upper": None}
                | {name: column[step] for name, column in restored.items()}
            )
            for step, time in enumerate(self._times[self.panel.periods :])
        ]

    def _group(self, index: int) -> ForecastGroup:
        panel, forecast = self.panel, self.forecast
        deviations, count = forecast.squared_deviations[index], forecast.counts[index]

        def loss(fitted: Fitted) -> float | None:
            return self.units.squared(fitted.losses[index]) if count else None

        def nrmse(fitted: Fitted) -> float | None:
            varies = deviations > 1e-20 * count
            return float(np.sqrt(fitted.squared_errors[index] / deviations)) if varies else None

        seen = np.flatnonzero(panel.count[index])
        means = self.units.values(panel.mean[index, seen])
        spreads = self.units.scale * np.sqrt(panel.variance[index, seen])
        return ForecastGroup(
            trajectories=self.trajectories[index],
            observations=int(panel.count[index].sum()),
            loss=loss(forecast.fitted),
            nrmse=nrmse(forecast.fitted),
            pooled_loss=loss(forecast.pooled),
            pooled_nrmse=nrmse(forecast.pooled),
            history=[
                PeriodSummary(time=self._times[t], count=int(panel.count[index, t]), mean=mean, spread=spread)
                for t, mean, spread in zip(seen, means, spreads, strict=True)
            ],
        )

    def _model(self) -> ForecastModel:
        forecast, system, scale = self.forecast, self.forecast.system, self.units.scale
        fit = None if forecast.unexplained is None else 100 * (1 - float(np.sqrt(forecast.unexplained)))
        if system is None:
            return ForecastModel(
                process_weight=forecast.process_weight,
                observation_weight=forecast.observation_weight,
                fit=fit,
            )
        return ForecastModel(
            order=len(system.transition),
            G=system.transition.tolist(),
            F=system.output.tolist(),
            F2=(system.difference * system.output).tolist() if self.request.output == "differenced" else None,
            V=self.units.squared(system.observation_variance),
            W=(scale**2 * system.process_covariance).tolist(),
            level=self.units.centre + scale * system.level,
            inputs=(scale * np.roll(system.inputs, -self.panel.periods, axis=0)).tolist(),
            state=(scale * system.state).tolist() if self.request.scope == "population" else None,
            spectral_radius=float(np.abs(np.linalg.eigvals(system.transition)).max()),
            process_weight=forecast.process_weight,
            observation_weight=forecast.observation_weight,
            fit=fit,
        )

    def _certificate(self) -> ForecastCertificate:
        certificate = self.forecast.certificate
        return ForecastCertificate(
            objective=self.units.squared(certificate.objective),
            lower_bound=None
            if certificate.lower_bound is None
            else self.units.squared(certificate.lower_bound),
            gap=certificate.gap,
            covers=certificate.covers,
            statement=certificate.statement,
            reason=certificate.reason,
        )

    def _backtest(self, backtest: Backtest) -> ForecastBacktest:
        def named(losses: Floats) -> BacktestLosses:
            return BacktestLosses(**dict(zip(METHODS, map(self.units.squared, losses), strict=True)))

        objective, by_group = self.request.objective, backtest.group_losses()
        is_pooled = objective == "pooled" or (objective == "subgroup" and len(self.names) == 1)
        verdicts = BacktestVerdicts(
            last_value=backtest.verdict(objective, "last_value"),
            mean=backtest.verdict(objective, "mean"),
            pooled=None if is_pooled else backtest.verdict(objective, "pooled"),
        )
        return ForecastBacktest(
            origins=[self._times[origin] for origin in backtest.origins],
            held_out_periods=backtest.held_out_periods,
            groups={self.names[i]: named(by_group[:, i]) for i in np.flatnonzero(backtest.tested_groups)},
            worst_group=named(by_group.max(axis=1)),
            overall=named(backtest.overall_losses()),
            verdicts=verdicts,
            skill=verdicts.last_value == verdicts.mean == "better",
        )
