"""The way forward, on a result's page and in its report."""

from evenhand.app.features.audits.asking.plan import WayForward
from evenhand.app.pages.blocks import Section, Table, count, percent

LIKELY = 0.5
"""From this probability on, a sample is said to probably settle a verdict."""


def way_forward_text(way: WayForward) -> str:
    """One sentence, for a finding."""
    if way.probability >= LIKELY:
        return f"The groups of {way.people:,} people, drawn at random, would probably settle it."
    return (
        f"The groups of {way.people:,} people, drawn at random, would narrow it, but probably not settle it."
    )


def way_forward_section(way: WayForward) -> Section:
    text = [
        f"{way_forward_text(way)} Ask {way.selected:,} of those with a positive decision and {way.rest:,} of "
        "the rest. Then fill in their groups, and audit the whole table as a random sample."
    ]
    if way.other_sizes[-1].probability < LIKELY:
        text.append(
            "Asking more would not do either: a ratio is near the limit, or a group has too few decisions. "
            "Audit a longer period, or leave the smallest groups out of the comparison."
        )
    rows = [
        (count(size.people), count(size.selected), count(size.rest), percent(size.probability, 0))
        for size in way.other_sizes
        if size.people in _neighbours(way)
    ]
    header = ["People asked", "With a positive decision", "Of the rest", "Chance of a verdict"]
    note = "The chances are rough. They average over the ratios that may be true, and assume that all answer."
    return Section("What would settle it", text, tables=[Table("Sizes of sample", header, rows, note)])


def _neighbours(way: WayForward) -> set[int]:
    sizes = [size.people for size in way.other_sizes]
    at = sizes.index(way.people)
    return {*sizes[at % 2 :: 2][max(at // 2 - 2, 0) : at // 2 + 2], sizes[-1]}
