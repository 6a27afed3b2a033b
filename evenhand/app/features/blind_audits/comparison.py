"""Two blind audits side by side, as before and after a rule."""

from evenhand.app.errors import InvalidInput
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import NOTHING, Chart, Section, Table, share, with_interval
from evenhand.app.pages.site import Resource

_MOST_DRAWN = 12
_VERDICTS = {"below": "Below the limit", "meets": "Meets the limit", "cannot_tell": "Cannot tell"}
_SETTINGS = {
    "census_id": "the census",
    "probabilities": "the columns of chances",
    "favourable": "which decision is welcome",
    "min_impact_ratio": "the limit",
    "confidence": "the level of their intervals",
}


def comparison_section(before: Resource, after: Resource) -> Section:
    sides = {"Before": before["result"], "After": after["result"]}
    names = [name for name in sides["Before"]["groups"] if name in sides["After"]["groups"]]
    if not names:
        raise InvalidInput(
            "The audits have no group in common. Make both with the same census.",
            field="after",
            code="no_common_group",
        )
    rows = []
    points: list[charts.Dot] = []
    for name in names:
        groups = {side: result["groups"][name] for side, result in sides.items()}
        ratios = {
            side: (one["impact_ratio"], one["intervals"]["impact_ratio"]) for side, one in groups.items()
        }
        rows.append([name, *(with_interval(*ratio) for ratio in ratios.values())])
        rows[-1] += (share(group["selection_rate"]) for group in groups.values())
        if len(rows) <= _MOST_DRAWN:
            points += (
                charts.Dot(name, side, *ratio) for side, ratio in ratios.items() if ratio[0] is not None
            )

    earlier, later = (audit["name"] or f"audit {audit['id'][:6]}" for audit in (before, after))
    text = [
        f"Before is “{earlier}”, and after is “{later}”. "
        "Both estimate groups in the same way, so whatever that misses, it misses twice."
    ]
    old, new = before["request"], after["request"]
    if differing := [words for name, words in _SETTINGS.items() if old.get(name) != new.get(name)]:
        text.append(f"The audits differ in {', '.join(differing)}, so their figures may not mean the same.")
    first, second = (result["reference"] for result in sides.values())
    if first != second:
        text.append(f"Impact ratios are against “{first}” before and “{second}” after.")
    verdicts = {side: _VERDICTS.get(result["verdict"], NOTHING) for side, result in sides.items()}
    header = ["Group", "Ratio before", "Ratio after", "Rate before", "Rate after"]
    table = Table("Estimated impact ratios", header, rows, "The dashed line is the limit.")
    top = max(2, *(point.value for point in points), 0)
    drawn = (
        [Chart(charts.dots(points, "Impact ratio", "", rule=new["min_impact_ratio"], top=top), table)]
        if points
        else []
    )
    return Section("Before against after", text, verdicts, drawn, [table])
