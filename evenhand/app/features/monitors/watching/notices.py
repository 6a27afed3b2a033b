"""The warnings that stand on a monitor."""

from collections.abc import Iterator

from evenhand.app.features.censuses import MOSTLY_UNEXPLAINED
from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.watching.blind import FEWEST_MEASURED, SETTLED_ROWS, Calibration
from evenhand.app.features.monitors.watching.counts import Tally, leading, total
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.schema import Notice
from evenhand.app.tables.unknown import unknown_by_decision
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.membership.unexplained import default_kappa, is_contradicted

_FEW_PEOPLE, _MOST_UNPLACED = 30, 0.1
_UNKNOWN_ADVICE = "The alert sees only those. An audit of the same rows estimates the ratio among everyone."


def monitor_warnings(state: State, settings: MonitorRequest) -> list[Notice]:
    whole = total(state.periods) if state.periods else None
    found = [(doubt.code, doubt.message) for doubt in state.likeness.doubts.values()]
    if state.calibration:
        found += _of_estimates(state, settings, state.calibration, whole)
        found += _of_sensitivity(state, settings) if whole else []
    found += _of_counts(state, settings, whole)
    notices = [Notice(code=code, message=message) for code, message in found]
    return notices + unknown_by_decision(state.known[0], state.known[1], _UNKNOWN_ADVICE)


def _of_estimates(
    state: State, settings: MonitorRequest, calibration: Calibration, whole: Tally | None
) -> Iterator[tuple[str, str]]:
    yield (
        "blind_estimate",
        "Groups are estimated from the census, on the assumption that people with given features are "
        "as likely to be in each group here as there. Such estimates tend to understate a disparity. "
        "The alert allows for chance in the decisions, not for error in the estimate, so the lack of one is "
        "no all-clear. The intervals allow for both.",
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


def _of_sensitivity(state: State, settings: MonitorRequest) -> Iterator[tuple[str, str]]:
    if state.measurement is None:
        yield (
            "sensitivity_unknown",
            f"No batch has had {FEWEST_MEASURED} people who fit the census, with both decisions among them. "
            "Until one has, nothing shows how far the estimates can err, and they have no intervals.",
        )
        return
    share = state.measurement.unexplained
    found = f"The census's features leave {share:.0%} of the variation in the decisions unexplained"
    if settings.kappa is not None and is_contradicted(settings.kappa, share):
        yield (
            "kappa_contradicted",
            f"{found}, which calls for a kappa of {default_kappa(share):g}. You gave {settings.kappa:g}, so "
            "the intervals are narrower than these rows justify.",
        )
    elif share > MOSTLY_UNEXPLAINED:
        yield (
            "unexplained_decisions",
            f"{found}. The estimates and the alert see only the gap that passes through the features, which "
            "is usually less than the whole. The intervals are widened to allow for the rest.",
        )


def _of_counts(state: State, settings: MonitorRequest, whole: Tally | None) -> Iterator[tuple[str, str]]:
    if whole is None:
        if state.batch_count:
            yield "nothing_counted", "No row so far has had both a decision and a watched group."
        return
    named = [to_label(name) for name in [*(settings.groups or []), settings.reference] if name is not None]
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
    sizes = zip(state.groups, whole.counts.effective_sizes(), state.compared(settings), strict=True)
    if few := [name for name, size, is_compared in sizes if is_compared and size < _FEW_PEOPLE]:
        message = f"Fewer than {_FEW_PEOPLE} people of {quoted(few)} have come"
        yield "small_group", f"{message}, so the lack of an alert says little about them."
    if left := [
        name for name, is_in in zip(state.groups, state.compared(settings), strict=True) if not is_in
    ]:
        yield "not_compared", f"{quoted(left)} are listed but not compared, so they raise no alert."
