"""Request bodies for the API reference."""

from typing import Any

from evenhand.app.features.audits import LOANS

_FIT: dict[str, Any] = {
    "data": {"rows": LOANS},
    "features": ["score"],
    "label": "repaid",
    "group_by": ["area"],
}

POSTPROCESSORS = {"Group-blind": _FIT | {"coefficients": "shared"}, "Coefficients for each group": _FIT}
SCORES = {
    "New applicants": {"data": {"rows": [{"score": 3, "area": "north"}, {"score": 8, "area": "south"}]}}
}
