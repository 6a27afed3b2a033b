"""A generated example: audit a cut-off, repair the scores, and audit again."""

from typing import Any

import numpy as np
import polars as pl

from evenhand.app.pages.site import Demo


def _applicants() -> pl.DataFrame:
    random, count = np.random.default_rng(0), 8000
    is_private, ability = random.random(count) < 0.35, random.standard_normal(count)
    exam = np.where(is_private, 22.5 + 6.5 * ability, 19 + 4.5 * ability)
    return pl.DataFrame(
        {
            "applicant": [f"{number:05d}" for number in range(1, count + 1)],
            "school": np.where(is_private, "private", "state"),
            "exam": exam.round().clip(0, 40).astype(int),
            "interview": (3 + 0.6 * ability + 0.8 * random.standard_normal(count))
            .round()
            .clip(1, 5)
            .astype(int),
            "graduated": np.where(ability + 0.8 * random.standard_normal(count) > 0, "yes", "no"),
        }
    )


def _audit(name: str, dataset: str) -> tuple[str, dict[str, Any]]:
    settings = {
        "group_by": ["school"],
        "score": "exam",
        "threshold": 21,
        "label": "graduated",
        "reference": "private",
    }
    return "/v1/audits", {"name": name, "data": {"dataset_id": dataset}, **settings}


_TABLE = {"dataset_id": "@table"}
_REPAIR = {"features": [{"name": "exam"}], "population": {"data": _TABLE, "group_by": ["school"]}}

ADMISSIONS = Demo(
    "admissions",
    "School admissions",
    "Coaching lifts one group's exam scores. Audit the cut-off, repair the scores blind, and audit again.",
    _applicants,
    {
        "before": _audit("Admissions before repair", "@table"),
        "frontier": ("/v1/frontiers", {"name": "Exam scores", **_REPAIR}),
        "map": ("/v1/repair-maps", {"name": "Exam scores", **_REPAIR, "parity": {"max_tv": 0.05}}),
        "repaired": (
            "/v1/repair-maps/@map/projections",
            {"data": _TABLE, "key": "applicant", "save_as": "School admissions, repaired"},
        ),
        "after": _audit("Admissions after repair", "@repaired"),
    },
    "/audits/@before?after=@after",
)
