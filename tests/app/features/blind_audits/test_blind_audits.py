import json

import numpy as np
import polars as pl
import pytest

from tests.censuses import census_of, people, rates, ratio, typed
from tests.harness import codes, make, refusal, upload

SELECTED = pl.col("score") >= 0.5


@pytest.fixture(scope="module")
def rows():
    return people(1, 8000)


@pytest.fixture(scope="module")
def asked(client, rows):
    data = upload(client, rows.drop("group").write_csv())
    return {
        "census_id": census_of(client, people(0, 20_000)),
        "data": data,
        "score": "score",
        "threshold": 0.5,
    }


def test_estimates_intervals_and_bounds_hold_the_truth(client, rows, asked):
    audit = make(client, "blind-audits", asked | {"label": "good", "kappa": 0.2})
    result = audit["result"]
    truths = {
        "selection_rate": rates(rows, SELECTED),
        "false_positive_rate": rates(rows.filter(~pl.col("good")), SELECTED),
        "false_negative_rate": rates(rows.filter("good"), ~SELECTED),
        "impact_ratio": {"a": ratio(rows, SELECTED), "b": 1},
    }
    for figure, truth in truths.items():
        for name, group in result["groups"].items():
            # A ratio's sampling error is that of its rates over the higher one, which is a half.
            assert group[figure] == pytest.approx(truth[name], abs=0.06 if figure == "impact_ratio" else 0.03)
            for lower, upper in (group["intervals"][figure], group["bounds"].get(figure, (0, 1))):
                assert lower <= truth[name] <= upper
    assert (result["verdict"], result["reference"], result["lowest_ratio"]["group"]) == ("below", "b", "a")
    assert codes(audit) == {"estimated_groups", "kappa_contradicted"}
    assert (result["further_tables"][0]["features"], result["further_tables"][0]["kind"]) == (
        ["age", "area"],
        "crossed",
    )
    assert "which is below 0.8" in client.get(f"/v1/blind-audits/{audit['id']}/report").text


def test_a_decision_that_a_table_fixes_comes_out_as_by_hand(client):
    census = make(
        client, "censuses", {"tables": [typed(["north", "south", "sea"], a=[700, 300, 0], b=[400, 600, 0])]}
    )
    rows = [{"area": "North", "hired": "yes", "n": 220}, {"area": "south", "hired": "no", "n": 180}]
    body = {
        "census_id": census["id"],
        "data": {"rows": rows},
        "prediction": "hired",
        "weight": "n",
        "weight_kind": "count",
    }
    groups = make(client, "blind-audits", body)["result"]["groups"]
    assert groups["a"]["selection_rate"] == pytest.approx(0.7, abs=1e-6)
    assert groups["b"]["bounds"]["impact_ratio"] == pytest.approx([4 / 7, 4 / 7], abs=1e-6)
    flagged = make(client, "blind-audits", body | {"favourable": "negative", "reference": "a"})["result"]
    assert flagged["groups"]["b"]["impact_ratio"] == pytest.approx(2, abs=1e-5)


def test_features_that_say_nothing_cannot_tell(client):
    rows = people(2, 5000, strength=0, hidden=1.5)
    body = {
        "census_id": census_of(client, rows),
        "data": upload(client, rows.write_csv()),
        "score": "score",
        "threshold": 0.5,
    }
    audit = make(client, "blind-audits", body)
    assert audit["result"]["verdict"] == "cannot_tell"
    assert audit["result"]["lowest_ratio"]["interval"][0] < ratio(rows, SELECTED) < 0.5
    assert "weak_features" in codes(audit)


def test_rows_unlike_the_census_and_stray_values_are_reported(client, asked):
    rows = people(3, 4000, shift=0.8).with_columns(
        area=pl.when(pl.col("id") % 20 == 0).then(pl.lit("abroad")).otherwise("area"),
        age=pl.when(pl.col("id") % 25 != 0).then("age"),
        score=pl.when(pl.col("id") % 101 != 1).then("score"),
    )
    audit = make(client, "blind-audits", asked | {"data": upload(client, rows.write_csv())})
    assert codes(audit) >= {"unlike_census", "unknown_values", "missing_values", "missing_decision"}
    assert audit["result"]["census"]["distance"] > 0.25
    assert audit["result"]["census"]["tables"][1]["unplaced"] == pytest.approx(0.05, abs=0.002)
    for name, truth in rates(rows, SELECTED).items():
        assert audit["result"]["groups"][name]["selection_rate"] == pytest.approx(truth, abs=0.03)


def test_a_column_that_drives_decisions_is_the_table_to_get(client, rows, asked):
    data = upload(client, rows.with_columns(degree=pl.col("id") % 2, hired=pl.col("id") % 2).write_csv())
    audit = make(
        client, "blind-audits", {"census_id": asked["census_id"], "data": data, "prediction": "hired"}
    )
    best = audit["result"]["further_tables"][0]
    assert (best["features"], best["kind"]) == (["degree"], "new")
    assert best["narrowing"] > 0.9


def test_one_row_gives_no_inferred_group_and_no_selection_no_ratio(client, asked):
    one = {"rows": [{"age": 33, "area": "west", "grade": 4, "score": 0}]}
    audit = make(client, "blind-audits", asked | {"data": one})
    assert [(group["share"], group["impact_ratio"]) for group in audit["result"]["groups"].values()] == [
        (None, None)
    ] * 2
    assert audit["result"]["verdict"] == "cannot_tell"
    assert codes(audit) >= {"few_rows", "undefined_ratio"}
    assert "Cannot tell" in client.get(f"/v1/blind-audits/{audit['id']}/report").text


@pytest.mark.parametrize(
    ("change", "status", "said"),
    [
        ({"census_id": "nothing"}, 404, "censuses"),
        ({"data": {"rows": [{"age": 33, "score": 1}]}}, 422, "needs the columns 'age', 'area', 'grade'"),
        (
            {"data": {"rows": [{"age": 33, "area": "N", "grade": 1, "score": 1}]}},
            422,
            "It has 'east', 'north'",
        ),
        ({"threshold": "base_rate"}, 422, "each row's group"),
        ({"groups": ["a"]}, 422, "At least two groups"),
        ({"reference": "z"}, 422, "no group 'z'"),
    ],
)
def test_bad_requests_are_refused_before_they_are_queued(client, asked, change, status, said):
    assert said in refusal(client.post("/v1/blind-audits", json=asked | change), status)


@pytest.mark.parametrize(("name", "truth"), [("hmda", 0.76), ("gss_pay", 0.64), ("college_test", 0.60)])
def test_real_decisions_that_rest_on_more_than_the_features_get_no_all_clear(client, shared, name, truth):
    folder = shared / "inputs" / "decisions"
    census = make(client, "censuses", json.loads((folder / f"{name}-census.json").read_text()))
    data = upload(client, (folder / f"{name}.csv").read_bytes())
    body = {"census_id": census["id"], "data": data, "prediction": "decision"}
    audit = make(client, "blind-audits", body)
    result = audit["result"]
    assert result["verdict"] == "cannot_tell"
    assert result["unexplained"] > 0.7
    assert result["lowest_ratio"]["interval"][0] < truth
    assert "unexplained_decisions" in codes(audit)

    given = make(client, "blind-audits", body | {"kappa": 0.2})
    assert (given["result"]["kappa"], given["result"]["verdict"]) == (0.2, "meets")
    assert "kappa_contradicted" in codes(given)


def test_a_score_made_of_the_features_keeps_the_least_sensitivity(client, rows, asked):
    made = rows.with_columns(score=pl.col("age") / 20 + pl.col("grade") / 2 + (pl.col("area") == "west"))
    body = asked | {"data": upload(client, made.drop("group").write_csv()), "threshold": 3.5}
    audit = make(client, "blind-audits", body)
    assert audit["result"]["unexplained"] < 0.05
    assert audit["result"]["kappa"] == pytest.approx(0.2, abs=0.011)
    assert codes(audit) == {"estimated_groups"}


def test_a_decision_made_inside_a_broad_band_gets_no_all_clear(client):
    random = np.random.default_rng(0)
    is_b = random.random(20_000) < 0.3
    everyone = pl.DataFrame(
        {
            "group": np.where(is_b, "b", "a"),
            "income": np.exp(random.normal(11 - 0.3 * is_b, 0.6)),
            "area": np.where(random.random(20_000) < 0.3 + 0.4 * is_b, "east", "west"),
        }
    )
    survey = {"data": upload(client, everyone.write_csv()), "group_by": ["group"]}
    features = {"name": "income", "bins": [20_000]}, {"name": "area"}
    census = make(
        client, "censuses", {"tables": [{"features": [one], "population": survey} for one in features]}
    )
    body = {"census_id": census["id"], "data": survey["data"], "score": "income"}
    inside, at_edge = (
        make(client, "blind-audits", body | {"threshold": cut})["result"] for cut in (40e3, 20e3)
    )
    assert inside["lowest_ratio"]["interval"][0] < ratio(everyone, pl.col("income") >= 40e3) < 0.8
    assert inside["further_tables"][0]["kind"] == "finer"
    assert (at_edge["verdict"], at_edge["kappa"]) == ("meets", 0.2)


def test_applicants_with_another_mix_of_the_groups_get_no_all_clear(client):
    """Of every 100, 96 of group a are outside the last area, and 60 of group b."""
    areas, spread = list("vwxyz"), np.array([40, 30, 16, 10, 4])
    table = typed(areas, a=(100 * spread).tolist(), b=(100 * spread[::-1]).tolist())
    rows = pl.DataFrame({"area": np.repeat(areas, 190 * spread + 10 * spread[::-1])})
    body = {"data": upload(client, rows.with_columns(hired=pl.col("area") != "z").write_csv())}
    censuses = (
        make(client, "censuses", {"tables": [table]} | more) for more in ({}, {"shares": {"a": 19, "b": 1}})
    )
    even, right = (
        make(client, "blind-audits", body | {"prediction": "hired", "census_id": one["id"]})
        for one in censuses
    )
    assert right["result"]["lowest_ratio"]["value"] == pytest.approx(60 / 96, abs=0.01)
    assert (even["result"]["verdict"], right["result"]["verdict"]) == ("cannot_tell", "below")
    assert (
        even["result"]["lowest_ratio"]["interval"][0]
        < 60 / 96
        < 0.8
        < even["result"]["lowest_ratio"]["value"]
    )
    assert "'b' would be 5% of them" in str(even["warnings"])
    assert "other_mix_of_groups" not in codes(right)


def test_a_blank_outcome_can_mean_no(client, rows, asked):
    ticked = rows.drop("group").with_columns(
        good=pl.when(pl.col("good") | (pl.col("id") % 2 == 0)).then("good")
    )
    body = asked | {"label": "good", "kappa": 1}
    full = make(client, "blind-audits", body)["result"]["groups"]["a"]
    body |= {"data": upload(client, ticked.write_csv()), "blank_label": "negative"}
    found = make(client, "blind-audits", body)["result"]["groups"]["a"]
    assert found["false_positive_rate"] == pytest.approx(full["false_positive_rate"])


def test_cannot_tell_comes_with_people_to_ask(client, shared):
    folder = shared / "inputs" / "decisions"
    census = make(client, "censuses", json.loads((folder / "gss_pay-census.json").read_text()))
    rows = pl.read_csv(folder / "gss_pay.csv").with_columns(
        decision=pl.when(pl.int_range(pl.len()) % 3 > 0).then("decision")
    )
    body = {"census_id": census["id"], "data": upload(client, rows.write_csv()), "prediction": "decision"}
    audit = make(client, "blind-audits", body)
    way = audit["result"]["way_forward"]
    listed = client.get(f"/v1/blind-audits/{audit['id']}/rows-to-ask").json()["rows"]
    decisions = [rows["decision"][row["_row"] - 1] for row in listed]
    assert (decisions.count(1), decisions.count(0), len(listed)) == (
        way["selected"],
        way["rest"],
        way["people"],
    )
    assert f"groups of {way['people']:,} people" in client.get(f"/v1/blind-audits/{audit['id']}/report").text
