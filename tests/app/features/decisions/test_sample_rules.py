import numpy as np
import polars as pl
import pytest

from tests.app.features.decisions.deciding import CHOSEN, decide
from tests.censuses import census_of, people, rates, ratio
from tests.harness import codes, make, refusal, upload

ASKED = {"score": "score", "threshold": 0.5, "group_by": ["group"], "features": ["age", "area", "grade"]}
SELECTED = pl.col("score") >= 0.5


def applicants(seed, count, **model):
    """Whose scores go with their group in a way that no feature shows."""
    return people(seed, count, hidden=0.8, **model)


def partly(frame, selected=0.5, rest=0.15):
    """With the group known more often for those who were selected."""
    draws = pl.Series(np.random.default_rng(0).random(frame.height))
    return frame.with_columns(
        group=pl.when(draws < pl.when(SELECTED).then(selected).otherwise(rest)).then("group")
    )


def rule_from(client, frame, **change):
    body = ASKED | {"data": upload(client, frame.write_csv()), "disclosure": "sampled"} | change
    return make(client, "decision-rules", body)


@pytest.fixture(scope="module")
def new():
    return applicants(2, 20_000)


@pytest.fixture(scope="module")
def past():
    return partly(applicants(1, 4000))


@pytest.fixture(scope="module")
def rule(client, past):
    return rule_from(client, past, label="good")


def test_a_rule_from_some_known_groups_holds_on_new_people(client, rule, past, new):
    result, (decided, summary) = rule["result"], decide(client, rule, new)
    assert ratio(new, SELECTED) < 0.45
    assert result["before"]["impact_ratio"] == pytest.approx(ratio(new, SELECTED), abs=0.06)
    assert (result["basis"], result["assured"], result["census"]) == ("sample", True, None)
    assert 0.8 <= result["rule"]["assured_ratio"] < 0.81
    assert 0.8 <= ratio(decided, CHOSEN) <= 1
    assert decided["_decision"].mean() == pytest.approx((past["score"] >= 0.5).mean(), abs=0.02)
    for name, rate in rates(decided, CHOSEN).items():
        group = result["groups"][name]
        assert group["interval"][0] < rate < group["interval"][1]
        assert group["known"] == (past["group"] == name).sum()
    assert result["columns"] == ["score", "age", "area", "grade"]
    assert f"{past['group'].count():,} of 4,000" in result["rests_on"]
    assert "uses_proxies" in codes(summary)
    assert result["rests_on"] in client.get(f"/v1/decision-rules/{rule['id']}/report").text


def test_the_price_reported_is_the_price_paid_and_a_person_is_decided_alike_alone(client, rule, past):
    decided, summary = decide(client, rule, past)
    assert summary["report"]["changed"] == round(4000 * rule["result"]["rule"]["decisions_changed"])
    assert summary["report"]["selected"] == (past["score"] >= 0.5).sum()
    path = f"/v1/decision-rules/{rule['id']}/decisions"
    for row in decided.head(25).to_dicts():
        expected = row.pop("_decision")
        assert client.post(path, json={"data": {"rows": [row]}}).json()["rows"][0]["_decision"] == expected


def test_people_who_chose_to_answer_need_a_stronger_rule(client, rule, past):
    wary = rule_from(client, past, disclosure="self_reported")
    assert (wary["result"]["gamma"], rule["result"]["gamma"]) == (2, 1)
    assert wary["result"]["assured"]
    assert wary["result"]["flipping_gamma"] >= 2 > rule["result"]["flipping_gamma"] >= 1
    assert wary["result"]["rule"]["score_given_up"] > rule["result"]["rule"]["score_given_up"]
    hopeless = rule_from(client, past, gamma=50, lottery=False)
    assert not hopeless["result"]["assured"]
    assert 1 <= hopeless["result"]["flipping_gamma"] < 1.1


def test_volunteers_stand_only_for_themselves(client):
    """All of one group who were selected volunteered, and then a quarter of the others were drawn."""
    rows, has_volunteered = applicants(9, 5000), SELECTED & (pl.col("group") == "a")
    marked = rows.with_columns(_ask=~has_volunteered & (pl.col("id") % 4 == 0))
    marked = marked.with_columns(group=pl.when(has_volunteered | pl.col("_ask")).then("group"))
    with_marks, without = (
        rule_from(client, one, frontier_step=0)["result"]["before"]["impact_ratio"]
        for one in (marked, marked.drop("_ask"))
    )
    stands_for = 1 / pl.col("group").is_not_null().mean().over("selected", "volunteered")
    strata = marked.with_columns(selected=SELECTED, volunteered=has_volunteered.fill_null(False))
    weighted = strata.with_columns(weight=stands_for).drop_nulls("group").group_by("group")
    stratified = weighted.agg(rate=pl.col("weight").dot("selected") / pl.col("weight").sum())["rate"]
    assert with_marks == pytest.approx(stratified.min() / stratified.max(), abs=0.01)
    assert without > with_marks + 0.2


def test_with_nothing_to_steer_by_close_calls_go_to_a_draw(client, new):
    rows, asked = applicants(3, 1000), {"features": [], "key": "id"}
    rule = rule_from(client, rows, **asked)
    assert rule["result"]["assured"]
    assert rule["result"]["lottery_share"] > 0.3
    assert (rule["result"]["columns"], rule["result"]["features"]) == (["score", "id"], {})
    decided, summary = decide(client, rule, new.select("id", "score", "group"))
    assert ratio(decided, CHOSEN) >= 0.8
    assert "uses_lottery" in codes(summary)
    assert "score_reversed" not in codes(summary)
    by_score = decided.group_by(pl.col("score").clip(-2, 3).round()).agg(CHOSEN.mean()).sort("score")
    assert by_score["_decision"].is_sorted()
    assert "costly_rule" in codes(rule)
    fixed = rule_from(client, rows, lottery=False, **asked)
    assert fixed["result"]["lottery_share"] == 0
    assert "score_reversed" in codes(fixed)
    assert codes(rule_from(client, rows, lottery=False, monotone=True, **asked)) == {"ratio_not_assured"}


@pytest.mark.parametrize(("selected", "rest"), [(0.01, 0.005), (0.95, 0)])
def test_too_few_known_assure_nothing(client, selected, rest):
    rule = rule_from(client, partly(applicants(4, 3000), selected, rest))
    assert not rule["result"]["assured"]
    assert rule["result"]["rule"]["decisions_changed"] == 0
    assert {"ratio_not_assured", "too_few_known"} <= codes(rule)


def test_a_census_steers_three_groups_under_a_risk_flag(client):
    def risky(seed, count):
        return applicants(seed, count, groups=3).with_columns(score=-pl.col("score"))

    asked = {"census_id": census_of(client, risky(5, 20_000)), "features": None, "favourable": "negative"}
    rule = rule_from(client, partly(risky(6, 4000), 0.3, 0.3), **asked)
    decided, _ = decide(client, rule, risky(7, 20_000))
    assert rule["result"]["assured"]
    assert ratio(decided, pl.col("score") < 0.5) < 0.7
    assert 0.8 <= ratio(decided, ~CHOSEN) < 0.97
    assert set(rule["result"]["features"]) == {"age", "area", "grade"}


def test_counts_give_the_interval_of_their_people(client):
    rows = applicants(8, 3000).select("area", "grade", "group", score=pl.col("score").round())
    counted = rows.group_by(pl.all(), maintain_order=True).len()
    asked = {"features": ["area", "grade"], "frontier_step": 0}
    whole = rule_from(client, rows, **asked)["result"]
    by_count = rule_from(client, counted, weight="len", weight_kind="count", **asked)["result"]
    assert by_count["before"] == pytest.approx(whole["before"], abs=0.003)
    assert by_count["groups"]["a"]["known"] == whole["groups"]["a"]["known"]


def test_odd_features_and_labels_are_named(client, past):
    rows = past.with_columns(
        name="p" + pl.col("id").cast(str),
        same=1,
        copy=applicants(1, 4000)["group"],
        hired=SELECTED,
        age=pl.when(pl.col("id") % 9 > 0).then("age"),
        group=pl.col("group").fill_null("Declined"),
    )
    asked = {"features": ["age", "name", "same", "copy"], "unknown": ["declined"], "past_decision": "hired"}
    rule = rule_from(client, rows, **asked)
    assert list(rule["result"]["groups"]) == ["a", "b"]
    assert rule["result"]["columns"] == ["score", "age", "copy"]
    assert {"feature_unused", "features_reveal_group"} <= codes(rule)


@pytest.mark.parametrize("name", ["zip", "x"])
def test_a_code_is_no_quantity(client, name):
    """Every other area is mostly of one group, and a few areas have one person each."""
    rows, random = applicants(10, 2000).select("id", "score", "group"), np.random.default_rng(0)
    is_odd = (rows["group"] == "a").to_numpy() ^ (random.random(2000) < 0.15)
    areas = np.where(rows["id"] < 5, 2000 + rows["id"], 2100 + 2 * random.integers(0, 15, 2000) + is_odd)
    rule = rule_from(client, rows.with_columns(pl.Series(name, areas)), features=[name])
    assert "read_as_codes" in codes(rule)
    shifts = {int(one["value"]): one["shift"] for one in rule["result"]["features"][name]}
    assert sorted(shifts) == list(range(2100, 2130))
    assert all((shift < 0) == area % 2 for area, shift in shifts.items())
    between = rule["result"]["threshold"]
    asked = pl.DataFrame({name: ["02101", "02101-0042", "02102"], "score": between, "id": 0, "group": "a"})
    assert decide(client, rule, asked)[0]["_decision"].to_list() == [1, 1, 0]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"features": ["age", "Group"]}, "never reads"),
        ({"features": ["good"], "label": "good"}, "not known when"),
        ({"group_by": None}, "or census_id"),
        ({"group_by": ["age"], "features": []}, "past the limit"),
    ],
)
def test_bad_requests_are_refused(client, rule, change, said):
    body = ASKED | {"data": {"dataset_id": rule["request"]["data"]["dataset_id"]}} | change
    assert said in refusal(client.post("/v1/decision-rules", json=body))
