"""What a monitor's state shows."""

import math
from typing import Any

import numpy as np

from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.result import (
    Drift,
    Evidence,
    MonitoredGroup,
    MonitorSensitivity,
    Period,
    Span,
)
from evenhand.app.features.monitors.watching.counts import Tally, leading, total
from evenhand.app.features.monitors.watching.notices import monitor_warnings
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.storage.records import to_datetime
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.membership.unexplained import default_kappa
from evenhand.solvers.scoring.rates import Estimates, Rates
from evenhand.solvers.scoring.ratios import impact_ratios

_ERROR_RATES = ("false_positive_rate", "false_negative_rate")
_LARGEST_RATIO = 1e12


class Figures:
    def __init__(self, state: State, settings: MonitorRequest) -> None:
        self._state, self._settings = state, settings
        self._is_compared = state.compared(settings)
        self._sensitivity: MonitorSensitivity | None = None
        if (found := state.measurement) is not None:
            kappa = default_kappa(found.unexplained) if settings.kappa is None else abs(settings.kappa)
            self._sensitivity = MonitorSensitivity(
                unexplained=found.unexplained, kappa=kappa, batch=found.batch, people=found.people
            )

    def summary(self) -> dict[str, Any]:
        """The fields of a `MonitorSummary` that change."""
        state, window = self._state, self._settings.window
        whole = total(state.periods) if state.periods else None
        reference, groups = self._groups(whole, state.outcomes) if whole else (None, {})
        return {
            "alert": state.alert,
            "evidence": self._evidence(),
            "batch_count": state.batch_count,
            "row_count": state.row_count,
            "left_out": state.row_count - (whole.row_count if whole else 0),
            "outcome_rows": sum(period.row_count for period in state.outcomes),
            "doubtful_batches": state.doubtful_batches,
            "sensitivity": self._sensitivity,
            "last_batch_at": state.last_batch_at and to_datetime(state.last_batch_at),
            "reference": reference,
            "groups": groups,
            "recent": whole and self._span(leading(state.periods[::-1], window)),
            "warnings": monitor_warnings(state, self._settings),
        }

    def history(self) -> list[Period]:
        periods, names = self._state.periods, self._state.groups
        first = leading(periods, self._settings.window) if periods else None
        return [
            Period(
                **_extent(period),
                selection_rates=dict(
                    zip(names, map(_figure, _over(period.selected, period.people)), strict=True)
                ),
                impact_ratios=dict(zip(names, map(_figure, self._ratios(period)[2]), strict=True)),
                drift=self._drift(period, first or period),
            )
            for period in periods
        ]

    def _span(self, tally: Tally) -> Span:
        late = self._state.outcomes
        reference, groups = self._groups(tally, late and [leading(late[::-1], self._settings.window)])
        drift = self._drift(tally, leading(self._state.periods, self._settings.window))
        return Span(**_extent(tally), reference=reference, groups=groups, drift=drift)

    def _ratios(self, tally: Tally) -> tuple[Bools, int | None, Floats]:
        """The groups that can be compared here, the reference, and each group's ratio or NaN."""
        is_present = self._is_compared & (tally.people > 0)
        rates = np.where(is_present, _over(tally.favoured(self._settings.favourable), tally.people), np.nan)
        reference = self._state.reference(self._settings)
        if self._settings.reference is None and is_present.any():
            reference = int(np.nanargmax(rates))
        if reference is None or is_present.sum() < 2 or not rates[reference] > 0:
            return is_present, None, np.full(len(rates), np.nan)
        return is_present, reference, rates / rates[reference]

    def _groups(self, tally: Tally, late: list[Tally]) -> tuple[str | None, dict[str, MonitoredGroup]]:
        """`late` outcomes join the error rates."""
        settings, names, alpha = self._settings, self._state.groups, 1 - self._settings.confidence
        counts = {"selection_rate": tally.counts} | dict.fromkeys(_ERROR_RATES, total([tally, *late]).counts)
        figures = {name: Rates.of(own, name).limits(alpha / 2) for name, own in counts.items()}
        is_present, reference, ratios = self._ratios(tally)
        lower, upper = np.full((2, len(names)), np.nan)
        is_blind = self._state.calibration is not None
        if reference is not None and is_blind:
            lower[is_present], upper[is_present] = self._blind_limits(tally, is_present, reference)
        elif reference is not None:
            wanted = "selection_rate" if settings.favourable == "positive" else "rejection_rate"
            named = None if settings.reference is None else int(is_present[:reference].sum())
            limits, _ = impact_ratios(Rates.of(tally.counts, wanted).take(is_present), named, alpha)
            lower[is_present], upper[is_present] = limits.lower, limits.upper
        figures["impact_ratio"] = Estimates(ratios, lower, upper)

        def interval(figure: str, at: int) -> tuple[float, float] | None:
            # A blind rate errs mostly through the census, which a sampling interval would hide.
            limits = float(figures[figure].lower[at]), float(figures[figure].upper[at])
            return limits if (figure == "impact_ratio" or not is_blind) and not np.isnan(limits[0]) else None

        groups = {
            name: MonitoredGroup(
                count=tally.people[at],
                selected=tally.selected[at],
                **{figure: _figure(estimates.value[at]) for figure, estimates in figures.items()},
                intervals={figure: interval(figure, at) for figure in figures},
            )
            for at, name in sorted(enumerate(names), key=lambda entry: entry[1].casefold())
        }
        return None if reference is None else names[reference], groups

    def _blind_limits(self, tally: Tally, is_present: Bools, reference: int) -> Floats:
        """Fieller's limits with the sensitivity bound, as in a blind audit. NaN until that is measured."""
        settings, measured, count = self._settings, self._state.measurement, int(is_present.sum())
        if measured is None or self._sensitivity is None:
            return np.full((2, count), np.nan)
        value = _over(tally.favoured(settings.favourable), tally.people)
        rates, kappa = (
            measured.rates(value, tally.size).take(np.flatnonzero(is_present)),
            self._sensitivity.kappa,
        )
        alpha, is_named = 1 - settings.confidence, settings.reference is not None
        lower = rates.least_ratios(alpha / 2, kappa)
        upper = 1 / np.maximum(
            rates.least_ratios(alpha / (2 if is_named else count), kappa).T, 1 / _LARGEST_RATIO
        )
        limits = np.array([lower, upper])
        return limits[..., int(is_present[:reference].sum())] if is_named else limits.min(-1)

    def _drift(self, tally: Tally, first: Tally) -> Drift:
        (mean, _), (first_mean, spread) = tally.score_moments(), first.score_moments()
        return Drift(
            selection_rate=tally.selected.sum() / tally.people.sum()
            - first.selected.sum() / first.people.sum(),
            group_mix=_distance(tally.people, first.people),
            score=(mean - first_mean) / spread if spread else None,
            features={
                name: _distance(tally.cells[start:stop], first.cells[start:stop])
                for name, (start, stop) in self._state.tables.items()
            },
        )

    def _evidence(self) -> Evidence | None:
        state = self._state
        if (found := state.detector.strongest(state.watched_pairs(self._settings))) is None:
            return None
        return Evidence(
            group=state.groups[found.low],
            reference=state.groups[found.high],
            e_value=math.exp(min(found.log_evidence, math.log(1e300))),
            alerts_at=1 / self._settings.false_alarm_rate,
        )


def _extent(tally: Tally) -> dict[str, Any]:
    times = {"start": to_datetime(tally.start), "end": to_datetime(tally.end)}
    return times | {"batch_count": tally.batch_count, "row_count": tally.row_count}


def _over(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _distance(first: Floats, second: Floats) -> float:
    return float(np.abs(first / first.sum() - second / second.sum()).sum() / 2)
