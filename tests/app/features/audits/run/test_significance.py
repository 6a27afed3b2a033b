import numpy as np
import polars as pl
import pytest

from tests.harness import codes, make, refusal, upload


def audit(client, cells, **changes):
    """`cells` are a job, a group, and its numbers selected and rejected."""
    rows = [
        {"job": job, "group": group, "hired": hired, "people": people}
        for job, group, *counts in cells
        for hired, people in zip((1, 0), counts, strict=True)
    ]
    request = {"group_by": ["group"], "prediction": "hired", "weight": "people", "weight_kind": "count"}
    return make(client, "audits", request | {"data": {"rows": rows}} | changes)


def test_ricci(client, shared):
    request = {
        "data": upload(client, shared / "data" / "ricci.csv"),
        "group_by": ["Race"],
        "score": "Combine",
    }
    pooled, within = (
        make(client, "audits", request | {"threshold": 70} | more) for more in ({}, {"within": ["Position"]})
    )
    for name, known in {
        "B": (9, 0.0230, -2.374, 5.21, 0.0207),
        "H": (6, 0.0072, -2.838, 5.88, 0.0051),
    }.items():
        group, like = pooled["result"]["groups"][name], within["result"]["groups"][name]
        test = group["significance"]
        figures = test["p_value"], test["z"], test["shortfall"], like["significance"]["p_value"]
        assert (group["selected"], *map(round, figures, (4, 3, 2, 4))) == known
        assert like["pooled_significance"] == test
    # W is picked for its rate, so three pairs are in play.
    tests = [pooled["result"]["groups"][name]["significance"] for name in "HB"]
    assert [test["adjusted_p_value"] / test["p_value"] for test in tests] == pytest.approx([3, 2])
    said = pooled["warnings"][0]["message"]
    assert "is statistically significant for 'B' (p = 0.023), 'H' (p = 0.007)" in said
    assert [group["count"] for group in within["result"]["strata"]["Captain"].values()] == [8, 8, 25]
    assert "pooled_and_stratified_differ" not in codes(within)
    assert (pooled["result"]["score_bins"], round(pooled["result"]["indices"]["score_tv"], 3)) == (5, 0.433)


def test_a_gap_that_is_all_in_which_job_was_sought(client):
    cells = [("easy", "f", 16, 4), ("easy", "m", 160, 40), ("hard", "f", 40, 160), ("hard", "m", 4, 16)]
    found = audit(client, [*cells, ("own", "x", 1, 9), (None, "f", 0, 1)], within=["job"])
    women = found["result"]["groups"]["f"]
    assert women["impact_ratio"] < 0.35 and women["pooled_significance"]["p_value"] < 1e-9
    assert (women["within_impact_ratio"], women["significance"]["p_value"]) == pytest.approx((1, 1))
    assert found["result"]["groups"]["x"]["significance"] is None
    assert {"pooled_and_stratified_differ", "no_shared_stratum", "missing_stratum"} <= codes(found)
    assert "Like with like" in client.get(f"/audits/{found['id']}").text


def test_opposite_gaps_that_cancel_are_pointed_out(client):
    cells = [("a", "f", 80, 20), ("a", "m", 20, 80), ("b", "f", 20, 80), ("b", "m", 80, 20)]
    assert "gap_in_one_stratum" in codes(audit(client, cells, within=["job"]))


def test_an_unwelcome_decision_turns_the_test_round_and_a_small_sure_gap_is_named(client):
    found = audit(client, [("a", "f", 3000, 7000), ("a", "m", 2000, 8000)], favourable="negative")
    test = found["result"]["groups"]["f"]["significance"]
    assert (test["shortfall"], test["z"] < -10) == (pytest.approx(500), True)
    assert "significant_gap" in codes(found)


def test_the_scale_of_survey_weights_changes_no_test(client):
    random = np.random.default_rng(0)
    table = pl.DataFrame({name: random.integers(0, 2, 200) for name in ("group", "job", "hired")})
    request = {"group_by": ["group"], "within": ["job"], "prediction": "hired", "weight": "w", "reference": 0}
    weights = random.lognormal(size=200)
    first, second = (
        make(client, "audits", request | {"data": {"rows": table.with_columns(w=scale * weights).to_dicts()}})
        for scale in (1, 1000)
    )
    first, second = (found["result"]["groups"]["1"] for found in (first, second))
    assert first["significance"]["test"] == "survey"
    assert first["significance"]["p_value"] == pytest.approx(second["significance"]["p_value"])
    name = "within_impact_ratio"
    assert first["intervals"][name] == pytest.approx(second["intervals"][name])
    grouped = request | {"data": {"rows": table.to_dicts()}, "within": ["group"], "weight": None}
    assert "defines them" in refusal(client.post("/v1/audits", json=grouped))
