"""Which levels of one dimension of a table are plain counts."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.sums import Figures, Sums, find_sums, is_unit
from evenhand.app.marginals.published.words import Hint
from evenhand.app.marginals.result import Reason
from evenhand.models.bands import Band, find_bands, finest_cover, has_range, read_label
from evenhand.solvers.base import Ints

Role = Literal["feature", "group", "other"]

# A total of percentages is no larger than its parts, give or take their rounding.
_NEARLY = 0.95
_FEW_LEVELS, _SHORT_LIST = 100, 10


@dataclass(eq=False)
class Dimension:
    name: str | None
    """Its column, or None if its labels head the columns."""
    role: Role
    labels: list[str]
    """In the table's order. Empty if there are too many to be a published table's."""
    codes: Ints
    """For each cell."""
    is_numbers: bool = False
    is_labelled: bool = False
    """Whether the request says that its labels are categories."""
    protected: set[int] = field(default_factory=set)
    reasons: dict[int, Reason] = field(default_factory=dict)
    """The levels that are left out."""
    whole: int | None = None
    """The level that is the total of all the others."""
    is_proven: bool = False
    """Whether the other levels were found to add up to `whole`."""
    doubtful: list[int] = field(default_factory=list)
    middling: list[int] = field(default_factory=list)
    """Levels named as totals whose figures lie among the others', as those of averages and rates do."""
    misfits: list[int] = field(default_factory=list)
    """Levels beside those that make up the total."""
    is_reduced: bool = False
    """Whether only `whole` is used."""
    parents: dict[int, int] = field(default_factory=dict)
    """For a level, the one that it is indented under."""

    def set_parents(self, parents: Mapping[str, str]) -> None:
        place = {label: level for level, label in enumerate(self.labels)} if parents else {}
        found = {level: place.get(parents.get(label, ""), level) for label, level in place.items() if label}
        self.parents = {
            level: parent for level, parent in found.items() if parent < level and self.labels[parent]
        }

    def children(self, levels: Sequence[int]) -> dict[int, list[int]]:
        """Among these levels. One whose parent is not among them belongs to the next above."""
        found: dict[int, list[int]] = {}
        known = set(levels)
        for level in levels:
            parent = self.parents.get(level)
            while parent is not None and parent not in known:
                parent = self.parents.get(parent)
            if parent is not None:
                found.setdefault(parent, []).append(level)
        return found

    def leave_out(self, levels: Collection[int], reason: Reason) -> None:
        self.reasons |= {level: reason for level in levels if level not in self.protected}

    def rest(self, levels: Sequence[int]) -> list[int]:
        return [level for level in levels if level not in self.reasons]

    @property
    def fewest(self) -> int:
        return 1 if self.role == "other" else 2


def drop_non_counts(dimension: Dimension, levels: Sequence[int], figures: Figures) -> None:
    """Margins of error go by their name. A word such as "average" needs the table to bear it out."""
    labels = dimension.labels
    certain = [level for level in levels if words.is_no_count(labels[level])]
    if len(certain) < len(levels):
        dimension.leave_out(certain, "not_a_count")
    levels = dimension.rest(levels)
    own = dict(zip(levels, map(" ".join, words.own_parts([labels[level] for level in levels])), strict=True))
    ranges = [at for at in levels if dimension.role == "feature" and has_range([own[at]])]
    # Where every band is called a percentage, the word sets none of them apart.
    is_odd = (
        words.average_in if ranges and all(words.is_percent(own[at]) for at in ranges) else words.is_statistic
    )
    largest = max(levels, key=lambda level: figures.sizes[level])
    # A table's total may be titled with all that is below it, an average among the rest.
    totals = [largest] * (dimension.role == "feature" and words.starts_with_total(own[largest]))
    named = [at for at in levels if is_odd(own[at]) and at not in (*ranges, *totals)]
    plain = [level for level in levels if level not in named]
    if not named or not plain:
        return
    is_whole = (figures.filled == np.round(figures.filled)).all(axis=1)
    is_scale = dimension.role == "feature" and _is_scale(dimension, plain)
    has_total = max(words.total_hints([labels[level] for level in plain])) >= Hint.SUBTOTAL
    for level in named:
        label = own[level]
        if (
            is_scale
            or dimension.role == "other"
            or (not is_whole[level] and is_whole[plain].mean() > 0.5)
            or (words.is_percent(label) and figures.filled[level].max() <= 100 < figures.filled[plain].max())
            or (words.is_percent(label) and dimension.name is None)
            or (words.is_middle(label) and (has_total or dimension.name is None))
        ):
            dimension.leave_out([level], "not_a_count")


def drop_totals(dimension: Dimension, levels: Sequence[int], figures: Figures, *, trusts_words: bool) -> None:
    hints = _hints(dimension, levels, trusts_words)
    if trusts_words:
        _hint_by_place(dimension, levels, figures, hints)
    if _keep_finest_bands(dimension, levels, figures, hints):
        return
    _follow_indents(dimension, dimension.rest(levels), figures, hints)
    levels = dimension.rest(levels)
    sums = _sums(dimension, levels, figures, hints)
    dimension.leave_out(sums.parts, "total")
    dimension.doubtful = [level for level in sums.doubtful if level not in dimension.protected]
    drop_named_totals(dimension, levels, figures, hints)
    plain = dimension.rest(levels)
    totals = [level for level, reason in dimension.reasons.items() if reason == "total"]
    if totals:
        largest = max(totals, key=lambda level: (figures.sizes[level], hints[level]))
        beside = [
            level for level in plain if level not in sums.parts.get(largest, []) and figures.sizes[level]
        ]
        # Wards may be listed only in part, below a "Subtotal" for each district.
        is_above = figures.sizes[largest] >= _NEARLY * figures.sizes[plain].sum()
        is_enough = dimension.role == "other" and hints[largest] == Hint.SUBTOTAL and is_above
        if hints[largest] == Hint.WHOLE or is_enough or not beside:
            dimension.whole, dimension.is_proven = largest, not beside
        dimension.misfits = beside if largest in sums.parts else []
        # Rows beside a complete breakdown are parts of its rows, unless they are a breakdown of their own.
        is_little = figures.sizes[beside].sum() < _NEARLY * figures.sizes[largest]
        is_only = hints.count(Hint.WHOLE) == 1 and dimension.whole in sums.parts
        if is_only and is_little and dimension.role == "feature" and len(sums.parts[largest]) > 1:
            dimension.leave_out(beside, "outside")
            dimension.is_proven = True
    parent = None
    for level in levels:
        if not words.is_of_which(dimension.labels[level]):
            parent = level
        elif parent is not None and parent not in dimension.reasons:
            dimension.leave_out([level], "overlap")


def drop_named_totals(
    dimension: Dimension, levels: Sequence[int], figures: Figures, hints: Sequence[Hint] | None = None
) -> None:
    """A table may list only some parts of its total. A category that is smaller than another is not one."""
    hints = hints or _hints(dimension, levels, trusts_words=True)
    named = [level for level in dimension.rest(levels) if hints[level] >= Hint.SUBTOTAL]
    plain = [level for level in dimension.rest(levels) if level not in named]
    if len(plain) < dimension.fewest:
        return
    for level in named:
        is_given = ~figures.is_blank[level]
        own, others = figures.filled[level, is_given], figures.filled[plain][:, is_given]
        is_whole = dimension.role == "feature" and hints[level] == Hint.WHOLE
        is_among = ((others.min(axis=0) < own) & (own < others.max(axis=0))).all() and not is_unit(own).all()
        if is_whole and is_among and level not in dimension.protected:
            dimension.middling.append(level)
        if own.sum() >= _NEARLY * others.sum(axis=1).max() or (is_whole and _is_scale(dimension, plain)):
            dimension.leave_out([level], "total")


def drop_unknown(dimension: Dimension, levels: Sequence[int]) -> None:
    """On a scale of bands or numbers, "Not stated" has no place. Among categories it is one more."""
    levels = [] if dimension.is_numbers else dimension.rest(levels)
    unknown = [level for level in levels if words.is_unknown(dimension.labels[level])]
    known = [level for level in levels if level not in unknown and dimension.labels[level]]
    if not dimension.is_labelled and len(_numeric(dimension, known)) == len(known) > 1:
        dimension.leave_out(unknown, "unknown")


def _hint_by_place(dimension: Dimension, levels: Sequence[int], figures: Figures, hints: list[Hint]) -> None:
    """A row with others indented under it may be their total. It is the table's if all the others are under
    it, as is a largest row that opens the table, or ends a long one, with a word such as "Total"."""
    children = dimension.children(levels)
    for parent in children:
        hints[parent] = max(hints[parent], Hint.SOME)
    largest = max(levels, key=lambda level: figures.sizes[level])
    if levels[0] in children and sum(map(len, children.values())) == len(levels) - 1:
        hints[levels[0]] = Hint.WHOLE
    is_end = largest == levels[0] or (largest == levels[-1] and len(levels) > _SHORT_LIST)
    if is_end and words.starts_with_total(dimension.labels[largest]):
        hints[largest] = Hint.WHOLE


def _follow_indents(dimension: Dimension, levels: Sequence[int], figures: Figures, hints: list[Hint]) -> None:
    """A row that those under it add up to is a subtotal. If they fall well short, they are parts of it."""
    children = dimension.children(levels)
    for parent, own in sorted(children.items()):
        if hints[parent] == Hint.WHOLE or parent in dimension.reasons or parent in dimension.protected:
            continue
        share = figures.sizes[own].sum() / max(figures.sizes[parent], 1e-300)
        is_partial = any(words.is_of_which(dimension.labels[level]) for level in own)
        if figures.adds_up(parent, own) or (_NEARLY <= share <= 1 and not is_partial):
            dimension.leave_out([parent], "total")
        elif share < 1 and dimension.role != "group":
            below = list(own)
            for level in below:
                below += children.get(level, [])
            dimension.leave_out(below, "overlap")


def _sums(dimension: Dimension, levels: Sequence[int], figures: Figures, hints: Sequence[Hint]) -> Sums:
    """Round subtotals with plain labels could be chance, unless the total adds up only without them."""

    def search(hints: Sequence[Hint]) -> tuple[Sums, bool]:
        allowed = [Hint.NEVER if level in dimension.protected else hint for level, hint in enumerate(hints)]
        sums = find_sums(figures, levels, allowed, dimension.fewest)
        plain = len(levels) - len(sums.parts)
        return sums, any(hints[at] == Hint.WHOLE and len(parts) == plain for at, parts in sums.parts.items())

    sums, adds_up = search(hints)
    if not adds_up and hints.count(Hint.WHOLE) == 1 and Hint.NONE in hints and len(levels) <= _FEW_LEVELS:
        bolder, adds_up = search([Hint.SOME if hint == Hint.NONE else hint for hint in hints])
        return bolder if adds_up else sums
    return sums


def _bands(dimension: Dimension, levels: Sequence[int]) -> dict[int, Band]:
    found = {} if dimension.is_numbers else find_bands([dimension.labels[level] for level in levels])
    return {level: found[label] for level in levels if (label := dimension.labels[level]) in found}


def _numeric(dimension: Dimension, levels: Sequence[int]) -> set[int]:
    if dimension.is_numbers:
        return set(levels)
    numbers = {at for at in levels if re.fullmatch(r"-?[\d.]+(?:e[-+]?\d+)?", dimension.labels[at])}
    return numbers if len(numbers) == len(levels) else numbers.union(_bands(dimension, levels))


def _is_scale(dimension: Dimension, levels: Sequence[int]) -> bool:
    return 2 * len(_numeric(dimension, levels)) > len(levels)


def _hints(dimension: Dimension, levels: Sequence[int], trusts_words: bool) -> list[Hint]:
    hints = [Hint.NEVER] * len(dimension.labels)
    numeric = _numeric(dimension, levels)
    is_scale = 2 * len(numeric) > len(levels)
    labels = [dimension.labels[level] for level in levels]
    said = [Hint.NONE] * len(levels) if dimension.is_numbers else words.total_hints(labels)
    for level, hint in zip(levels, said, strict=True):
        label = dimension.labels[level]
        if is_scale and level in numeric and (hint < Hint.SUBTOTAL or has_range([label])):
            is_code = re.fullmatch(r"0+|-\d+|9+|[19]\d*[089]", label) and level in (levels[0], levels[-1])
            hint = Hint.CODE if is_code or re.fullmatch(r"0+|99+", label) else Hint.NEVER
        elif is_scale and not words.is_unknown(label):
            hint = max(hint, Hint.SOME)
        hints[level] = hint if trusts_words else min(hint, Hint.SOME)
    return hints


def _keep_finest_bands(
    dimension: Dimension, levels: Sequence[int], figures: Figures, hints: list[Hint]
) -> bool:
    """Leaves out bands that others cover. True if those kept are the whole table, which is then settled."""
    bands = _bands(dimension, [level for level in levels if hints[level] < Hint.SUBTOTAL])
    ranges = [band for band in bands.values() if has_range([band.label])]
    widest = [level for level, band in bands.items() if len(ranges) > 2 and all(map(band.holds, ranges))]
    if len(bands) - len(widest) < 2:
        return False
    cover = finest_cover([band for level, band in bands.items() if level not in widest])
    labels = {band.label for band in cover}
    kept = [level for level, band in bands.items() if band.label in labels]
    others = [level for level in levels if level not in kept]
    if len(kept) < 2:
        return False
    unknown = [level for level in others if words.is_unknown(dimension.labels[level])]
    totals = [
        level
        for level in others
        if (level not in bands or level in widest or bands[level].holds(Band("", *_ends(cover))))
        and level not in unknown
        and (figures.adds_up(level, kept) or (unknown and figures.adds_up(level, kept + unknown)))
    ]
    named = [level for level in others if hints[level] >= Hint.SUBTOTAL]
    # Bands that make up only a subtotal, as sizes of car pool do, are categories among others.
    is_all = bool(totals) and figures.sizes[totals].max() >= _NEARLY * figures.sizes[named].max(initial=0)
    if dimension.role == "feature" and not dimension.is_labelled and (is_all or figures.make_one(kept)):
        dimension.leave_out(others, "outside")
        dimension.leave_out([level for level in others if level in bands], "overlap")
        dimension.leave_out(unknown, "unknown")
        dimension.leave_out(totals + named, "total")
        dimension.whole = max(totals + named, key=lambda level: hints[level], default=None)
        dimension.is_proven = True
        return True
    covered = [level for level in others if level in bands and level not in widest]
    if all(_fits(figures, level, bands, kept) for level in covered):
        dimension.leave_out(covered, "overlap")
        for level in widest:
            hints[level] = Hint.WHOLE
    return False


def _ends(cover: Sequence[Band]) -> tuple[float, float]:
    return cover[0].lower, cover[-1].upper


def _words(band: Band) -> set[str]:
    written = read_label(band.label)
    return set(written.words if written else ())


def _fits(figures: Figures, level: int, bands: dict[int, Band], kept: Sequence[int]) -> bool:
    """Whether a band has at least the people of the bands inside it, and at most those of all it meets."""
    band, own = bands[level], figures.filled[level]
    inside = [other for other in kept if band.holds(bands[other])]
    met = [other for other in kept if band.meets(bands[other])]
    slack = np.minimum(figures.slack(own, len(met)), 0.2 * own + figures.grain)
    # A small figure fits inside a band by chance, so there the labels must be of the same thing.
    if not inside and any(_words(bands[other]) != _words(band) for other in met):
        return False
    is_checked = ~figures.is_blank[[level, *met]].any(axis=0)
    is_within = (figures.filled[inside].sum(axis=0) <= own + slack) & (
        own <= figures.filled[met].sum(axis=0) + slack
    )
    return bool(is_within[is_checked].all())
