"""Batches that are renamed, repeated, back-dated or late, and withdrawing them."""

import json
import re

import numpy as np
import polars as pl
import pytest
import yaml

from evenhand.app.features.monitors.batches import WITHDRAWABLE
from tests.app.features.monitors.test_monitors import HIRING, gauges, hired, monitor, send
from tests.harness import ROOT, codes, make, refusal, upload
from tests.prometheus import promtool

UNLIKE, REPEATED = "unlike_earlier_batches", "repeated_batch"
REGIONS = {"support": ["north", "south"], "groups": {"a": [12_000, 48_000], "b": [34_000, 6000]}}


def people(seed, count=200, rates=(0.5, 0.5)):
    random = np.random.default_rng(seed)
    is_male = random.random(count) < 0.5
    return pl.DataFrame(
        {
            "sex": np.where(is_male, "M", "F"),
            "region": np.where(random.random(count) < np.where(is_male, 0.2, 0.85), "north", "south"),
            "hired": random.random(count) < np.where(is_male, rates[1], rates[0]),
            "score": random.random(count).round(4),
            "stayed": random.random(count) < 0.6,
        }
    )


def warned(answer, code):
    (message,) = (notice["message"] for notice in answer["warnings"] if notice["code"] == code)
    return message


def withdraw(client, path, batch, **more):
    return client.post(f"{path}/withdrawals", json={"batch": batch, **more})


def followed(client, shared, name):
    made, *batches = json.loads((shared / "inputs" / "requests" / name).read_text())["steps"]
    path = monitor(client, **made["body"])
    return path, [client.post(f"{path}/observations", json=step["body"]).json() for step in batches]


@pytest.fixture(scope="module")
def census(client):
    return make(client, "censuses", {"tables": [{"features": [{"name": "region"}], "marginals": REGIONS}]})


def test_a_renamed_decision_is_warned_of_in_the_answer_on_the_page_and_by_a_gauge(client, shared):
    path, (first, *renamed) = followed(client, shared, "monitor_decisions_renamed.json")
    assert UNLIKE not in codes(first)
    assert all("'accept'" in warned(answer, UNLIKE) for answer in renamed)
    assert "Check batch 2" in client.get(f"{path}/report").text
    assert gauges(client, path)["doubtful_batches", None] == 1
    for batch in (2, 3, 4):
        assert withdraw(client, path, batch).json()["doubtful_batches"] == [batch + 1]
    assert withdraw(client, path, 5).json()["groups"] == first["groups"]
    assert gauges(client, path)["doubtful_batches", None] == 0


WORDS = pl.when("hired").then(pl.lit("approved")).otherwise(pl.lit("denied")).alias("hired")
LONG_NAMES = pl.col("sex").replace({"F": "Female", "M": "Male"})
SCORED = {"group_by": ["sex"], "score": "score", "threshold": 0.5}


@pytest.mark.parametrize(
    ("settings", "before", "after", "size", "said"),
    [
        (HIRING, [], [LONG_NAMES], 100, "'Female'"),
        (HIRING | {"groups": ["F", "M"]}, [], [LONG_NAMES], 100, "'Female'"),
        (HIRING | {"positive": "approved"}, [WORDS], [WORDS.replace("approved", "ok")], 2, "'ok'"),
        (HIRING | {"positive": 2}, [pl.col("hired") + 1], [pl.col("hired") + 0], 100, "'0'"),
        (SCORED, [], [pl.col("score") * 100], 5, "another scale"),
        (SCORED | {"threshold": 50}, [pl.col("score") * 100], [], 100, "another scale"),
        (SCORED, [], [pl.col("score") * 0.9 + 0.1], 100, None),
        (HIRING, [], [pl.col("sex").str.to_lowercase(), pl.col("hired") + 0], 100, None),
        (HIRING | {"positive": "approved"}, [WORDS.replace("denied", "approved")], [WORDS], 100, None),
    ],
)
def test_new_words_or_a_new_scale_are_noticed_in_batches_of_any_size(
    client, settings, before, after, size, said
):
    path = monitor(client, **settings)
    assert UNLIKE not in codes(send(client, path, people(0).with_columns(before).to_dicts()).json())
    for part in people(1, max(size, 24)).with_columns(after).iter_slices(size):
        answer = send(client, path, part.to_dicts()).json()
    if said is None:
        assert answer["doubtful_batches"] == []
        return
    assert said in warned(answer, UNLIKE)
    accepted = client.post(f"{path}/acceptances", json={"note": "Meant"}).json()
    assert (accepted["doubtful_batches"], accepted["acceptances"][0]["note"]) == ([], "Meant")
    assert send(client, path, people(2).with_columns(after).to_dicts()).json()["doubtful_batches"] == []


def test_a_repeat_is_known_by_its_content_and_its_false_alert_falls_with_it(client):
    path, rows = monitor(client, **HIRING), pl.DataFrame(hired(F=(175, 600), M=(300, 600)))
    once = send(client, path, upload(client, rows.write_csv())).json()
    resaved = upload(client, rows.reverse().select("hired", "sex").write_ndjson())
    assert "batch 1" in refusal(send(client, path, resaved, if_repeated="refuse"), 409)
    twice = send(client, path, rows.to_dicts()).json()
    assert (once["alert"], twice["alert"]["batch"], twice["doubtful_batches"]) == (None, 2, [2])
    assert "same rows as batch 1" in warned(twice, REPEATED)

    for _ in range(2):
        after = withdraw(client, path, 2, note="Sent twice").json()
    assert {name: after[name] for name in once if name in after} == {
        name: once[name] for name in once if name in after
    }
    assert [(one["batch"], one["row_count"], one["note"]) for one in after["withdrawals"]] == [
        (2, 1200, "Sent twice")
    ]
    assert after["past_alerts"][0]["withdrawn_at"] is not None
    assert "Withdrew batch 2" in client.get(f"{path}/report").text
    log = client.get("/v1/access-log", params={"object_id": after["id"]}).json()["items"]
    assert [entry["action"] for entry in log].count("withdrawn") == 1
    others = send(client, path, resaved, if_repeated="count").json()
    assert (others["batch"], others["alert"]["number"], others["doubtful_batches"]) == (3, 2, [])


def test_a_match_that_chance_explains_is_no_repeat(client):
    path = monitor(client, **HIRING)
    for rows in [hired(F=(1, 1))] * 6 + [hired(F=(5, 10), M=(5, 10))] * 2:
        assert send(client, path, rows).json()["doubtful_batches"] == []
    shuffled = people(0, 30).select("sex", "hired").to_dicts()
    assert [send(client, path, shuffled).json()["doubtful_batches"] for _ in range(2)] == [[], [10]]


def figures(watched):
    kept = {
        name: watched[name] for name in ("groups", "recent", "evidence", "history", "row_count", "warnings")
    }
    return json.loads(json.dumps(kept), parse_float=lambda text: float(f"{float(text):.10g}"))


def test_withdrawing_gives_what_a_monitor_without_those_batches_has(client):
    count, wrong = 2 * WITHDRAWABLE + 3, {WITHDRAWABLE + 4, 2 * WITHDRAWABLE + 2}
    paths = [monitor(client, **HIRING, label="stayed") for _ in range(2)]
    for number in range(1, count + 1):
        rows = people(number, 60, (0.1, 0.7) if number > WITHDRAWABLE else (0.5, 0.5)).to_dicts()
        for path in paths[: 1 if number in wrong else 2]:
            send(
                client,
                path,
                rows,
                observed_at=f"{1950 + number * 7 % 53}-01-01",
                outcomes_only=number % 9 == 0,
            )
            if number == WITHDRAWABLE + 15:
                client.post(f"{path}/acknowledgements", json={}).raise_for_status()
    assert f"batches {WITHDRAWABLE + 1} to {count}" in refusal(withdraw(client, paths[0], 3), 409)
    for number in sorted(wrong):
        withdraw(client, paths[0], number).raise_for_status()
    mended, clean = (client.get(path).json() for path in paths)
    assert figures(mended) == figures(clean)
    assert [mended["alert"][name] for name in ("number", "impact_ratio")] == [
        2,
        clean["alert"]["impact_ratio"],
    ]


def test_withdrawing_from_a_blind_monitor_undoes_what_it_learnt(client, census):
    path = monitor(client, census_id=census["id"], prediction="hired")
    send(client, path, people(0, 150).to_dicts())
    before = client.get(path).json()
    assert "sensitivity_unknown" in codes(before)
    send(client, path, people(1, 400).with_columns(region=pl.lit("north")).to_dicts())
    assert figures(withdraw(client, path, 2).json()) == figures(before)


def test_an_alert_quotes_the_back_dated_batch_that_raised_it(client, shared):
    alert = followed(client, shared, "monitor_back_dated.json")[1][-1]["alert"]
    assert "15.0% against 50.0% in batch 6, dated 2024-01-01" in alert["message"]
    assert (alert["first_batch"], alert["impact_ratio"]) == (6, pytest.approx(0.3))


def test_late_outcomes_add_to_error_rates_alone(client):
    rows, settings = people(0, 400), HIRING | {"label": "stayed"}
    together = send(client, monitor(client, **settings), rows.to_dicts()).json()
    path = monitor(client, **settings)
    decided = send(client, path, rows.drop("stayed").to_dicts()).json()
    assert decided["groups"]["F"]["false_positive_rate"] is None
    assert "no column 'stayed'" in refusal(
        send(client, path, rows.drop("stayed").to_dicts(), outcomes_only=True)
    )
    pending = rows.head(5).with_columns(stayed=None)
    late = send(client, path, pl.concat([rows, pending]).to_dicts(), outcomes_only=True).json()
    for name in ("groups", "evidence", "row_count", "left_out"):
        assert late[name] == together[name]
    assert (late["recent"]["groups"], late["outcome_rows"]) == (together["groups"], 400)
    assert "no `label`" in refusal(
        send(client, monitor(client, **HIRING), rows.to_dicts(), outcomes_only=True)
    )


def test_unknown_groups_that_go_with_the_decision_are_warned_of(client):
    rows = people(0, 600)
    for is_unknown, is_warned in (
        (~pl.col("hired") & pl.col("stayed"), True),
        (pl.col("score") < 0.3, False),
    ):
        blanked = rows.with_columns(pl.when(~is_unknown).then("sex"))
        answer = send(client, monitor(client, **HIRING), blanked.to_dicts()).json()
        assert ("unknown_goes_with_outcome" in codes(answer)) == is_warned


def test_a_blind_monitors_sensitivity_follows_what_the_features_leave_unexplained(client, census):
    rows, settings = people(0, 3000, (0.35, 0.6)), {"census_id": census["id"], "prediction": "hired"}
    truth = 0.35 / 0.6
    watched = send(client, path := monitor(client, **settings), rows.to_dicts()).json()
    audit = make(client, "blind-audits", settings | {"data": {"rows": rows.to_dicts()}})["result"]
    assert watched["sensitivity"]["unexplained"] == pytest.approx(audit["unexplained"])
    assert watched["sensitivity"]["kappa"] == audit["kappa"] > 1
    group = watched["groups"]["b"]
    assert group["intervals"]["impact_ratio"][0] < truth < group["impact_ratio"] - 0.1
    assert watched["alert"] or "no all-clear: the true ratio" in client.get(f"{path}/report").text

    given = send(client, monitor(client, **settings, kappa=0.1), rows.to_dicts()).json()
    audit = make(client, "blind-audits", settings | {"data": {"rows": rows.to_dicts()}, "kappa": 0.1})[
        "result"
    ]
    assert "kappa_contradicted" in codes(given)
    interval = given["groups"]["b"]["intervals"]["impact_ratio"]
    assert interval == pytest.approx(audit["groups"]["b"]["intervals"]["impact_ratio"], abs=0.005)
    explained = rows.with_columns(hired=pl.col("region") == "north").to_dicts()
    assert send(client, monitor(client, **settings), explained).json()["sensitivity"]["unexplained"] == 0


def test_a_monitor_made_from_a_rule_decides_raw_applicants(client, census):
    past, new = (
        {
            "rows": people(seed, 1500)
            .with_columns(pl.col("score") - 0.2 * (pl.col("region") == "north"))
            .to_dicts()
        }
        for seed in (0, 1)
    )
    asked = {"census_id": census["id"], "score": "score", "selection_rate": 0.4, "min_impact_ratio": 0.7}
    rule = make(client, "decision-rules", asked | {"data": past, "case": "Loans"})
    decided = client.post(f"/v1/decision-rules/{rule['id']}/decisions", json={"data": new}).json()["rows"]
    for groups in ({}, {"group_by": ["sex"]}):
        raw = send(client, path := monitor(client, rule_id=rule["id"], **groups), new).json()
        plain = monitor(client, prediction="_decision", **groups or {"census_id": census["id"]})
        assert raw["groups"] == send(client, plain, decided).json()["groups"]
        assert (raw["case"], raw["request"]["min_impact_ratio"]) == ("Loans", 0.7)
    assert "no prediction" in refusal(client.post("/v1/monitors", json=HIRING | {"rule_id": rule["id"]}))
    client.delete(f"/v1/decision-rules/{rule['id']}")
    assert send(client, path, {"rows": decided[:10]}).json()["row_count"] == 1510
    assert send(client, path, {"rows": new["rows"][:1]}).json()["row_count"] == 1511


def test_prometheus_accepts_the_metrics_and_the_manuals_rules_fire_and_stop(client, tmp_path):
    send(client, monitor(client, name='a "b"\\', **HIRING), hired(F=(10, 200), M=(150, 200)))
    metrics = client.get("/metrics").text
    promtool("check", "metrics", input=metrics)
    (rules,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "monitors.md").read_text(), re.DOTALL)
    assert all(f"\n{name}{{" in metrics for name in re.findall(r"evenhand_monitor_\w+", rules))
    (tmp_path / "rules.yml").write_text(rules)

    def firing(name, minute, count):
        query = f'count(ALERTS{{alertname="{name}", alertstate="firing"}}) or vector(0)'
        return {"expr": query, "eval_time": f"{minute}m", "exp_samples": [{"labels": "{}", "value": count}]}

    gauges_by_alert = {"ImpactRatioUnderLimit": "alert", "MonitorHasDoubtfulBatches": "doubtful_batches"}
    cases = [
        {
            "interval": "1m",
            "input_series": [
                {"series": f'evenhand_monitor_{gauge}{{monitor="1", name="a"}}', "values": "0 1 1 0 0"}
            ],
            "promql_expr_test": [firing(name, minute, count) for minute, count in ((0, 0), (2, 1), (4, 0))],
        }
        for name, gauge in gauges_by_alert.items()
    ]
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"rule_files": ["rules.yml"], "tests": cases}))
    promtool("test", "rules", "test.yml", cwd=tmp_path)
