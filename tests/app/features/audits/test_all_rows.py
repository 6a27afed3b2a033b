import io

import numpy as np
import polars as pl
import pytest

from evenhand.app.features.audits.page.headline import finding
from tests.harness import codes, make, refusal, upload


def applicants(size=4_000, ratio=0.5, seed=0):
    """Three in ten are of group b, most of them in the south. Group a is hired at a rate of 0.4."""
    rng = np.random.default_rng(seed)
    is_b = rng.random(size) < 0.3
    return pl.DataFrame(
        {
            "id": np.arange(size),
            "truth": np.where(is_b, "b", "a"),
            "region": np.where(rng.random(size) < np.where(is_b, 0.85, 0.15), "south", "north"),
            "hired": (rng.random(size) < 0.4 * np.where(is_b, ratio, 1)).astype(int),
            "draw": rng.random(size),
        }
    )


def known(table, selected, rest):
    chance = pl.when(pl.col("hired") == 1).then(selected).otherwise(rest)
    return table.with_columns(group=pl.when(pl.col("draw") < chance).then("truth"))


def true_ratio(table):
    rates = dict(table.group_by("truth").agg(pl.mean("hired")).rows())
    return rates["b"] / rates["a"]


def audit(client, table, **changes):
    data = upload(client, table.write_csv().encode())
    return make(client, "audits", {"data": data, "group_by": ["group"], "prediction": "hired"} | changes)


def counts(*rows):
    return pl.DataFrame(rows, ["group", "hired", "people"], orient="row")


COUNTED = {"weight": "people", "weight_kind": "count"}
# Among the known rows, b's ratio is 0.9. Among all, it is (180 / 580) / (400 / 800) = 0.621.
HIDDEN = counts(("a", 1, 360), ("a", 0, 40), ("b", 1, 162), ("b", 0, 40), (None, 1, 58), (None, 0, 720))


def test_counts_are_scaled_up_within_each_decision_and_bounded_by_the_extremes(client):
    found = audit(client, HIDDEN, disclosure="sampled", **COUNTED)
    result, b = found["result"], found["result"]["all_rows"]["groups"]["b"]
    assert result["groups"]["b"]["impact_ratio"] == pytest.approx(162 / 202 / 0.9)
    assert (b["selection_rate"], b["share"]) == pytest.approx((180 / 580, 580 / 1380))
    assert b["impact_ratio"] == pytest.approx(180 / 580 / 0.5)
    assert b["bounds"]["selection_rate"] == pytest.approx([162 / 922, 220 / 260])
    assert b["bounds"]["impact_ratio"] == pytest.approx([162 / 922 / (418 / 458), 1])
    assert result["all_rows"]["known_shares"] == pytest.approx({"selected": 0.9, "rest": 0.1})
    assert "unknown_goes_with_outcome" in codes(found)
    assert "0.621" in finding(found)
    assert "not under four fifths" not in finding(found)
    assert not result["all_rows"]["way_forward"]["has_rows"]
    assert "nobody to ask" in refusal(client.get(f"/v1/audits/{found['id']}/rows-to-ask"), 409)

    turned = HIDDEN.with_columns(hired=1 - pl.col("hired"))
    flags = audit(client, turned, disclosure="sampled", favourable="negative", **COUNTED)["result"][
        "all_rows"
    ]
    assert flags["groups"]["b"]["intervals"]["impact_ratio"] == pytest.approx(b["intervals"]["impact_ratio"])
    assert flags["groups"]["b"]["selection_rate"] == pytest.approx(400 / 580)


def test_the_verdict_flips_at_the_gamma_that_is_reported(client):
    table = HIDDEN.with_columns(pl.col("people") * 20)
    usual = audit(client, table, **COUNTED)["result"]["all_rows"]
    assert (usual["gamma"], usual["verdict"]) == (2, "cannot_tell")
    verdicts = [
        audit(client, table, gamma=usual["flipping_gamma"] * factor, **COUNTED)["result"]["all_rows"][
            "verdict"
        ]
        for factor in (0.995, 1.005)
    ]
    assert verdicts == ["below", "cannot_tell"]


def test_a_few_blanks_leave_the_verdict_and_none_leave_no_all_rows(client):
    table = applicants(ratio=1)
    found = audit(client, known(table, 0.98, 0.98))
    assert found["result"]["all_rows"]["verdict"] == "meets"
    assert "unknown_goes_with_outcome" not in codes(found)
    assert audit(client, known(table, 1, 1), features=["region"])["result"]["all_rows"] is None


def test_groups_that_are_not_compared_still_take_their_share_of_the_unknown(client):
    table = pl.concat([HIDDEN, counts(("c", 1, 58), ("c", 0, 80))])
    whole, some = (
        audit(client, table, **COUNTED, **more)["result"]["all_rows"] for more in ({}, {"groups": ["a", "b"]})
    )
    assert some["groups"]["b"]["selection_rate"] == pytest.approx(178.2 / (178.2 + 220))
    assert some["groups"]["b"]["share"] == pytest.approx(whole["groups"]["b"]["share"])


def test_with_groups_only_for_the_hired_nothing_is_guessed(client):
    found = audit(client, known(applicants(), 1, 0), features=["region"])
    everyone = found["result"]["all_rows"]
    assert (everyone["verdict"], everyone["groups"]["b"]["impact_ratio"]) == ("cannot_tell", None)
    assert everyone["groups"]["b"]["intervals"]["impact_ratio"][0] < 0.1
    assert everyone["way_forward"]["selected"] == 0 < everyone["way_forward"]["rest"]
    assert "no_known_rows" in codes(found)
    assert "cannot tell" in finding(found)
    assert client.get(f"/v1/audits/{found['id']}/report").status_code == 200


def test_a_group_never_seen_among_the_selected_gets_a_wide_interval(client):
    table = counts(("a", 1, 12), ("a", 0, 16), ("b", 0, 3), (None, 1, 400), (None, 0, 600))
    found = audit(client, table, disclosure="sampled", **COUNTED)
    everyone = found["result"]["all_rows"]
    assert (everyone["verdict"], everyone["groups"]["b"]["intervals"]["impact_ratio"]) == (
        "cannot_tell",
        [0, 1],
    )
    assert {"group_unseen", "few_known_rows"} <= set(codes(found))


def test_features_mend_a_sample_that_was_drawn_by_them(client):
    table = applicants(8_000)
    table = known(table, 0.9, pl.when(pl.col("region") == "south").then(0.1).otherwise(0.6))
    plain, mended = (
        audit(client, table, disclosure="sampled", reference="a", **more)["result"]["all_rows"]["gap"]
        for more in ({}, {"features": ["region"]})
    )
    assert plain["interval"][0] > true_ratio(table) + 0.2
    assert mended["value"] == pytest.approx(true_ratio(table), abs=0.03)


def test_a_new_decision_is_audited_with_the_one_that_being_known_went_with(client):
    table = known(applicants(8_000), 0.95, 0.25).rename({"hired": "old"})
    is_added = (pl.col("region") == "south") & (pl.col("id") % 3 == 0)
    table = table.with_columns(hired=((pl.col("old") == 1) | is_added).cast(int))

    def estimate(**more):
        everyone = audit(client, table, reference="a", **more)["result"]["all_rows"]
        return everyone["groups"]["b"]["impact_ratio"]

    assert abs(estimate() - true_ratio(table)) > 0.15
    assert estimate(past_decision="old") == pytest.approx(true_ratio(table), abs=0.06)
    scored = {"score": "old", "threshold": 1}
    assert estimate(past_decision=scored, features=["region"]) == pytest.approx(true_ratio(table), abs=0.06)


def test_rows_like_no_known_row_forbid_an_all_clear(client):
    table = applicants(ratio=1).with_columns(office=(pl.col("id") % 20 == 0))
    table = known(table, *[pl.when("office").then(0).otherwise(0.99)] * 2)
    assert audit(client, table)["result"]["all_rows"]["verdict"] == "meets"
    found = audit(client, table, features=["office"])
    assert (found["result"]["all_rows"]["verdict"], "unlike_known_rows" in codes(found)) == (
        "cannot_tell",
        True,
    )


def test_a_census_sharpens_the_estimate_and_shows_a_group_that_keeps_silent(client):
    marginals = {"support": ["north", "south"], "groups": {"A": [59_500, 10_500], "B": [4_500, 25_500]}}
    census = make(
        client, "censuses", {"tables": [{"features": [{"name": "region"}], "marginals": marginals}]}
    )
    table = known(applicants(), 0.1, 0.1)
    plain, sharp = (
        audit(client, table, disclosure="sampled", **more)["result"]["all_rows"]
        for more in ({}, {"census_id": census["id"]})
    )
    assert np.ptp(np.log(sharp["gap"]["interval"])) < 0.9 * np.ptp(np.log(plain["gap"]["interval"]))
    assert sharp["census"]["agrees"]

    shy = known(applicants(), 0.9, pl.when(pl.col("truth") == "b").then(0.04).otherwise(0.5))
    found = audit(client, shy, census_id=census["id"])
    assert "census_disagrees" in codes(found)
    assert found["result"]["all_rows"]["gamma"] > 2
    assert found["result"]["all_rows"]["verdict"] != "meets"

    body = {"data": {"rows": table.head(50).to_dicts()}, "prediction": "hired", "census_id": census["id"]}
    response = client.post("/v1/audits", json=body | {"group_by": ["region"]})
    assert "the same names in both" in refusal(response)


def test_a_column_that_is_never_blank_confines_the_unknown_to_its_intersections(client):
    table = pl.concat(
        [HIDDEN.with_columns(sex=pl.lit("f")), counts(*HIDDEN.rows()[:4]).with_columns(sex=pl.lit("m"))]
    )
    result = audit(client, table, group_by=["sex", "group"], **COUNTED)["result"]
    groups = result["all_rows"]["groups"]
    assert groups["f / b"]["selection_rate"] == pytest.approx(180 / 580)
    assert groups["m / b"]["bounds"]["selection_rate"] == pytest.approx([162 / 202] * 2)
    assert result["attributes"]["sex"]["all_rows"] is None
    assert result["attributes"]["group"]["all_rows"]["groups"]["b"]["selection_rate"] == pytest.approx(
        342 / 782
    )


def test_asking_the_listed_people_settles_it_though_the_volunteers_were_unlike_the_rest(client):
    table = known(applicants(12_000), 0.9, pl.when(pl.col("truth") == "b").then(0.1).otherwise(0.3))
    first = audit(client, table)
    way, path = first["result"]["all_rows"]["way_forward"], f"/v1/audits/{first['id']}/rows-to-ask"
    assert first["result"]["all_rows"]["verdict"] == "cannot_tell"
    assert "Download the table to fill in" in client.get(f"/audits/{first['id']}").text

    listed = pl.DataFrame(client.get(path).json()["rows"])
    assert (listed.height, listed["hired"].sum()) == (way["people"], way["selected"])
    assert listed["group"].is_null().all()
    assert (listed["_row"] == listed["id"] + 1).all()
    whole = pl.read_csv(io.BytesIO(client.get(path, params={"whole": True, "as_uploaded": True}).content))
    assert whole.filter(_ask="yes")["id"].to_list() == listed["id"].to_list()
    assert (
        pl.read_csv(io.BytesIO(client.get(path, params={"as_uploaded": True}).content)).height
        == listed.height
    )

    filled = whole.with_columns(group=pl.when(_ask="yes").then("truth").otherwise("group"))
    for more in ({}, {"features": ["region"]}):
        second = audit(client, filled, disclosure="sampled", **more)
        everyone = second["result"]["all_rows"]
        assert (second["request"]["asked"], everyone["verdict"]) == ("_ask", "below")
        assert everyone["gap"]["value"] == pytest.approx(true_ratio(table), abs=0.06)

    unanswered = filled.with_columns(
        group=pl.when((pl.col("_ask") == "no") | (pl.col("id") % 2 == 0)).then("group")
    )
    third = audit(client, unanswered, disclosure="sampled")
    assert third["result"]["all_rows"]["gamma"] == pytest.approx(1.5, abs=0.08)
    assert "asked_without_answer" in codes(third)
    change = client.get(f"/v1/audits/{first['id']}/comparison", params={"after": second["id"]}).json()
    assert change["all_rows"]["b"]["impact_ratio"]["after"] == everyone["groups"]["b"]["impact_ratio"]


def test_inline_rows_are_listed_by_number(client):
    rows = known(applicants(600), 0.3, 0.1).with_columns(hired=pl.when(pl.col("id") % 7 > 0).then("hired"))
    body = {"data": {"rows": rows.to_dicts()}, "group_by": ["group"], "prediction": "hired"}
    path = f"/v1/audits/{make(client, 'audits', body)['id']}/rows-to-ask"
    listed = rows[[row["_row"] - 1 for row in client.get(path).json()["rows"]]]
    assert listed["group"].null_count() == listed["hired"].count() == listed.height > 0


def test_the_self_reported_file_gets_no_all_clear(client, shared):
    data = upload(client, shared / "inputs" / "decisions" / "self-reported.csv")
    found = make(client, "audits", {"data": data, "group_by": ["ethnicity"], "prediction": "hired"})
    lower, upper = found["result"]["all_rows"]["lowest_ratio"]["interval"]
    assert lower < 0.513 < upper
    assert "not under four fifths" not in finding(found)


def test_an_outcome_audit_warns_when_the_unknown_earn_more(client):
    table = applicants(800).with_columns(pay=30 + 10 * pl.col("hired") + pl.col("id") % 5)
    for rest, is_warned in ((0.5, False), (0.9, True)):
        body = {"data": {"rows": known(table, 0.5, rest).to_dicts()}, "group_by": ["group"], "outcome": "pay"}
        assert ("unknown_goes_with_outcome" in codes(make(client, "outcome-audits", body))) == is_warned
