"""Request bodies for the API reference."""

from typing import Any

_COUNTS = [
    {"sex": sex, "hired": hired, "people": people}
    for sex, counts in (("female", (48, 152)), ("male", (105, 195)))
    for hired, people in zip(("yes", "no"), counts, strict=True)
]
LOANS = [
    {"area": area, "score": score, "repaid": int(repaid)}
    for area, outcomes in (("north", "01011111"), ("south", "00100111"))
    for score, repaid in enumerate(outcomes, 3 if area == "north" else 1)
]

AUDITS: dict[str, dict[str, Any]] = {
    "Decisions, as counts": {
        "data": {"rows": _COUNTS},
        "group_by": ["sex"],
        "prediction": "hired",
        "weight": "people",
        "weight_kind": "count",
    },
    "Scores with outcomes": {
        "data": {"rows": LOANS},
        "group_by": ["area"],
        "score": "score",
        "threshold": 6,
        "label": "repaid",
    },
}
