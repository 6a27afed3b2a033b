"""Puts a solver's forecast back into the user's units, times and group names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.features.forecasts.result import (
    BacktestLosses,
    BacktestRegret,
    BacktestVerdicts,
    FittedPoint,
    ForecastBacktest,
    ForecastBounds,
    ForecastCertificate,
    ForecastGroup,
    ForecastIntervals,
    ForecastMix,
    ForecastModel,
    ForecastPoint,
    ForecastResult,
    PeriodSummary,
    ShockSpan,
)
from evenhand.models.forecasts.units import Bounds, Units
from evenhand.models.tables.times.calendar import Calendar, Time
from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.members import MEMBERS
from evenhand.solvers.dynamics.ensemble.predictor import Ensemble
from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.scopes.result import Fitted, Forecast
from evenhand.solvers.dynamics.validation.backtest import METHODS, Backtest

_INTERVALS = {
    "population": "`lower` and `upper` are for one individual's value, and are meant to hold about the "
    "stated share of every group as it last stood, and so more of the whole. `path_lower` and `path_upper` "
    "are for the path: the mean of the period's values, with the groups weighted as the objective weights "
    "them.",
    "individual": "`lower` and `upper` are the mean of the individuals' own bounds, each about that "
    "individual's own forecast and sized for the worst-covered group. The predictions route gives them "
    "one by one.",
}


@dataclass(frozen=True)
class Description:
    request: ForecastRequest
    panel: Panel
    forecast: Forecast
    calendar: Calendar
    units: Units
    bounds: Bounds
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
            seasons=forecast.seasons,
            bounds=ForecastBounds(**vars(self.bounds)),
            mix=self._mix(),
            objective_used=forecast.objective,
            set_aside=self._set_aside(),
        )

    def _set_aside(self) -> list[ShockSpan]:
        periods, counts = np.unique(self.forecast.shocks, return_counts=True)
        runs = np.split(np.arange(periods.size), np.flatnonzero(np.diff(periods) > 1) + 1)
        return [
            ShockSpan(
                first=self._times[periods[run[0]]],
                last=self._times[periods[run[-1]]],
                observations=int(counts[run].sum()),
            )
            for run in runs
            if run.size
        ]

    def _ahead(self) -> list[ForecastPoint]:
        restored = {
            name: self.bounds.restore(column, self.units)
            for name, column in vars(self.forecast.ahead).items()
            if column is not None
        }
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
        unavoidable = forecast.unavoidable_losses[index]

        def loss(fitted: Fitted) -> float | None:
            return self.units.squared(fitted.losses[index]) if count else None

        def regret(fitted: Fitted) -> float | None:
            return self.units.squared(max(fitted.losses[index] - unavoidable, 0.0)) if count else None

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
            unavoidable_loss=self.units.squared(unavoidable) if count else None,
            regret=regret(forecast.fitted),
            pooled_regret=regret(forecast.pooled),
            forecast=self._group_ahead(index),
        )

    def _group_ahead(self, index: int) -> list[PeriodSummary]:
        ahead = self.forecast.by_group
        if ahead is None or not ahead.count[index]:
            return []
        means = self.bounds.restore(ahead.mean[index], self.units)
        spreads = self.units.scale * np.sqrt(ahead.variance[index])
        return [
            PeriodSummary(time=time, count=int(ahead.count[index]), mean=mean, spread=spread)
            for time, mean, spread in zip(self._times[self.panel.periods :], means, spreads, strict=True)
        ]

    def _mix(self) -> ForecastMix | None:
        mix = self.forecast.predictor
        if not (isinstance(mix, Ensemble) and self.request.task().settings.uses_ensemble):
            return None
        weights = {name: weight for name, weight in zip(MEMBERS, mix.weights, strict=True) if weight}
        return ForecastMix(weights=weights, sampled_trajectories=self.forecast.sampled)

    def _describes(self) -> str:
        mix = self._mix()
        if self.request.scope == "individual":
            if mix is None:
                return "This autoregression makes the fit, the forecast and the predictions."
            share = mix.weights.get("autoregression", 0.0)
            return (
                "The fitted values, the groups' losses on the past and the certificate are this "
                f"autoregression's. It has {share:.0%} of the weight in the ensemble that makes the "
                "forecast, the backtest and the predictions."
            )
        return (
            "The fitted path, the groups' losses on the past and the certificate are this system's. The "
            "forecast applies the objective to forecasts of the common series and of each group's distance "
            f"from it. Predictions come from {'this system' if mix is None else 'the ensemble'}."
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
            describes=self._describes(),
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
        rivals = [method for method in METHODS if method != "seasonal_naive" or backtest.season > 1]

        def named(losses: Floats) -> BacktestLosses:
            return BacktestLosses(
                **{name: self.units.squared(losses[METHODS.index(name)]) for name in rivals}
            )

        objective, by_group = self.request.objective, backtest.group_losses()
        if objective == "regret" and len(self.names) == 1:  # one group has no regret to judge by
            objective = "subgroup"
        is_pooled = objective == "pooled" or (objective == "subgroup" and len(self.names) == 1)
        unavoidable = backtest.unavoidable_losses()
        simple = {
            name: backtest.verdict(objective, name) for name in rivals if name not in ("model", "pooled")
        }
        tested, coverage = np.flatnonzero(backtest.tested_groups), self.forecast.coverage
        return ForecastBacktest(
            origins=[self._times[origin] for origin in backtest.origins],
            held_out_periods=backtest.held_out_periods,
            groups={self.names[i]: named(by_group[:, i]) for i in tested},
            worst_group=named(by_group.max(axis=1)),
            overall=named(backtest.overall_losses()),
            verdicts=BacktestVerdicts.model_validate(
                {**simple, "pooled": None if is_pooled else backtest.verdict(objective, "pooled")}
            ),
            skill=all(verdict == "better" for verdict in simple.values()),
            coverage=None
            if coverage is None
            else {self.names[i]: min(float(coverage[i]), 1.0) for i in tested},
            regrets={
                self.names[i]: BacktestRegret(
                    unavoidable_loss=self.units.squared(unavoidable[i]),
                    regret=self.units.squared(by_group[0, i] - unavoidable[i]),
                    pooled_regret=self.units.squared(by_group[1, i] - unavoidable[i]),
                )
                for i in tested
            },
        )
