"""The field's terms, explained on a page where each first appears; and options under their forms' labels."""

import re
from collections.abc import Iterator, Mapping

from evenhand.app.pages.blocks import Section

TERMS = {
    "Impact ratio": (
        r"(?i:impact ratio)",
        "one group's rate of favourable decisions over another's. 1 is equal treatment, and under 0.8 fails "
        "the four-fifths rule.",
    ),
    "κ (kappa)": (
        r"κ|(?i:\bkappa\b)",
        "how strongly a group is allowed to go with decisions in ways that the tables do not show. At 0 "
        "they show everything; 0.2 lets the odds differ by about a fifth, and 0.7 lets them double.",
    ),
    "TV (total variation)": (
        r"\bTV\b|(?i:total variation)",
        "the share of one group that would have to move to match another. 0 is alike, and 1 is no overlap.",
    ),
    "Coupling": (r"(?i:\bcoupling)", "the plan of what share of people move from each value to each other."),
    "Rank correlation": (
        r"(?i:rank correlation)",
        "how far people keep their order: 1 wholly, and 0 not at all.",
    ),
    "Wealth": (
        r"bets' wealth",
        "the evidence so far, counted as the winnings of a bet that the limit is broken. It starts at 1.",
    ),
}

OPTIONS = {
    "keep": "Use although they look like totals",
    "leave_out": "Leave out",
    "where": "Only the rows where",
    "groups": "The groups' columns",
    "shares": "Each group's share",
    "cumulative": "The figures are",
    "blanks": "A blank figure is",
    "percent_of": "Percentages of",
}
"""A published table's options, which warnings name as the API does, by their labels in forms."""

_NAME = "|".join(OPTIONS)
_OPTION = re.compile(
    rf"`?(?:tables\[\d+\]\.)?\b(?:marginals\.({_NAME})|population\.(keep|leave_out))\b`?|`(keep|leave_out)`"
)


def with_labels(message: str) -> str:
    return _OPTION.sub(lambda found: f"the setting “{OPTIONS[found[found.lastindex or 0]]}”", message)


class Glossary:
    """One page's. It explains each term once."""

    def __init__(self, terms: Mapping[str, tuple[str, str]] = TERMS) -> None:
        self._left = dict(terms)

    def aside(self) -> "Glossary":
        return Glossary(self._left)

    def explain(self, *parts: Section | str) -> list[tuple[str, str]]:
        """The terms that these are the first to use, with their meanings."""
        text = " ".join(said for part in parts for said in _said(part))
        used = [term for term, (pattern, _) in self._left.items() if re.search(pattern, text)]
        return [(term, self._left.pop(term)[1]) for term in used]


def _said(part: Section | str) -> Iterator[str]:
    if isinstance(part, str):
        yield part
        return
    yield from (part.title, *part.text, *part.figures)
    for table in (*part.tables, *(chart.table for chart in part.charts)):
        yield from (table.title, table.note, *table.header)
