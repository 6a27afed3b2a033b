"""What a monitor's state shows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.result import Drift, Evidence, MonitoredGroup, Period, Span
from evenhand.app.features.monitors.watching.blind import SETTLED_ROWS
from evenhand.app.features.monitors.watching.counts import Tally, leading, total
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.schema import Notice
from evenhand.app.storage.records import to_datetime
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.names import normalise, quoted
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.scoring.rates import Estimates, Rates
from evenhand.solvers.scoring.ratios import impact_ratios

_RATES = ("selection_rate", "false_positive_rate", "false_negative_rate")
_FEW_PEOPLE, _MOST_UNPLACED = 30, 0.1


class Figures:
    def __init__(self, state: State, settings: MonitorRequest) -> None:
        self._state, self._settings = state, settings
        self._is_compared = state.compared(settings)

    def summary(self) -> dict[str, Any]:
        """The fields of a `MonitorSummary` that change."""
        state, window = self._state, self._settings.window
        whole = total(state.periods) if state.periods else None
        reference, groups = self._groups(whole) if whole else (None, {})
        return {
            "alert": state.alert,
            "evidence": self._evidence(),
            "batch_count": state.batch_count,
            "row_count": state.row_count,
            "left_out": state.row_count - (whole.row_count if whole else 0),
            "last_batch_at": state.last_batch_at and to_datetime(state.last_batch_at),
            "reference": reference,
            "groups": groups,
            "recent": whole and self._span(leading(state.periods[::-1], window)),
            "warnings": [Notice(code=code, message=message) for code, message in self._warnings(whole)],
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
        reference, groups = self._groups(tally)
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

    def _groups(self, tally: Tally) -> tuple[str | None, dict[str, MonitoredGroup]]:
        settings, names, alpha = self._settings, self._state.groups, 1 - self._settings.confidence
        figures = {name: Rates.of(tally.counts, name).limits(alpha / 2) for name in _RATES}
        is_present, reference, ratios = self._ratios(tally)
        lower, upper = np.full((2, len(names)), np.nan)
        if reference is not None:
            wanted = "selection_rate" if settings.favourable == "positive" else "rejection_rate"
            named = None if settings.reference is None else int(is_present[:reference].sum())
            limits, _ = impact_ratios(Rates.of(tally.counts, wanted).take(is_present), named, alpha)
            lower[is_present], upper[is_present] = limits.lower, limits.upper
        figures["impact_ratio"] = Estimates(ratios, lower, upper)

        def interval(estimates: Estimates, at: int) -> tuple[float, float] | None:
            # A blind estimate errs mostly through the census, which a sampling interval would hide.
            is_known = self._state.calibration is None and not np.isnan(estimates.lower[at])
            return (estimates[at].lower, estimates[at].upper) if is_known else None

        groups = {
            name: MonitoredGroup(
                count=tally.people[at],
                selected=tally.selected[at],
                **{figure: _figure(estimates.value[at]) for figure, estimates in figures.items()},
                intervals={figure: interval(estimates, at) for figure, estimates in figures.items()},
            )
            for at, name in sorted(enumerate(names), key=lambda entry: entry[1].casefold())
        }
        return None if reference is None else names[reference], groups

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

    def _warnings(self, whole: Tally | None) -> Iterator[tuple[str, str]]:
        state, settings = self._state, self._settings
        if calibration := state.calibration:
            yield (
                "blind_estimate",
                "Groups are estimated from the census, on the assumption that people with given features are "
                "as likely to be in each group here as there. Such estimates tend to understate a disparity. "
                "The alert allows for chance in the decisions, not for error in the estimate: a blind audit "
                "gives intervals for that.",
            )
            yield from ((notice["code"], notice["message"]) for notice in state.inherited)
            recent = leading(state.periods[::-1], settings.window) if whole else None
            # A table's last cell is for blanks, and for values that it lacks.
            if recent and (
                unplaced := [
                    name
                    for name, (_, stop) in state.tables.items()
                    if recent.cells[stop - 1] > _MOST_UNPLACED * recent.people.sum()
                ]
            ):
                message = f"Over {_MOST_UNPLACED:.0%} of the recent rows have no place in the census's "
                yield "rows_unlike_census", f"{message}{quoted(unplaced)}, which pulls the ratios towards 1."
            if calibration.says_little:
                message = "The census's features say almost nothing about who is in some groups, "
                yield "uninformative_census", f"{message}so their ratios will stay near 1 whatever happens."
            if whole and calibration.seen < SETTLED_ROWS:
                yield (
                    "settling",
                    f"The estimate of groups is provisional until {SETTLED_ROWS:,} rows have come.",
                )
        if whole is None:
            if state.batch_count:
                yield "nothing_counted", "No row so far has had both a decision and a watched group."
            return
        named = [
            to_label(name) for name in [*(settings.groups or []), settings.reference] if name is not None
        ]
        if unseen := [
            name for name in dict.fromkeys(named) if normalise(name) not in map(normalise, state.groups)
        ]:
            yield "group_not_seen", f"Nobody of {quoted(unseen)} has come yet. Check the spelling."
        if not state.watched_pairs(settings).any():
            yield (
                "nothing_to_compare",
                "There is no pair of groups to compare yet, so no alert can be raised.",
            )
        elif not whole.selected.any() or (whole.selected == whole.people).all():
            message = "Everyone so far has had the same decision. If that is not so, check the threshold, "
            yield "one_decision", f"{message}or the value that means yes."
        sizes = zip(state.groups, whole.counts.effective_sizes(), self._is_compared, strict=True)
        if few := [name for name, size, is_compared in sizes if is_compared and size < _FEW_PEOPLE]:
            message = f"Fewer than {_FEW_PEOPLE} people of {quoted(few)} have come"
            yield "small_group", f"{message}, so the lack of an alert says little about them."
        if left := [name for name, is_in in zip(state.groups, self._is_compared, strict=True) if not is_in]:
            yield "not_compared", f"{quoted(left)} are listed but not compared, so they raise no alert."


def _extent(tally: Tally) -> dict[str, Any]:
    times = {"start": to_datetime(tally.start), "end": to_datetime(tally.end)}
    return times | {"batch_count": tally.batch_count, "row_count": tally.row_count}


def _over(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _distance(first: Floats, second: Floats) -> float:
    return float(np.abs(first / first.sum() - second / second.sum()).sum() / 2)
