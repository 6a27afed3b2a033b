"""Labels such as "Under 18", "$10,000 to $14,999" and "65+" as ranges of numbers."""

import bisect
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.binning import POOL_SIZE

FOOTNOTE = re.compile("⁽?[⁰¹²³⁴-⁹]+[⁾)]?")
_AT_MOST = (
    r"<=|≤|\ble ?(?=\d)|\bup to\b|\bat most\b|\bno more than\b|\bjusqu\S*|\bhasta\b|\bfino a\b"
    r"|^\W*bis\b(?! unter)"
    r"|(?:\b(?:and|or|et|ou|und|oder|y|o|e)|&) (?:under|less|below|younger|fewer|lower|earlier|before"
    r"|moins|weniger|jünger"
    r"|menos|meno)\b|以下|이하"
)
_AT_LEAST = (
    r">=|≥|\bge ?(?=\d)|\+|\bplus\b(?! de)|\bat least\b|^\W*(?:ab|from)\b|\bupwards?\b|以上|이상"
    r"|(?:\b(?:and|or|et|ou|und|oder|y|o|e|en|of|och|og|i)|&) (?:over|more|above|older|up|higher|greater"
    r"|longer|later|after|plus|mehr|älter|más|mas|mais|più|oltre|ouder|meer|över|więcej)\b"
)
_BELOW = (
    r"<|\blt ?(?=\d)|\b(?:under|below|before|(?:less|fewer|younger|lower) than|moins d\w?|unter|weniger als"
    r"|meno(?:s|r|res)? d[ei]|(?:jonger|minder) dan|poniżej)\b|未満|미만"
)
_ABOVE = (
    r">|\bgt ?(?=\d)|\b(?:over|above|after|(?:more|greater|older|higher) than|plus de|über|mehr als"
    r"|(?:más|mais|più) d[ei]|oltre|(?:ouder|meer) dan|powyżej)\b"
)
_BETWEEN = r"[-–—−~〜_]|\.\.|\b(?:to|and|or|but|through|thru|à|a|au|et|bis|tot|t/m|al|até|y|till|til|do)\b"
_UNITS = {
    "year": r"years?|yrs?|ans?|años?|anos?|ann[io]|jahren?|jahr|jährige|jaar|år|lat|vuotta|歳|세",
    "month": r"months?|mois|m[eê]s|mes(?:es|e|i)|monate?n?|maand(?:en)?|måned(?:er)?|månad(?:er)?",
    "week": r"weeks?|semaines?|semanas?|wochen?",
    "day": r"days?|jours?|d[ií]as?|tagen?",
    "hour": r"hours?|heures?|horas?|stunden?",
    "minute": r"minutes?|minutos?|minuten",
}
_UNIT = re.compile("|".join(rf"(?<![^\W\d])(?P<{unit}>{names})\b" for unit, names in _UNITS.items()))
_FILLER = r"\b(?:aged?|ages|years?|yrs?|old|from|than|de|ans?|jahren?|años?|y|loss)\b"
_NOTHING = re.compile(r"none|nil|zero|(?:no|without|sans|aucune?|keine?|sin) [^\d:]{1,30}")
_NOT_NOTHING = re.compile(r"answer|response|reply|data|code|information|angabe|réponse|objet|fixed")
_NUMBER = r"(?:(?<![\w.%)$€£])(?<![\d%$€£] )[-−](?=[$€£]?\.?\d))?[$€£]?(?:{})(?: ?(?:k|mn|million)\b)?"
_PLAIN = r"\d+(?:\.\d+|,\d{1,2}(?!\d))?|(?<![\w.])\.\d+"
_NUMBERS = {
    marks: re.compile(_NUMBER.format(rf"[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+(?!\d)(?:\.\d+)?|{_PLAIN}"))
    for marks in (",; '’", ",; '’.")
}
_LONGEST_LABEL, _MOST_BANDS = 300, 4096
# "Over 50" starts at 50.01, which is right for whole numbers and for money.
_JUST_ABOVE = 0.01


@dataclass(frozen=True)
class Band:
    """The numbers from `lower` up to, but without, `upper`. An open end is infinite."""

    label: str
    lower: float
    upper: float

    def holds(self, other: "Band") -> bool:
        return self.lower <= other.lower and other.upper <= self.upper

    def meets(self, other: "Band") -> bool:
        return self.lower < other.upper and other.lower < self.upper


@dataclass(frozen=True)
class Written:
    """What one label says. Where a band that includes `high` really ends depends on its neighbours."""

    low: float
    high: float
    step: float
    """The last place that `high` was written to, or 0 if the band stops short of `high`."""
    words: tuple[str, ...] = ()
    """Whatever else the label says, such as "female"."""
    units: frozenset[str] = frozenset()


@lru_cache(maxsize=4 * _MOST_BANDS)
def read_label(label: str) -> Written | None:
    if len(label) > _LONGEST_LABEL:
        return None
    text = _tidied(label)
    if _NOTHING.fullmatch(text) and not _NOT_NOTHING.search(text):
        return Written(0, 0, 1)
    # A point separates thousands only beside a sign that the label is not in English.
    is_continental = re.search(r"€|\b(?:eur|euros?|bis|unter|mehr|tot|meer|de|más|mais|di|oltre)\b", text)
    marks = ",; '’." if is_continental else ",; '’"
    if interval := re.fullmatch(r"([\[(])(-?[\d.]+|-inf), ?(-?[\d.]+|inf)([\])])", text):
        return _interval(*interval.groups())
    if re.search(r"\d(?:st|nd|rd|th)\b", text):
        return None
    found = list(_NUMBERS[marks].finditer(text))
    if not 1 <= len(found) <= 2:
        return None
    values = [_value(match[0], marks) for match in found]
    (low, low_step), (high, step) = values[0], values[-1]
    if len(found) == 2:
        between = text[found[0].end() : found[1].start()]
        if len(between) > 40 or not re.search(_BETWEEN, between):
            return None
        if step >= 1000 > low_step and low * step <= high and low < 1000:
            low *= step
        if not low < high:
            return None
        if re.search(_ABOVE, text[: found[0].start()]):
            low += _JUST_ABOVE * min(low_step, 1)
        if re.search(_BELOW, between):
            step = 0
        if re.search(r"\bor loss\b", text):
            low = -math.inf
    elif re.search(_AT_MOST, text):
        low = -math.inf
    elif re.search(_AT_LEAST, text):
        high = math.inf
    elif re.search(_BELOW, text):
        low, step = -math.inf, 0
    elif re.search(_ABOVE, text):
        low, high = low + _JUST_ABOVE * min(step, 1), math.inf
    rest = re.sub("|".join((_AT_MOST, _AT_LEAST, _BELOW, _ABOVE, _BETWEEN, _FILLER)), " ", text)
    words = tuple(re.findall(r"[^\W\d_]{2,}|%", _NUMBERS[marks].sub(" ", rest)))
    return Written(
        round(low, 10), high, step, words, frozenset(str(unit.lastgroup) for unit in _UNIT.finditer(text))
    )


def has_range(labels: Iterable[str]) -> bool:
    return any((written := read_label(label)) and written.low < written.high for label in labels)


def find_bands(labels: Sequence[str]) -> dict[str, Band]:
    """Those of the labels that are bands, which may overlap. None are, unless two are and one is a range."""
    if len(labels) > _MOST_BANDS:
        return {}
    read = {label: written for label in labels if (written := read_label(label))}
    units = Counter(written.units for written in read.values() if written.units)
    if len(units) > 1:
        (unit, count), (_, others) = units.most_common(2)
        if count < 3 * others:
            return {}
        read = {label: written for label, written in read.items() if written.units in (unit, frozenset())}
    ranges = [written for written in read.values() if written.low < written.high]
    if len(read) < 2 or not (ranges or _are_single_units(read, len(labels))):
        return {}
    starts = sorted({written.low for written in read.values()})
    range_starts = {written.low for written in ranges}
    # "0-10, 10-20" share their edges, and "0-9, 10-19" do not.
    shared = sum(written.step > 0 and written.high in range_starts for written in ranges)
    apart = sum(written.step > 0 and _after(written) in range_starts for written in ranges)
    bands = {}
    for label, written in read.items():
        upper = _after(written)
        following = starts[bisect.bisect_right(starts, written.high) :][:1]
        is_shared = written.low < written.high and written.high in range_starts
        if is_shared and (shared >= apart or upper not in starts):
            upper = written.high
        elif following and following[0] < upper:
            upper = following[0]
        elif shared > apart and written.step and written.low < written.high and not following:
            upper = written.high + _JUST_ABOVE * min(written.step, 1)
        bands[label] = Band(label, written.low, upper)
    # Eurostat ends single years with an "open" class.
    last = max(band.upper for band in bands.values())
    for label in labels:
        if label not in bands and last < math.inf and re.search(r"(?i)_open$|\bopen.ended", label):
            bands[label] = Band(label, last, math.inf)
    return _mend_ends(bands)


def finest_cover(bands: Sequence[Band]) -> list[Band]:
    """Bands that do not overlap, in order: those that cover the most, and then the most of them."""
    cuts = sorted({end for band in bands for end in (band.lower, band.upper)})
    if cuts[0] == -math.inf and cuts[1] == 0:
        # Beside "0 to 4", "Under 18" is no wider for being open.
        cuts = cuts[1:] if all(band.upper > 0 for band in bands) else cuts
    ordered = sorted(bands, key=lambda band: band.upper)
    uppers = [band.upper for band in ordered]
    best: list[tuple[int, int]] = [(0, 0)]
    for band in ordered:
        covered, count = best[bisect.bisect_right(uppers, band.lower)]
        covered += bisect.bisect_left(cuts, band.upper) - bisect.bisect_left(cuts, band.lower)
        best.append(max(best[-1], (covered, count + 1)))
    cover, at = [], len(ordered)
    while at:
        if best[at] == best[at - 1]:
            at -= 1
        else:
            cover.append(ordered[at - 1])
            at = bisect.bisect_right(uppers, ordered[at - 1].lower)
    return cover[::-1]


def ordered_bands(labels: Sequence[str]) -> list[Band] | None:
    """The labels in order, if each is a band and no two overlap."""
    bands = find_bands(labels)
    if not bands or len(bands) < len(labels):
        return None
    cover = finest_cover(list(bands.values()))
    return cover if len(cover) == len(labels) else None


def why_unordered(labels: Sequence[str]) -> str | None:
    """What keeps labels that are mostly bands from being ordered."""
    bands = find_bands(labels)
    if 2 * len(bands) <= len(labels) or all(math.isfinite(b.upper - b.lower) for b in bands.values()):
        return None
    if strays := [label for label in labels if label not in bands]:
        return f"{quoted(strays)} is no band"
    cover = finest_cover(list(bands.values()))
    overlapping = quoted([label for label in labels if bands[label] not in cover])
    return f"{overlapping} overlaps other bands and may count people twice"


def joined(bands: Sequence[Band]) -> Band:
    """Neighbouring bands as one, with a label that reads back as the same numbers."""
    if len(bands) == 1:
        return bands[0]
    return Band(range_label(bands[0].lower, bands[-1].upper), bands[0].lower, bands[-1].upper)


def range_label(lower: float, upper: float) -> str:
    if lower == -math.inf:
        return "Any" if upper == math.inf else f"Under {upper:.12g}"
    return f"{lower:.12g} and over" if upper == math.inf else f"{lower:.12g} to under {upper:.12g}"


def band_pools(bands: Sequence[Band]) -> Floats:
    """Evenly spread values (bands, POOL_SIZE) in each band, no finer than the labels are written.

    A table does not say how far an open band reaches. The last is taken to be as wide as its neighbour, but
    to end within half as much again as its start. The first is as wide as the widest, and stops at 0.
    """
    lower, upper = np.array([(band.lower, band.upper) for band in bands]).T
    steps = [_step(band.label) for band in bands]
    unit = min(1.0, *steps)
    widths = (upper - lower)[np.isfinite(upper - lower)]
    if np.isinf(lower[0]):
        reach = widths.max() if len(widths) else max(abs(upper[0]) / 2, unit)
        lower[0] = max(upper[0] - reach, 0) if upper[0] > 0 else upper[0] - reach
    if np.isinf(upper[-1]):
        reach = widths[-1] if len(widths) else math.inf
        upper[-1] = lower[-1] + min(reach, max(abs(lower[-1]) / 2, unit))
    first, end = np.ceil(np.round(lower / unit, 6)), np.ceil(np.round(upper / unit, 6))
    levels = (np.arange(POOL_SIZE) + 0.5) / POOL_SIZE
    pools = np.round((first[:, None] + np.floor(levels * (end - first)[:, None])) * unit, 10)
    return np.where((end > first)[:, None], pools, lower[:, None])


def _step(label: str) -> float:
    """The finest place that a label's numbers are written to."""
    text = _tidied(label)
    has_fraction = (written := read_label(label)) and any(
        math.isfinite(end) and end != round(end) for end in (written.low, written.high, written.step)
    )
    return 10.0 ** -max(map(len, re.findall(r"[.,](\d{1,2})(?!\d)", text) or [""])) if has_fraction else 1.0


def _tidied(label: str) -> str:
    """The part of a label that could hold a band, without codes, notes and marks of depth."""
    parts = re.split(r"!!| / ", unicodedata.normalize("NFKC", FOOTNOTE.sub("", label)))
    numbered = [part for part in parts if re.search(r"\d", part) and not re.fullmatch(r"(19|20)\d\d", part)]
    text = re.sub(r"^[A-Z][A-Z\d_-]+: ?(?=.*\d)", "", (numbered or parts)[-1].strip()).casefold()
    text = re.sub(r"\[(?:note )?[\w.]+\]|\(\d+[a-z]?\):", "", re.sub(r"(?<=\d)_max$", "+", text))
    text = re.sub(r"(?<=\d)p(?=\d)", ".", re.sub(r"(?<!\d)_|_(?!\d)", " ", text))
    if not re.search(r"\d.*\.\d", text):
        text = text.lstrip(".")
    if re.search(r"\d", bare := re.sub(r"\([^()]*\d[^()]*\)", "", text)):
        text = bare
    # Footnote numbers follow the last word, as in "100 years and over 5".
    marked = re.fullmatch(r"(.*\d.*\b([^\W\d]+))(?: \d{1,2})+", text.strip())
    if marked and not re.search(f"{_BETWEEN}|than|under|unter|de", marked[2]):
        text = marked[1]
    return " ".join(text.split()).rstrip(":")


def _value(number: str, marks: str) -> tuple[float, float]:
    """A number, and the last place that it is written to."""
    scale = 1e3 if number.endswith("k") else 1e6 if number.endswith("n") else 1.0
    digits = re.sub(r"[$€£]| ?[a-z]+$", "", number).replace("−", "-")
    digits = re.sub(rf"(?<=\d)[{marks}](?=\d{{3}}(?!\d))", "", digits) if digits[0] != "0" else digits
    digits = digits.replace(",", ".")
    return round(float(digits) * scale, 10), scale / 10.0 ** len(digits.partition(".")[2])


def _interval(opening: str, low: str, high: str, closing: str) -> Written | None:
    """As pandas and R write the bins that they cut."""
    try:
        lower, upper = float(low), float(high)
    except ValueError:
        return None
    nudge = _JUST_ABOVE / 10 ** max(len(end.rstrip("0").partition(".")[2]) for end in (low, high))
    ends = round(lower + nudge * (opening == "("), 10), round(upper + nudge * (closing == "]"), 10)
    return Written(*ends, 0) if lower < upper else None


def _are_single_units(read: dict[str, Written], labels: int) -> bool:
    """As against numbered names, such as "Year 7", or "2 day course" among other courses."""
    is_named = any(not found.units or _UNIT.match(label.lower()) for label, found in read.items())
    return not is_named and len({found.low for found in read.values()}) == len(read) > max(2, labels / 2)


def _after(written: Written) -> float:
    return round(written.high + written.step, 10)


def _mend_ends(bands: dict[str, Band]) -> dict[str, Band]:
    """Beside "No income", "Under $10,000" starts above 0. After "55 to 64", "Over 65" starts at 65."""
    ends = {band.upper for band in bands.values()}
    for label, band in bands.items():
        if band.lower == -math.inf:
            inside = [other for other in bands.values() if other is not band and other.meets(band)]
            if len(inside) == 1 and inside[0].lower == 0 and inside[0].upper <= 1 < band.upper:
                bands[label] = replace(band, lower=inside[0].upper)
        elif band.lower not in ends and (whole := round(band.lower - _JUST_ABOVE, 10)) in ends:
            bands[label] = replace(band, lower=whole)
    return bands
