import numpy as np
import polars as pl
import pytest

from tests.app.features.decisions.deciding import CHOSEN, decide
from tests.censuses import AREAS, census_of, rates, ratio, typed
from tests.censuses import people as merited
from tests.harness import codes, make, refusal, upload


def people(seed, count, **model):
    """With a score that is made of the census's features, but for a trace of noise."""
    frame, noise = merited(seed, count, **model), np.random.default_rng(seed).normal(size=(2, count))
    age, area = (frame["age"].to_numpy() - 39.5) / 10, np.searchsorted(AREAS, frame["area"].to_numpy()) - 1.5
    score = 0.7 * age + 0.2 * area + 0.5 * np.sign(age * area) + 0.03 * noise[0]
    return frame.with_columns(score=score, good=score + noise[1] > 0.5)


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
    assert report.rpartition("Price against ratio")[2].partition("How features move")[0].count("<table") == 1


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


def test_a_score_that_rests_on_more_than_the_census_is_not_assured(client, asked):
    body = asked | {"data": upload(client, merited(1, 5000, hidden=0.8).write_csv())}
    rule = make(client, "decision-rules", body)
    result = rule["result"]
    assert result["unexplained"] > 0.5
    assert result["kappa"] > 0.55
    assert not result["assured"]
    assert "checked on nobody's group" in result["rests_on"]
    assert {"ratio_not_assured", "unexplained_decisions"} <= codes(rule)

    insisted = make(client, "decision-rules", body | {"kappa": 0.1})
    decided, summary = decide(client, insisted, merited(2, 8000, hidden=0.8))
    assert (insisted["result"]["kappa"], insisted["result"]["assured"]) == (0.1, True)
    assert ratio(decided, CHOSEN) < 0.8
    assert "kappa_contradicted" in codes(insisted) & codes(summary)


def test_any_step_of_the_frontier_can_be_made(client, asked, rule):
    frontier = rule["result"]["frontier"]
    early = make(client, "decision-rules", asked | {"label": "good", "frontier_step": 2})
    assert early["result"]["rule"] == frontier[2]
    assert not early["result"]["assured"]
    assert decide(client, early, people(1, 5000))[1]["report"]["changed"] == round(
        5000 * frontier[2]["decisions_changed"]
    )
    failed = client.post("/v1/decision-rules?wait=100", json=asked | {"frontier_step": 50}).json()
    assert f"last is {len(frontier) - 1}" in failed["error"]["message"]


def test_an_unwelcome_decision_is_reported_by_who_is_spared(client, asked):
    """Few are flagged, so the ratio of those spared is far from that of those flagged."""
    body = asked | {"threshold": 1.2, "favourable": "negative", "min_impact_ratio": 0.9}
    rule, rows = make(client, "decision-rules", body), people(1, 5000)
    decided, summary = decide(client, rule, rows)
    result, flagged = rule["result"], pl.col("score") >= 1.2
    assert ratio(rows, flagged) < 0.3
    assert result["before"]["impact_ratio"] == pytest.approx(ratio(rows, ~flagged), abs=0.03)
    assert summary["report"]["estimated_impact_ratio"] == pytest.approx(
        result["rule"]["impact_ratio"], abs=1e-3
    )
    assert result["rule"]["impact_ratio"] == pytest.approx(ratio(decided, ~CHOSEN), abs=0.03)
    assert ratio(decided, CHOSEN) < result["rule"]["impact_ratio"] - 0.08
    for figure, decision in (("selection_rate_before", flagged), ("selection_rate", CHOSEN)):
        reported = {name: group[figure] for name, group in result["groups"].items()}
        assert reported == pytest.approx(rates(decided, decision), abs=0.025)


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


def test_refused_rows_that_no_table_places_spoil_the_assurance(client, asked):
    """A fifth of one group left their features blank, which the score punishes."""
    is_blank = (pl.col("group") == "a") & (pl.col("id") % 5 == 0)
    rows = people(1, 5000).with_columns(
        pl.when(~is_blank).then(pl.col("age", "area", "grade")).name.keep(),
        score=pl.when(is_blank).then(-3).otherwise("score"),
    )
    rule = make(client, "decision-rules", asked | {"data": upload(client, rows.drop("group").write_csv())})
    truth = ratio(decide(client, rule, rows)[0], CHOSEN)
    assert rule["result"]["rule"]["assured_ratio"] < truth < rule["result"]["rule"]["impact_ratio"] - 0.1


def test_a_rule_holds_where_one_group_applies_far_less_than_the_census_says(client):
    areas, spread = list("vwxyz"), np.array([40, 30, 16, 10, 4])
    table = typed(areas, a=(1000 * spread).tolist(), b=(1000 * spread[::-1]).tolist())
    counts = np.r_[190 * spread, 10 * spread[::-1]]
    rows = pl.DataFrame({"area": np.repeat(areas * 2, counts), "group": ["a"] * 19_000 + ["b"] * 1000})
    rows = rows.with_row_index("id").with_columns(score=(pl.col("area") != "z") * 1.0)
    body = {"census_id": make(client, "censuses", {"tables": [table]})["id"], "score": "score", "key": "id"}
    body |= {"data": upload(client, rows.drop("group").write_csv()), "threshold": 1}
    rule = make(client, "decision-rules", body)
    assert (
        rule["result"]["before"]["assured_ratio"] < 60 / 96 < 0.8 < rule["result"]["before"]["impact_ratio"]
    )
    assert rule["result"]["rule"]["assured_ratio"] < ratio(decide(client, rule, rows)[0], CHOSEN)
    assert "other_mix_of_groups" in codes(rule)
