"""A generated example: from four published tables to a finding, a rule and the decided applicants."""

from typing import Any

import numpy as np
import polars as pl

from evenhand.app.pages.site import Demo

_TABLES: dict[str, dict[str, Any]] = {
    "age": {
        "support": ["18 to 29", "30 to 44", "45 to 64"],
        "groups": {"born abroad": [5400, 4800, 1800], "born here": [7000, 9800, 11200]},
    },
    "district": {
        "support": ["centre", "docks", "hills", "suburbs"],
        "groups": {"born abroad": [3000, 6000, 600, 2400], "born here": [5600, 3360, 7840, 11200]},
    },
    "years_in_job": {
        "support": ["0 to 1", "2 to 4", "5 to 9", "10 to 29"],
        "groups": {"born abroad": [3300, 3600, 2900, 2200], "born here": [6400, 7800, 7300, 6500]},
    },
    "housing": {
        "support": ["owns", "rents"],
        "groups": {"born abroad": [3000, 9000], "born here": [18200, 9800]},
    },
}


def _applicants() -> pl.DataFrame:
    random, count = np.random.default_rng(0), 10_000
    is_from_abroad, levels = random.random(count) < 0.3, {}
    for name, table in _TABLES.items():
        abroad, here = (
            random.choice(len(own), count, p=np.divide(own, sum(own))) for own in table["groups"].values()
        )
        levels[name] = np.where(is_from_abroad, abroad, here)
    age = random.integers(np.take([18, 30, 45], levels["age"]), np.take([30, 45, 65], levels["age"]))
    standing = 0.02 * (age - 40) + np.take([0, -0.5, 0.4, 0.2], levels["district"]) - 0.5 * levels["housing"]
    ends = np.array([0, 2, 5, 10, 30])
    years = random.integers(ends[levels["years_in_job"]], ends[levels["years_in_job"] + 1])
    standing += np.log1p(years) - 1.6
    return pl.DataFrame(
        {
            "applicant": [f"{number:05d}" for number in range(1, count + 1)],
            "age": age,
            "years_in_job": years,
            **{name: np.take(_TABLES[name]["support"], levels[name]) for name in ("district", "housing")},
            "score": (650 + 60 * standing).round().astype(int),
            "repaid": np.where(standing + random.standard_normal(count) > -0.2, "yes", "no"),
        }
    )


_ROWS = {
    "census_id": "@census",
    "data": {"dataset_id": "@table"},
    "score": "score",
    "threshold": 640,
    "label": "repaid",
}
_CENSUS = [{"features": [{"name": name}], "marginals": table} for name, table in _TABLES.items()]
LOANS = Demo(
    "loans",
    "Loans with no group column",
    "A lender does not ask where applicants were born. Audit its cut-off by four published tables, and "
    "make a rule.",
    _applicants,
    {
        "census": ("/v1/censuses", {"name": "City census, by birthplace", "tables": _CENSUS}),
        "audit": ("/v1/blind-audits", {"name": "Loans by birthplace", **_ROWS}),
        "rule": ("/v1/decision-rules", {"name": "Loans at a ratio of 0.8", **_ROWS, "key": "applicant"}),
        "decided": (
            "/v1/decision-rules/@rule/decisions",
            {"data": _ROWS["data"], "save_as": "Loans, decided"},
        ),
        "reaudit": (
            "/v1/blind-audits",
            {
                "name": "Loans by birthplace, under the rule",
                "census_id": "@census",
                "data": {"dataset_id": "@decided"},
                "prediction": "_decision",
                "label": "repaid",
            },
        ),
    },
    "/blind-audits/@audit",
)
