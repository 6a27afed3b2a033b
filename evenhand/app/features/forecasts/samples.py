"""Request bodies for the API reference."""

from typing import Any

_WAGES: dict[tuple[str, str], list[float | None]] = {
    ("ada", "day"): [20.1, 20.6, 21.4, 21.7, 22.5, 23.0, 23.4, 24.2],
    ("ben", "day"): [19.5, 20.3, 20.6, 21.5, 21.8, 22.6, 23.1, 23.5],
    ("cy", "night"): [17.2, 17.4, None, 18.3, 18.5, 19.1, 19.2, 19.8],
}
_ROWS = [
    {"worker": worker, "shift": shift, "year": year, "wage": wage}
    for (worker, shift), wages in _WAGES.items()
    for year, wage in enumerate(wages, 2018)
]
_SERIES = [
    {"month": f"2025-{month:02d}", "load": round(10 + 8 * (-0.7) ** month, 3)} for month in range(1, 13)
]

FORECASTS: dict[str, dict[str, Any]] = {
    "A panel of two groups": {
        "data": {"rows": _ROWS},
        "time": "year",
        "value": "wage",
        "trajectory": "worker",
        "group_by": ["shift"],
        "horizon": 2,
    },
    "One series: system identification": {"data": {"rows": _SERIES}, "time": "month", "value": "load"},
}
PREDICTIONS = {
    "A new worker, with no group": {
        "data": {
            "rows": [
                {"worker": "di", "year": 2024, "wage": 21.0},
                {"worker": "di", "year": 2025, "wage": 21.4},
            ]
        }
    }
}
