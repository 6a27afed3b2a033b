"""Request bodies for the API reference."""

from typing import Any

from evenhand.app.features.censuses import APPLICANTS, CENSUS_ID

_SCORES: dict[str, Any] = {
    "features": [{"name": "score"}],
    "marginals": {
        "support": [1, 2, 3, 4, 5],
        "groups": {"a": [700, 1750, 2100, 1540, 910], "b": [420, 840, 900, 570, 270]},
    },
}
_SURVEY = [
    {"group": group, "hours": hours, "sector": sector, "people": people}
    for group, counts in (("a", (120, 90, 260, 330)), ("b", (160, 70, 170, 100)))
    for (hours, sector), people in zip(
        ((20, "public"), (20, "private"), (40, "public"), (40, "private")), counts, strict=True
    )
]
_GRADES = ["fail", "pass", "merit", "distinction"]
_APPLICANTS = {"rows": [{"id": "a17", "score": 2}, {"id": "b42", "score": 4.5}, {"id": "c03", "score": None}]}

MAPS: dict[str, dict[str, Any]] = {
    "From counts": _SCORES | {"parity": {"max_tv": 0.01}},
    "Total repair onto another scale": _SCORES
    | {"target": {"support": [1.5, 3, 4.5], "mass": [1, 2, 1]}, "parity": {"per_bin": 0}},
    "Two features from a census table": {
        "features": [{"name": "hours"}, {"name": "sector"}],
        "population": {"data": {"rows": _SURVEY}, "group_by": ["group"], "weight": "people"},
        "parity": {"max_tv": 0.15},
    },
    "Ordered levels, moved by one at most": {
        "features": [{"name": "grade", "kind": "ordinal", "levels": _GRADES, "max_shift": 1}],
        "marginals": {"support": _GRADES, "groups": {"a": [500, 300, 150, 50], "b": [200, 300, 300, 200]}},
        "parity": {"max_tv": 0.2},
    },
    "A score, steered by a census": {
        "features": [{"name": "score"}],
        "census_id": CENSUS_ID,
        "source": {"data": {"rows": APPLICANTS}},
        "cost": {"power": 2, "scale": "rank"},
        "epsilon": 0.003,
    },
}
FRONTIERS = {"From counts": _SCORES | {"max_tv": [0.06, 0.04, 0.02, 0]}}
PROJECTIONS = {
    "One draw a person": {"data": _APPLICANTS, "key": "id"},
    "Every destination, weighted": {"data": _APPLICANTS, "mode": "split"},
}
SCREENINGS = {"Weighted rows": {"data": {"rows": _SURVEY}, "group_by": ["group"], "weight": "people"}}
