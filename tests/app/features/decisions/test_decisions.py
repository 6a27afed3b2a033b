import io
import json

import polars as pl
import pytest

from tests.censuses import census_of, people, ratio
from tests.harness import codes, make, refusal, upload
from tests.test_docs import example

CHOSEN = pl.col("_decision") == 1


@pytest.fixture(scope="module")
def new():
    return people(2, 20_000)


@pytest.fixture(scope="module")
def asked(client):
    data = upload(client, people(1, 5000).drop("group").write_csv())
    return {
        "census_id": census_of(client, people(0, 20_000)),
        "data": data,
        "score": "score",
        "threshold": 0.5,
    }


@pytest.fixture(scope="module")
def rule(client, asked):
    return make(client, "decision-rules", asked | {"label": "good"})


def decide(client, rule, frame):
    """The frame with its decisions, and the report and warnings. The rule is not shown the groups."""
    body = {"data": upload(client, frame.drop("group").write_csv())}
    answer = client.post(
        f"/v1/decision-rules/{rule['id']}/decisions", json=body, headers={"Accept": "text/csv"}
    )
    decided = pl.read_csv(io.BytesIO(answer.raise_for_status().content))
    assert decided.columns == [*frame.drop("group").columns, "_decision"]
    summary = {name: json.loads(answer.headers[f"evenhand-{name}"]) for name in ("report", "warnings")}
    return frame.with_columns(decided["_decision"]), summary


def test_a_rule_meets_the_ratio_on_new_people_at_the_same_share(client, rule, new):
    decided, summary = decide(client, rule, new)
    assert ratio(new, pl.col("score") >= 0.5) < 0.6
    assert 0.8 <= ratio(decided, CHOSEN) <= 1
    assert decided["_decision"].mean() == pytest.approx((new["score"] >= 0.5).mean(), abs=0.015)
    assert rule["result"]["assured"]
    assert codes(rule) == codes(summary) == {"uses_proxies"}
    assert summary["report"]["estimated_impact_ratio"] == pytest.approx(ratio(decided, CHOSEN), abs=0.04)


def test_the_price_reported_is_the_price_paid(client, rule):
    decided, summary = decide(client, rule, people(1, 5000))
    plain, figures = decided["score"] >= 0.5, rule["result"]["rule"]
    chosen = decided["_decision"] == 1
    assert chosen.sum() == plain.sum()
    assert (
        figures["decisions_changed"] * 5000
        == pytest.approx((chosen != plain).sum())
        == summary["report"]["changed"]
    )
    assert figures["score_given_up"] == pytest.approx(
        decided["score"].filter(plain).mean() - decided["score"].filter(chosen).mean()
    )
    assert figures["accuracy"] == pytest.approx((chosen == decided["good"]).mean())
    prices = [point["score_given_up"] for point in rule["result"]["frontier"]]
    assert prices == sorted(prices)
    assert prices[0] == 0
    shifts = [value["shift"] for value in rule["result"]["features"]["age"]]
    assert shifts == sorted(shifts)
    assert shifts[0] < 0 < shifts[-1]
    report = client.get(f"/v1/decision-rules/{rule['id']}/report").text
    assert "assures an impact ratio of 0.8" in report
    assert report.partition("Price against ratio")[2].partition("How features move")[0].count("<table") == 1


def test_a_person_is_decided_alike_alone_and_whatever_their_group(client, rule, new):
    odd = [
        {"area": " WEST"},
        {"area": None},
        {"area": "abroad"},
        {"age": "41"},
        {"score": None},
        {"grade": 2.4},
    ]
    rows = new.head(40).to_dicts() + [new.row(at, named=True) | change for at, change in enumerate(odd)]
    path = f"/v1/decision-rules/{rule['id']}/decisions"
    together = client.post(path, json={"data": {"rows": rows}}).json()
    alone = [client.post(path, json={"data": {"rows": [row | {"group": "z"}]}}).json() for row in rows]
    assert [answer["rows"][0]["_decision"] for answer in alone] == [
        row["_decision"] for row in together["rows"]
    ]
    assert together["rows"][-2]["_decision"] is None
    assert alone[0]["report"].keys() == together["report"].keys()
    assert sum(answer["report"]["changed"] for answer in alone) == together["report"]["changed"]


def test_drift_is_reported(client, rule):
    _, summary = decide(client, rule, people(3, 2000, shift=0.6))
    assert "drift" in codes(summary)
    assert summary["report"]["drift"] > 5 * summary["report"]["drift_by_chance"]


def test_a_ratio_that_cannot_be_assured_says_so_wherever_the_rule_is_used(client, asked, new):
    rule = make(client, "decision-rules", asked | {"min_impact_ratio": 0.97})
    assert not rule["result"]["assured"]
    assert (
        rule["result"]["rule"]["assured_ratio"]
        >= max(point["assured_ratio"] for point in rule["result"]["frontier"]) - 0.005
    )
    assert "ratio_not_assured" in codes(rule) & codes(decide(client, rule, new.head(50))[1])


def test_a_threshold_that_is_enough_is_kept_and_outlives_its_census(client, asked, new):
    census_id = census_of(client, people(0, 5000))
    rule = make(client, "decision-rules", asked | {"census_id": census_id, "min_impact_ratio": 0.2})
    client.delete(f"/v1/censuses/{census_id}").raise_for_status()
    decided, summary = decide(client, rule, new.head(2000).with_columns(pl.col("score").round(1)))
    assert (decided["_decision"] == (decided["score"] >= 0.5)).all()
    assert rule["warnings"] == summary["warnings"] == []


def test_features_that_say_nothing_assure_nothing(client):
    rows = people(4, 3000, strength=0)
    body = {"census_id": census_of(client, rows), "data": upload(client, rows.write_csv()), "score": "score"}
    rule = make(client, "decision-rules", body | {"selection_rate": 0.3})
    assert codes(rule) == {"ratio_not_assured", "weak_features"}
    assert rule["result"]["rule"]["decisions_changed"] == 0


def test_a_risk_flag_with_ties_keeps_its_share_and_ratio_by_key(client):
    def risky(seed, count):
        return people(seed, count, groups=3).with_columns(score=(-pl.col("score") / 2).round().clip(-1, 1))

    body = {
        "census_id": census_of(client, risky(5, 20_000)),
        "data": upload(client, risky(6, 6000).write_csv()),
    }
    body |= {"score": "score", "selection_rate": 0.35, "favourable": "negative", "key": "id", "kappa": 0.05}
    rule = make(client, "decision-rules", body)
    assert rule["result"]["rule"]["selection_rate"] == pytest.approx(0.35, abs=0.001)
    decided, _ = decide(client, rule, risky(7, 20_000))
    assert decided["_decision"].mean() == pytest.approx(0.35, abs=0.015)
    assert 0.8 <= ratio(decided, ~CHOSEN) < 0.95
    backwards, _ = decide(client, rule, decided.drop("_decision").head(3000).reverse())
    assert backwards["_decision"].reverse().equals(decided["_decision"].head(3000))
    keyless = {"data": {"rows": decided.drop("id", "_decision").head(1).to_dicts()}}
    assert "no column 'id'" in refusal(
        client.post(f"/v1/decision-rules/{rule['id']}/decisions", json=keyless)
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"threshold": 99}, "selects nobody"),
        ({"selection_rate": 0.2}, "exactly one"),
        ({"key": "age"}, "identify a person"),
    ],
)
def test_bad_requests_are_refused(client, asked, change, said):
    assert said in refusal(client.post("/v1/decision-rules", json=asked | change))


def test_the_adult_example_reaches_the_ratio_that_the_plain_threshold_misses(server, shared):
    plain, rule = ([*map(float, row[1:])] for row in example("adult_blind", server, shared))
    assert plain[3] < 0.4 < 0.8 <= rule[3]
    assert rule[4] == pytest.approx(plain[4], abs=0.01)
    assert plain[5] - rule[5] < 0.06


def test_groups_that_look_alike_do_not_stop_a_rule_for_the_others(client, asked, new):
    halved = pl.when((pl.col("group") == "b") & (pl.col("id") % 2 == 0)).then(pl.lit("c")).otherwise("group")
    rule = make(
        client,
        "decision-rules",
        asked | {"census_id": census_of(client, people(0, 20_000).with_columns(group=halved))},
    )
    assert codes(rule) == {"ratio_not_assured", "weak_features", "uses_proxies"}
    assert ratio(decide(client, rule, new.head(8000))[0], CHOSEN) >= 0.8


def test_a_stray_score_changes_nobody_else(client, asked, rule):
    rows = people(1, 5000).with_columns(
        score=pl.when(pl.col("score") == pl.max("score")).then(1e12).otherwise("score")
    )
    strayed = make(client, "decision-rules", asked | {"data": upload(client, rows.write_csv())})
    assert (
        decide(client, strayed, rows)[0]["_decision"] != decide(client, rule, rows)[0]["_decision"]
    ).sum() <= 10
