"""From scores and a threshold rule to decisions."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice, RequestModel
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.scoring.thresholds import ScoreDistribution


class Percentile(RequestModel):
    percentile: float = Field(ge=0, le=100)
    """Scores strictly above this percentile of the whole sample are positive."""


class Top(RequestModel):
    top: int = Field(ge=1, le=10**15)
    """So many of the whole sample's highest scores are positive, with any that tie with the last of them."""


_NUMBER = r"([-+]?[\d.,]+(?:e[-+]?\d+)?)"
_FORMS = 'Give a number, "median", "base rate", "top 10", "top 10%" or "percentile 90"'


def _from_words(value: object) -> object:
    """A threshold as a person types it."""
    if not isinstance(value, str):
        return value
    text = re.sub(r"""[\s_{}:="'`]|the""", "", value[:100].casefold().replace("−", "-"))
    if text in ("median", "baserate"):
        return "median" if text == "median" else "base_rate"
    if found := re.fullmatch(_NUMBER, text):
        return _number(found[1])
    if found := re.fullmatch(f"top{_NUMBER}(%|percent)?", text):
        return {"percentile": 100 - _number(found[1])} if found[2] else {"top": _number(found[1])}
    if found := re.fullmatch(f"(?:percentile|p){_NUMBER}|{_NUMBER}(?:st|nd|rd|th)?percentile", text):
        return {"percentile": _number(found[1] or found[2])}
    raise ValueError(_FORMS)


def _number(text: str) -> float:
    has_thousands = re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text)
    try:
        return float(text.replace(",", "" if has_thousands else "."))
    except ValueError:
        raise ValueError(_FORMS) from None


Threshold = Annotated[
    Annotated[float, Field(ge=-1e150, le=1e150)] | Percentile | Top | Literal["median", "base_rate"],
    BeforeValidator(_from_words),
]


def common_cut(threshold: Threshold, distribution: ScoreDistribution) -> float | None:
    """The one cut for everyone, or None where each group has its own."""
    if isinstance(threshold, Top):
        return distribution.cut_including(top_share(threshold, distribution.total))
    if isinstance(threshold, Percentile):
        return distribution.cut_above(threshold.percentile)
    if isinstance(threshold, str):
        return distribution.cut_above(50) if threshold == "median" else None
    return threshold


def top_share(threshold: Top, people: float) -> float:
    if threshold.top > people * (1 + 1e-12):
        message = f"The top {threshold.top:,} are asked for, but only {people:,.0f} people have a score."
        raise InvalidInput(message, field="threshold", code="top_too_large")
    return threshold.top / people


def threshold_warnings(threshold: object) -> list[Notice]:
    if not isinstance(threshold, Percentile) or not 0 < threshold.percentile < 1:
        return []
    given = threshold.percentile
    message = (
        f"Percentiles run from 0 to 100, so percentile {given:g} makes about {100 - given:g}% of scores "
        f"positive. For the top {100 - 100 * given:g}%, give percentile {100 * given:g}."
    )
    return [Notice(code="percentile_as_fraction", message=message)]


def base_rates(positive: Floats, labelled: Floats, names: list[str]) -> Floats:
    if lacking := [name for name, weight in zip(names, labelled, strict=True) if weight == 0]:
        raise InvalidInput(
            f"No row of {quoted(lacking)} has a label, so there is no base rate to set a threshold by. "
            "Leave such groups out with `groups`, or use another threshold.",
            field="threshold",
            code="no_base_rate",
        )
    return positive / labelled
