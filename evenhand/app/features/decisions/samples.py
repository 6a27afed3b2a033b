"""Request bodies for the API reference."""

from typing import Any

from evenhand.app.features.censuses import APPLICANTS, CENSUS_ID

RULES: dict[str, dict[str, Any]] = {
    "Select half": {
        "census_id": CENSUS_ID,
        "data": {"rows": APPLICANTS},
        "score": "score",
        "selection_rate": 0.5,
    }
}
DECISIONS: dict[str, dict[str, Any]] = {
    "One person": {"data": {"rows": [{"age": 24, "region": "north", "score": 61}]}}
}
