"""A list of labels that holds two dimensions: "Male:" above its ages, or "Ages 0-4, female"."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.words import Hint
from evenhand.models.bands import read_label

_MOSTLY = 0.6


@dataclass(frozen=True)
class Sections:
    sections: Sequence[str | None]
    """For each label. None for one that is in no section, as a heading or a grand total is not."""
    labels: Sequence[str]
    outer: Sequence[str | None] = ()
    """Where the sections themselves come again, the larger one that each label's lies in."""


def under_headings(labels: Sequence[str], is_above: Sequence[bool]) -> Sections | None:
    """The same labels come again and again, each time below a heading.

    `is_above` marks the rows that are empty, or set further out than the next. Only those can be headings
    that come again themselves, as "Men" and "Women" do under each race.
    """
    counts = Counter(labels)
    repeated = [label for label in labels if counts[label] > 1]
    if len(repeated) < _MOSTLY * len(labels):
        return None
    for first in dict.fromkeys((repeated[0], max(labels, key=counts.__getitem__))):
        heads = [at - 1 for at, label in enumerate(labels) if label == first]
        if heads[0] >= 0 and all(counts[labels[at]] == 1 or is_above[at] for at in heads):
            is_nested = any(counts[labels[at]] > 1 for at in heads)
            found = _nested(labels, heads) if is_nested else Sections(_filled(labels, set(heads)), labels)
            cells = zip(found.sections, labels, found.outer or labels, strict=True)
            inside = [cell for cell in cells if cell[0] is not None]
            if len(set(inside)) == len(inside):
                return found
    return None


def _nested(labels: Sequence[str], heads: Sequence[int]) -> Sections:
    """A heading that comes once opens a larger section. Rows directly below it are that section's total."""
    counts = Counter(labels)
    opening = {at for at in heads if counts[labels[at]] == 1}
    opening |= {at - 1 for at in heads if at and at not in opening and counts[labels[at - 1]] == 1}
    inner = _filled(
        ["Total" if at in opening else label for at, label in enumerate(labels)], {*heads, *opening}
    )
    return Sections(inner, labels, [title or "Total" for title in _filled(labels, opening)])


def between_totals(labels: Sequence[str], is_empty: Sequence[bool]) -> list[str | None]:
    """Tables of different things, one below another. Each starts at a heading, or else at its total."""
    heads = {at for at, empty in enumerate(is_empty) if empty}
    if not heads:
        heads = {at for at, hint in enumerate(words.total_hints(labels)) if hint == Hint.WHOLE}
    sections = _filled(labels, heads)
    return [title_of(labels[at]) if at in heads else section for at, section in enumerate(sections)]


def with_headings(labels: Sequence[str], is_empty: Sequence[bool]) -> list[str]:
    """Each label after those of the empty rows above it. A run of these replaces as many as it has."""
    path: list[str] = []
    full = []
    for empty, run in groupby(zip(labels, is_empty, strict=True), key=lambda row: row[1]):
        own = [label for label, _ in run]
        path = path[: -len(own)] + own if empty else path
        full += own if empty else ["!!".join([*path, label]) for label in own]
    return full


def within_labels(labels: Sequence[str]) -> Sections | None:
    """Labels, all different, that give the same bands or the same last part beside different words."""
    split = [_split(label) for label in labels]
    counts = Counter(key for key, _, _ in split)
    repeated = [rest for key, _, rest in split if counts[key] > 1]
    if len(repeated) < _MOSTLY * len(labels) or sum(count > 1 for count in counts.values()) < 2:
        return None
    shared = set(repeated[0]).intersection(*repeated)
    sections: list[str | None] = []
    names: dict[object, str] = {}
    for key, part, rest in split:
        own = [word for word in dict.fromkeys(rest) if word not in shared]
        is_inside = counts[key] > 1 or not isinstance(key, str)
        sections.append((" / ".join(map(title_of, own)) or "Total") if is_inside else None)
        for word in own if not isinstance(key, str) else []:
            part = re.sub(rf"(?i)[,;:]? ?(?<!\w){re.escape(word)}(?!\w)", "", part)
        names.setdefault(key, part.strip(" ,;:"))
    return Sections(sections, [names[key] for key, _, _ in split])


def _split(label: str) -> tuple[object, str, list[str]]:
    """What recurs from section to section, the part of the label that says it, and the rest."""
    path = words.parts(label)
    for at in reversed(range(len(path))):
        written = read_label(path[at])
        if written and not re.fullmatch(r"(19|20)\d\d", path[at]):
            return (written.low, written.high), path[at], [*path[:at], *written.words, *path[at + 1 :]]
    return path[-1], path[-1], path[:-1]


def _filled(labels: Sequence[str], heads: set[int]) -> list[str | None]:
    sections: list[str | None] = []
    current = None
    for at, label in enumerate(labels):
        if at in heads:
            current = title_of(label)
        sections.append(None if at in heads else current)
    return sections


def title_of(label: str) -> str:
    return label.strip().strip(".:")
