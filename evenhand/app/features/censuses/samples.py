"""Request bodies for the API reference."""

from typing import Any

CENSUS_ID = "the id of the example census"
APPLICANTS = [
    {
        "age": 20 + 7 * at % 45,
        "region": "north" if at % 3 else "south",
        "score": 40 + 7 * at % 45 / 2 + 11 * at % 23,
    }
    for at in range(40)
]

CENSUSES: dict[str, dict[str, Any]] = {
    "A table for each feature": {
        "tables": [
            {
                "features": [{"name": "age", "bins": [30, 50]}],
                "marginals": {
                    "support": [18, 30, 50],
                    "groups": {"a": [500, 300, 200], "b": [200, 300, 500]},
                },
            },
            {
                "features": [{"name": "region"}],
                "marginals": {"support": ["north", "south"], "groups": {"a": [700, 300], "b": [400, 600]}},
            },
        ]
    }
}
