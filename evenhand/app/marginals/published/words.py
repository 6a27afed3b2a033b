"""What a label says of its figures. Words only help: `sums` finds totals in any language."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum

from evenhand.models.bands import FOOTNOTE

_TOTAL = (
    r"(?:grand |column |row )?(?:tot(?:als?|ale|ales|ali|aal|alt|aux|_?pop)?|sum|summe|summa|suma|soma|somme"
    r"|overall|(?:ins)?gesamt|zusammen|ensemble|razem|ogółem|celkem|spolu|összesen|yhteensä|i ?alt|samtliga"
    r"|ukupno|skupaj|kokku|kopā|iš viso|toplam|jumlah|tổng(?: số| cộng)?|cyfanswm|σύνολο|всего|итого|общо"
    r"|усього|разом|合計|合计|總計|总计|総数|総計|計|합계|총계|전체|계|المجموع|الإجمالي|סה.כ|कुल|รวม)"
)
_EVERYONE = (
    r"(?:ages?|persons|people|population|(?:usual )?residents|categories|sexes|genders|races|groups"
    r"|households"
    r"|individuals|adults|respondents|classes|levels|incomes|ethnic\w*|regions|areas|âges|sexes|sexos|edades)"
)
_WHOLE = re.compile(
    rf"{_TOTAL}(?: ?[-–,;:(].*| \d[\d ]*)?|{_TOTAL} (?:all )?{_EVERYONE}\b.*|_t|both sexes\b.*"
    rf"|(?:all|tous les|toutes les|todas las|todos los|ambos|les deux) {_EVERYONE}\b.*"
)
_PART = re.compile(
    rf".*[-–,;:(/] ?{_TOTAL}\)?(?:;.*)?|(?:sub|sous|zwischen)[- ]?{_TOTAL}\b.*|小計|小计|소계"
    r"|world|e[ua] ?\d\d(?:_\d+)?|(?:european union|euro area)\W+\d\d countries.*"
)
_HINT = re.compile(
    rf".*\b{_TOTAL}\b.*|(?:all|both|any|every\w*|tous|toutes|alle|todos|todas|tutti)\b(?! other).*|.*:|t|"
)
_NO_COUNT = re.compile(
    r"margins? of error|marge d.erreur|\bmoe\b|_moe$|standard (?:error|deviation)|confidence (?:interval"
    r"|limit)"
    r"|intervalle de confiance|coefficient of variation|\bannotation|(?:\b|_)flags?\b|±|\+/-"
    r"|\brse\b|\b(?:lower|upper) (?:\d\d% )?(?:ci|bound|limit)\b|^(?:conf|se|cv|ci|lcl|ucl)$"
)
_MIDDLE = re.compile(r"(?:^|[\W_])(?:m[eé]dian[aoe]?|mean)(?![^\W_])")
_STATISTIC = re.compile(
    r"\b(?:average|moyen(?:ne)?|durchschnitt\w*|promedio|ratio|rate|index|density|change)\b"
)
_PERCENT = re.compile(
    r"(?<![\d.])(?<!\d )%|(?<![^\W_])(?:per ?cent\w*|pct|pc|pourcentage|prozent|share|proportion)(?![^\W_])"
)
_UNKNOWN = re.compile(
    r"unk|nrp|nap|n/?a|.*\b(?:unknown|unspecified|missing|not (?:stated|known|specified|reported|available"
    r"|applicable|answered|computed)|does not apply|no (?:answer|response|data)|non.?response|prefer not"
    r"|refused|don.t know|inconnue?|non déclarée?|unbekannt|ohne angabe|no consta|onbekend)\b.*"
)
_TIME = re.compile(r"(?:ref_|time_|calendar |reference )?(?:years?|date|time|period|année|jahr|año)")
_KEY = re.compile(
    r"(?:.*[\W_])?(?:code|id\d?|fips|geoid|mnemonic|sumlev|coordinate|sort.?order)"
    r"|rank|(?:line|row|serial|sl|s)\W+(?:no\.?|number)|no\.|#|(?:tree|indent\w*|display) level|notes?"
)
_YEAR = re.compile(
    r"(?<![^\W_])(?:year|yr|année|\w*jahr|año|ano|anno|\w*jaar|år|rok|vuosi|год)(?![^\W_])|年|연도"
)
_SIZE = re.compile(r"(?<![^\W_])(?:count|frequency|number|population|persons|people|base|n)(?![^\W_])")
_VALUE = re.compile(r"(?:obs_)?value|valeur|observation")
_PATH = r"!!| / "


class Hint(IntEnum):
    """How strongly a label suggests a total."""

    NEVER = 0
    """A number or band among others."""
    CODE = 1
    """A number such as 0 or 999, which could stand for "all"."""
    NONE = 2
    SOME = 3
    SUBTOTAL = 4
    WHOLE = 5


def parts(label: str) -> list[str]:
    """A heading of several levels, from the outermost."""
    return [part.strip() for part in re.split(_PATH, label)]


def own_parts(labels: Sequence[str]) -> list[list[str]]:
    """Each label's levels, without those that all the labels have. None is left empty."""
    paths = [parts(label) for label in labels]
    shared = set(paths[0]).intersection(*paths) if len(paths) > 1 else set()
    return [[part for part in path if part not in shared] or path[-1:] for path in paths]


def total_hints(labels: Sequence[str]) -> list[Hint]:
    paths = [[_plain(part) for part in path] for path in own_parts(labels)]
    has_sexes = {"f", "m"} <= {path[-1] for path in paths}
    hints = []
    for path, following in zip(paths, [*paths[1:], [""]], strict=True):
        is_parent = (
            re.match(rf"{re.escape(path[-1])} ?[-–:,(]", following[-1])
            if following[-1].startswith(path[-1])
            else None
        )
        if any(_WHOLE.fullmatch(part.rstrip(":")) for part in path) or (has_sexes and path == ["t"]):
            hints.append(Hint.WHOLE if len(path) == 1 else Hint.SUBTOTAL)
        elif _PART.fullmatch(path[-1]):
            hints.append(Hint.SUBTOTAL)
        else:
            hints.append(Hint.SOME if is_parent or _HINT.fullmatch(path[-1]) else Hint.NONE)
    return hints


def is_no_count(label: str) -> bool:
    return _NO_COUNT.search(_plain(label)) is not None


def is_middle(label: str) -> bool:
    return _MIDDLE.search(_plain(label)) is not None


def is_percent(label: str) -> bool:
    return _PERCENT.search(_plain(label)) is not None


def average_in(label: str) -> str | None:
    """Its word for an average or a rate. That may name a category too, as in "Average" and "Flat rate"."""
    found = _MIDDLE.search(_plain(label)) or _STATISTIC.search(_plain(label))
    return found and re.sub(r"^[\W_]", "", found[0])


def is_statistic(label: str) -> bool:
    return bool(average_in(label)) or is_percent(label)


def is_unknown(label: str) -> bool:
    return _UNKNOWN.fullmatch(_plain(parts(label)[-1])) is not None


def is_of_which(label: str) -> bool:
    return re.match(r"\W*(?:of which|dont|davon|darunter|waarvan|di cui)\b", _plain(label)) is not None


def is_time(column: str) -> bool:
    return _TIME.fullmatch(_plain(column)) is not None


def has_time(column: str) -> bool:
    return _YEAR.search(_plain(column)) is not None


def is_size(column: str) -> bool:
    """Whether a column is named as a number of people."""
    return _SIZE.search(_plain(column)) is not None


def starts_with_total(label: str) -> bool:
    return re.match(rf"{_TOTAL}\b", _plain(label)) is not None


def is_key(column: str) -> bool:
    """Whether a column of numbers is named as one that labels rows."""
    return is_time(column) or _KEY.fullmatch(_plain(column)) is not None


def is_value(column: str) -> bool:
    """Whether a column is named as the one that has a long table's figures."""
    return _VALUE.fullmatch(_plain(column)) is not None


def _plain(label: str) -> str:
    text = re.sub(
        r"\[[^\]]{1,12}\]", "", unicodedata.normalize("NFKC", FOOTNOTE.sub("", label[:300])).casefold()
    )
    return " ".join(text.split()).lstrip(".")
