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
_APPLICANTS = [
    {"sex": sex, "race": race, "score": score + head_start}
    for sex in ("Female", "Male")
    for race, head_start in (("Asian", 3), ("Hispanic or Latino", 0), ("White", 4))
    for score in (50, 58, 63, 71)
]
_STAFF = [
    {"sex": sex, "grade": grade, "pay": 1000 * pay}
    for sex, grade, pays in (
        ("female", "junior", (40, 42, 43, 45)),
        ("female", "senior", (58, 62)),
        ("male", "junior", (43, 45)),
        ("male", "senior", (60, 63, 64, 67)),
    )
    for pay in pays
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
    "Local Law 144": {
        "data": {"rows": _APPLICANTS},
        "group_by": ["sex", "race"],
        "score": "score",
        "local_law_144": {"data_source": "Applications of the past year.", "distribution_date": "2025-03-01"},
    },
}
OUTCOME_AUDITS: dict[str, dict[str, Any]] = {
    "Pay, with grade held equal": {
        "data": {"rows": _STAFF},
        "group_by": ["sex"],
        "outcome": "pay",
        "controls": ["grade"],
        "reference": "male",
    }
}
