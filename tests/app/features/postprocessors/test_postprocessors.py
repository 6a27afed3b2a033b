import numpy as np
import polars as pl
import pytest

from tests.harness import codes, make, refusal, upload


def applicants(count=300):
    random = np.random.default_rng(0)
    is_b, risk = random.random(count) < 0.3, random.standard_normal(count)
    return pl.DataFrame(
        {
            "group": np.where(is_b, "b", "a"),
            "score": risk + 0.8 * is_b,
            "plan": random.choice(["basic", "plus"], count),
            "label": np.where(risk + random.standard_normal(count) > 0, "yes", "no"),
        }
    )


def body(table=None, **changes):
    rows = (applicants() if table is None else table).to_dicts()
    return {
        "data": {"rows": rows},
        "features": ["score", "plan"],
        "label": "label",
        "group_by": ["group"],
    } | changes


def score(client, model, rows):
    return client.post(f"/v1/postprocessors/{model['id']}/scores", json={"data": {"rows": rows}})


def test_scores_follow_the_reported_coefficients_and_thresholds(client):
    model, rows = make(client, "postprocessors", body()), applicants().to_dicts()
    scored = score(client, model, rows).json()
    for row in scored["rows"]:
        group = model["result"]["groups"][row["group"]]
        terms = {"score": row["score"], f"plan={row['plan']}": 1}
        expected = group["intercept"] + sum(
            value * terms.get(term, 0) for term, value in group["coefficients"].items()
        )
        assert row["_score"] == pytest.approx(expected)
        assert row["_decision"] == (expected >= group["threshold"])
    assert score(client, model, rows[:1]).json()["rows"] == scored["rows"][:1]
    assert "uses_group" in codes(model) & codes(scored)
    held_out = model["result"]["held_out"]
    assert (
        held_out["postprocessed"]["indices"]["inaccuracy"]
        < 0.35
        > held_out["untouched"]["indices"]["inaccuracy"]
    )


def test_shared_coefficients_need_no_group(client):
    model = make(client, "postprocessors", body(coefficients="shared"))
    low, high, blank = score(
        client, model, [{"score": value, "plan": "plus"} for value in (-3, 3, None)]
    ).json()["rows"]
    assert (low["_decision"], high["_decision"], blank["_score"]) == (0, 1, None)
    assert "uses_group" not in codes(model)


def test_the_order_of_rows_changes_nothing(client):
    shuffled = applicants().sample(fraction=1, shuffle=True, seed=1)
    first, second = (
        make(client, "postprocessors", body(table, loss="absolute")) for table in (None, shuffled)
    )
    assert first["result"] == second["result"]


def test_the_label_is_refused_as_a_feature_under_any_name(client):
    assert "cannot be a feature" in refusal(
        client.post("/v1/postprocessors", json=body(features=["score", "Label"]))
    )
    copied = applicants().with_columns(outcome=pl.col("label") == "no")
    assert "copy of the label" in refusal(
        client.post("/v1/postprocessors", json=body(copied, features=["outcome"]))
    )


def test_an_unseen_group_is_named(client):
    answer = score(
        client, make(client, "postprocessors", body()), [{"group": "c", "score": 1, "plan": "plus"}]
    )
    assert "the group 'c'" in refusal(answer)


def test_instant_on_compas_reports_its_constant_score(client, shared):
    request = {
        "data": upload(client, shared / "data" / "compas.csv"),
        "features": ["decile_score", "priors_count"],
        "label": "two_year_recid",
        "group_by": ["race"],
        "groups": ["African-American", "Caucasian"],
        "objective": "instant",
    }
    model = make(client, "postprocessors", request)
    assert "constant_score" in codes(model)
    assert [group["intercept"] for group in model["result"]["groups"].values()] == pytest.approx(
        [0.5, 0.5], abs=1e-4
    )
    assert [group["threshold"] for group in model["result"]["groups"].values()] == [None, None]
    assert model["result"]["held_out"] is None
    rows = [{"race": race, "decile_score": 5, "priors_count": 1} for race in request["groups"]]
    scored = score(client, model, rows).json()
    assert [row["_decision"] for row in scored["rows"]] == [None, None]
    assert "constant_score" in codes(scored)
    assert "makes no decision" in client.get(f"/postprocessors/{model['id']}").text


def test_groups_that_are_one_number_keep_their_own_coefficients(client):
    table = applicants().with_columns(pl.col("group").replace({"a": "1.1", "b": "1.10"}))
    coded, named = (
        score(client, make(client, "postprocessors", body(rows)), rows.to_dicts()).json()["rows"]
        for rows in (table, applicants())
    )
    assert [row["_score"] for row in coded] == [row["_score"] for row in named]


def test_a_score_that_sets_only_a_few_rows_apart_decides_nothing(client):
    table = applicants().with_columns(rare=(pl.col("label") == "yes") & (pl.int_range(300) < 8))
    model = make(client, "postprocessors", body(table, features=["score", "rare"], objective="instant"))
    scored = score(client, model, table.to_dicts()).json()["rows"]
    assert np.ptp([row["_score"] for row in scored]) > 0.1
    assert {row["_decision"] for row in scored} == {None}


def test_scores_are_added_to_the_file_as_it_came(client):
    model = make(client, "postprocessors", body(coefficients="shared"))
    request = {
        "data": upload(client, "score;plan;code\n1,50;plus;007\n-2,00;basic;010\n"),
        "as_uploaded": True,
    }
    lines = client.post(f"/v1/postprocessors/{model['id']}/scores", json=request).text.splitlines()
    assert lines[0] == "score;plan;code;_score;_decision"
    assert lines[1].startswith("1,50;plus;007;") and lines[2].endswith(";0")
