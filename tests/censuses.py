"""Simulated people and their tables, as the API takes them."""

import numpy as np
import polars as pl

from tests.harness import make
from tests.solvers.membership.populations import draw

AREAS = np.array(["east", "north", "south", "west"])
EDGES = [30, 40, 50]


def people(seed, count, **model):
    """With a `group` column, to judge by."""
    random = np.random.default_rng(seed)
    drawn = draw(random, count, **model)
    return pl.DataFrame(
        {
            "id": np.arange(count),
            "age": 20 + 10 * drawn.levels[:, 0] + random.integers(0, 10, count),
            "area": AREAS[drawn.levels[:, 1]],
            "grade": drawn.levels[:, 2] + 1,
            "score": drawn.score,
            "good": drawn.score + random.normal(size=count) > 0.5,
            "group": np.array(list("abcdefgh"))[drawn.group],
        }
    )


def typed(support, name="area", **groups):
    return {"features": [{"name": name}], "marginals": {"support": support, "groups": groups}}


def counted(frame, *names):
    """One typed table of counts."""
    banded = frame.with_columns(pl.col("age") // 10 * 10)
    counts = banded.pivot("group", index=names, values="id", aggregate_function="len", sort_columns=True)
    return {
        "features": [{"name": name} | ({"bins": EDGES} if name == "age" else {}) for name in names],
        "marginals": {
            "support": [list(point) for point in counts.select(names).rows()],
            "groups": counts.drop(names).fill_null(0).to_dict(as_series=False),
        },
    }


def census_of(client, frame):
    return make(client, "censuses", {"tables": [counted(frame, name) for name in ("age", "area", "grade")]})[
        "id"
    ]


def rates(frame, decision):
    return dict(frame.group_by("group").agg(decision.mean()).sort("group").rows())


def ratio(frame, decision):
    found = rates(frame, decision).values()
    return min(found) / max(found)
