"""Request bodies for the API reference."""

from typing import Any

from evenhand.app.features.censuses import APPLICANTS, CENSUS_ID

BLIND_AUDITS: dict[str, dict[str, Any]] = {
    "Scores with a threshold": {
        "census_id": CENSUS_ID,
        "data": {"rows": APPLICANTS},
        "score": "score",
        "threshold": 60,
    }
}
