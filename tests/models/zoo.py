"""A model of every shape, all of which apply to the same people."""

import polars as pl
import pytest

from tests.censuses import counted, people

PEOPLE = people(0, 1500)
ROW_MODELS = [
    "capped map",
    "categorical map",
    "context map",
    "group-aware map",
    "rule",
    "keyed rule",
    "sample rule",
    "scorer",
]


def make_models(client):
    population, keyed = {"data": PEOPLE, "group_by": ["group"]}, {"key": "id"}
    census = client.census([counted(PEOPLE, name) for name in ("age", "area", "grade")])
    blind, binned = PEOPLE.drop("group"), {"name": "score", "bins": 6}

    capped = [binned | {"max_shift": 4}, "grade"]
    yield "capped map", client.repair_map(capped, population=population, parity={"max_tv": 0.2}), keyed
    yield (
        "categorical map",
        client.repair_map("area", population=population, name="Areas"),
        keyed | {"seed": 5},
    )
    steered = client.repair_map([binned], census_id=census, source={"data": blind}, parity={"max_tv": 0.1})
    yield "context map", steered, keyed
    yield "group-aware map", client.repair_map("grade", population=population, group_aware=True), keyed
    rule = {"census_id": census, "selection_rate": 0.4, "min_impact_ratio": 0.7}
    yield "rule", client.decision_rule(blind, score="score", **rule), {}
    tied = blind.with_columns(blind["score"].round())
    yield "keyed rule", client.decision_rule(tied, score="score", key="id", **rule), {}
    known = PEOPLE.with_columns(group=pl.when(pl.col("id") % 2 == 0).then("group"))
    sample = {"group_by": ["group"], "features": ["age", "area"], "disclosure": "sampled"}
    yield "sample rule", client.decision_rule(known, score="score", **rule | sample | {"census_id": None}), {}
    yield (
        "scorer",
        client.postprocessor(PEOPLE, features=["score", "area"], label="good", group_by=["group"]),
        {},
    )


def nearly(rows):
    """Equal to rows that differ only in the last digits of their floats."""
    return [
        {
            name: pytest.approx(cell, rel=1e-9) if isinstance(cell, float) else cell
            for name, cell in row.items()
        }
        for row in rows
    ]


def assert_same_summary(ours, theirs):
    """Sums over rows may differ in their last digits, since batches add up in another order."""
    assert ours.warnings == theirs.warnings
    assert list(ours.report) == list(theirs.report)
    for name, figure in theirs.report.items():
        assert ours.report[name] == pytest.approx(figure, rel=1e-9, abs=1e-12), name
