"""One grouping's estimates for everyone, beside those of its known rows."""

from collections.abc import Iterator, Sequence

from evenhand.app.features.audits.all_rows.result import AllRows
from evenhand.app.features.audits.page.headline import known_ratio
from evenhand.app.features.audits.page.indices import MOST_DRAWN, ratio_dots
from evenhand.app.features.audits.result import FOUR_FIFTHS, Breakdown
from evenhand.app.features.audits.wording import interval_text, joined
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import (
    NOTHING,
    Chart,
    Figure,
    Section,
    Table,
    failing,
    percent,
    share,
    with_interval,
)
from evenhand.app.pages.site import Resource
from evenhand.solvers.membership.partial import LARGEST_GAMMA

VERDICTS = {"below": "Under four fifths", "meets": "Meets four fifths", "cannot_tell": "Cannot tell"}


def all_rows_section(title: str, breakdown: Breakdown, everyone: AllRows, request: Resource) -> Section:
    reference, rows, points = everyone.reference, [], []
    drawn, cut = charts.largest({name: group.count for name, group in breakdown.groups.items()}, MOST_DRAWN)
    for name, group in everyone.groups.items():
        ratio, interval = group.impact_ratio, group.intervals["impact_ratio"]
        known = known_ratio(breakdown, name, reference, request) if reference and interval else None
        shown = failing(
            _estimate(ratio, interval), "under four fifths", ratio is not None and ratio < FOUR_FIFTHS
        )
        rows.append(
            (
                name,
                percent(group.share),
                _estimate(group.selection_rate, group.intervals["selection_rate"]),
                Figure("1 (reference)", 1.0) if name == reference else shown,
                _estimate(None, group.bounds["impact_ratio"]),
                share(known),
            )
        )
        if name in drawn and ratio is not None:
            points.append(charts.Dot(name, "Everyone", ratio, interval))
            points += [] if known is None else [charts.Dot(name, "Known rows alone", known, None)]
    header = [
        "Group",
        "Share",
        "Selection rate",
        "Impact ratio",
        "Bounds on the ratio",
        "Ratio in known rows",
    ]
    note = (
        f"With {100 * request['confidence']:g}% intervals. The bounds need no assumption: they hold for "
        "these rows whoever the people of unknown group are."
    )
    if "reference" not in request:
        note += " The intervals are against whichever group's rate is truly highest, so they stop at 1."
    if gap := everyone.gap:
        note += f" “{gap.group}” against “{gap.against}” alone is {with_interval(gap.value, gap.interval)}."
    compared = Table(
        "Impact ratios for everyone",
        [header[at] for at in (0, 3, 5)],
        [(row[0], row[3], row[5]) for row in rows],
        f"Against “{reference}”. The dashed line is four fifths.{cut}",
    )
    return Section(
        title,
        list(_reading(everyone, request)),
        charts=[Chart(ratio_dots(points), compared)] if points else [],
        tables=[Table("Estimates for everyone", header, rows, note)],
    )


def _estimate(value: float | None, interval: Sequence[float] | None) -> str:
    if value is None:
        return NOTHING if interval is None else interval_text(interval)
    return with_interval(value, interval)


def _reading(everyone: AllRows, request: Resource) -> Iterator[str]:
    known, gamma, flipping = everyone.known_shares, everyone.gamma, everyone.flipping_gamma
    evidence = [
        "decision",
        *["earlier decision"] * ("past_decision" in request),
        *["features"] * bool(request.get("features") or request.get("census_id")),
    ]
    yield (
        f"Verdict: {VERDICTS[everyone.verdict].lower()}. The group is known for {percent(known.selected, 0)} "
        f"of those with a positive decision and {percent(known.rest, 0)} of the rest. The other "
        f"{everyone.unknown_count:,} rows are estimated from known rows with the same "
        f"{joined(evidence)}."
    )
    if gamma == 1:
        text = "The intervals take the known rows to be a random sample."
    else:
        text = (
            "People who give no group may differ from those who do, so the intervals let their odds of "
            f"being in a group be up to {gamma:.3g} times higher or lower."
        )
    if flipping is None:
        text += " Even if they did not differ at all, the data would give no verdict." * (gamma > 1)
    elif flipping >= LARGEST_GAMMA:
        text += f" The verdict would stand even if the odds of a group were off by a factor of {flipping:g}."
    elif everyone.verdict == "cannot_tell":
        text += f" There would be a verdict if the odds were off by no more than a factor of {flipping:.2f}."
    else:
        text += (
            f" The verdict stands unless the odds of a group are off by more than a factor of {flipping:.2f}."
        )
    yield text
    if everyone.census is not None:
        yield f"The census {'agrees' if everyone.census.agrees else 'disagrees'} with the known rows."
