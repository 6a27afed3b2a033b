import io
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families
from python_calamine import CalamineWorkbook

from evenhand.app.features.monitors.watching.counts import MOST_PERIODS, SUM_COUNT, Tally, total, with_batch
from tests.harness import codes, make, refusal, upload

HIRING = {"group_by": ["sex"], "prediction": "hired"}


def monitor(client, **settings):
    response = client.post("/v1/monitors", json=settings)
    assert response.status_code == 201, response.text
    return response.headers["location"]


def send(client, path, rows, key=None, **more):
    body = {"data": rows if isinstance(rows, dict) else {"rows": rows}, **more}
    return client.post(f"{path}/observations", json=body, headers={"Idempotency-Key": key} if key else {})


def hired(**counts):
    """For each sex, how many of how many."""
    return [{"sex": sex, "hired": at < some} for sex, (some, of) in counts.items() for at in range(of)]


def gauges(client, path):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (sample.name.removeprefix("evenhand_monitor_"), sample.labels.get("group")): sample.value
        for family in families
        for sample in family.samples
        if sample.labels.get("monitor") == path.rpartition("/")[2]
    }


def test_batches_add_up_to_an_audit_of_them_all(client, shared):
    table = pl.read_csv(shared / "data" / "compas.csv").select("race", "decile_score", "two_year_recid")
    settings = {"group_by": ["race"], "score": "decile_score", "threshold": 5, "label": "two_year_recid"}
    settings["favourable"] = "negative"
    audit = make(client, "audits", settings | {"data": upload(client, table.write_csv())})
    path = monitor(client, **{name: value for name, value in audit["request"].items() if name != "data"})
    for part in (table[:1], table[1:3], table[3:2000]):
        send(client, path, part.to_dicts()).raise_for_status()
    watched = send(client, path, upload(client, table[2000:].write_csv())).json()

    assert watched["groups"]["African-American"]["false_positive_rate"] == pytest.approx(0.4485, abs=5e-5)
    for name, group in audit["result"]["groups"].items():
        for figure in ("selection_rate", "impact_ratio", "false_negative_rate"):
            assert watched["groups"][name][figure] == pytest.approx(group[figure])
            assert watched["groups"][name]["intervals"][figure] == pytest.approx(group["intervals"][figure])
    assert watched["alert"]["group"] == "African-American"


def test_a_fall_alerts_until_it_is_acknowledged_and_again_if_it_lasts(client):
    path, first_day = monitor(client, name='a "b"', **HIRING), datetime(2024, 1, 1, tzinfo=UTC)
    days = ((first_day + timedelta(days=day)).isoformat() for day in range(99))

    def batches_to_alert(women, most):
        batch = hired(F=(women, 100), M=(50, 100))
        alerts = (send(client, path, batch, observed_at=next(days)).json()["alert"] for _ in range(most))
        return next((number for number, alert in enumerate(alerts, 1) if alert), None)

    assert batches_to_alert(50, 10) is None
    assert gauges(client, path)["alert", None] == 0
    assert "no such alert" in refusal(client.post(f"{path}/acknowledgements", json={}), 409)
    assert batches_to_alert(25, 8)
    send(client, path, hired(F=(500, 1000), M=(500, 1000)), observed_at=next(days))
    alert = client.get(path).json()["alert"]
    assert (alert["group"], alert["reference"], alert["impact_ratio"]) == ("F", "M", pytest.approx(0.5))
    assert alert["since"].startswith("2024-01-11")
    assert [gauges(client, path)[key] for key in (("alert", None), ("impact_ratio", "F"))] == [1, 1]

    assert path.removeprefix("/v1") in client.get("/find", params={"status": "alert"}).text
    closed = client.post(f"{path}/acknowledgements", json={"alert": 1, "note": "=Retrained"}).json()
    assert (closed["alert"], closed["past_alerts"][0]["acknowledgement"]["note"]) == (None, "=Retrained")
    assert batches_to_alert(25, 8) > 1
    assert client.post(f"{path}/acknowledgements", json={"alert": 1}).json()["alert"]["number"] == 2
    assert "Alert: “F” is shown" in client.get(f"{path}/report").text
    book = CalamineWorkbook.from_filelike(io.BytesIO(client.get(f"{path}/workbook").content))
    assert book.get_sheet_by_name("Every alert").to_python()[-1][-1] == "=Retrained"

    assert client.delete(path).status_code == 204
    assert gauges(client, path) == {}
    refusal(send(client, path, hired(F=(1, 2))), 404)


def test_concurrent_and_repeated_batches_count_once(client):
    path = monitor(client, **HIRING)
    with ThreadPoolExecutor(8) as pool:
        keys = [key for key in range(10) for _ in range(3)]
        answers = list(pool.map(lambda key: send(client, path, hired(F=(key, 10)), f"k{key}").json(), keys))
    assert sorted(answer["batch"] for answer in answers if not answer["is_repeat"]) == [*range(1, 11)]
    assert len({(key, answer["batch"]) for key, answer in zip(keys, answers, strict=True)}) == 10
    assert [client.get(path).json()["groups"]["F"][name] for name in ("count", "selected")] == [100, 45]
    assert "different request" in refusal(send(client, path, hired(M=(1, 1)), "k0"), 409)
    assert not send(client, monitor(client, **HIRING), hired(M=(1, 1)), "k0").json()["is_repeat"]
    made = [client.post("/v1/monitors", json=HIRING, headers={"Idempotency-Key": path}) for _ in range(2)]
    assert made[0].json()["id"] == made[1].json()["id"]


@pytest.mark.parametrize(
    ("positive", "yes", "no"),
    [("hired", "Hired", "rejected"), (2, 2, 1), (0, "0", "1"), (None, "yes", False)],
)
def test_a_row_alone_is_read_as_it_would_be_among_others(client, positive, yes, no):
    path = monitor(client, **HIRING, positive=positive, groups=["01", "b"], label="stayed")
    for sex, decision in (("01", no), ("B", yes), ("b ", no), ("c", yes), (None, yes), ("b", None)):
        answer = send(client, path, [{"sex": sex, "hired": decision}]).raise_for_status().json()
    assert {name: (g["selected"], g["count"]) for name, g in answer["groups"].items()} == {
        "01": (0, 1),
        "B": (1, 2),
    }
    assert (answer["row_count"], answer["left_out"]) == (6, 3)
    assert codes(answer) >= {"missing_label", "missing_decision", "small_group"}


def test_a_late_batch_takes_its_place_in_the_history_and_drift_is_from_the_first(client):
    path = monitor(client, group_by=["sex"], score="mark", threshold=2, window=100)
    first = [{"sex": sex, "mark": mark} for sex in "FM" for mark in (1, 3)] * 25
    send(client, path, [*first, *[{"sex": "M", "mark": 4}] * 100], observed_at="2024-03-01")
    send(client, path, first, observed_at="2024-01-01T09:00:00+01:00")
    watched = client.get(path).json()
    assert [period["start"] for period in watched["history"]] == [
        "2024-01-01T08:00:00Z",
        "2024-03-01T00:00:00Z",
    ]
    assert watched["history"][1]["impact_ratios"] == pytest.approx({"F": 0.6, "M": 1})
    assert watched["recent"]["drift"] == {
        "selection_rate": 0.25,
        "group_mix": 0.25,
        "score": 1,
        "features": {},
    }


@pytest.mark.parametrize(
    ("settings", "alerts"),
    [
        ({"weight_kind": "count"}, True),
        ({"weight_kind": "survey"}, False),
        ({"weight_kind": "count", "min_impact_ratio": 0.4}, False),
        ({"weight_kind": "count", "min_share": 0.3}, False),
        ({"weight_kind": "count", "reference": "F"}, False),
        ({"weight_kind": "count", "favourable": "negative"}, False),
    ],
)
def test_settings_decide_what_alerts(client, settings, alerts):
    counts = {("F", True): 1000, ("F", False): 9000, ("M", True): 8000, ("M", False): 32_000}
    rows = [{"sex": sex, "hired": is_hired, "n": n} for (sex, is_hired), n in counts.items()]
    answer = send(client, monitor(client, **HIRING, weight="n", **settings), rows).json()
    assert (answer["alert"] is not None) == alerts


def test_a_blind_monitor_follows_the_hidden_groups(client):
    random, count = np.random.default_rng(0), 12_000
    is_b = random.random(count) < 0.4
    north = random.random(count) < np.where(is_b, 0.85, 0.2)
    people = pl.DataFrame({"region": np.where(north, "north", "south")})
    marginals = {"support": ["north", "south"], "groups": {"a": [12_000, 48_000], "b": [34_000, 6000]}}
    census = make(
        client, "censuses", {"tables": [{"features": [{"name": "region"}], "marginals": marginals}]}
    )
    path = monitor(client, census_id=census["id"], prediction="hired", window=5000)
    client.delete(f"/v1/censuses/{census['id']}")

    is_hired = random.random(count) < np.where(north & (np.arange(count) >= 6000), 0.15, 0.5)
    rows = people.with_columns(hired=is_hired).to_dicts()
    for start, stop in ((0, 1), (1, 20), (20, 6000)):
        assert send(client, path, rows[start:stop]).json()["alert"] is None
    watched = send(client, path, rows[6000:]).json()
    later, later_b = is_hired[6000:], is_b[6000:]
    truth = later[later_b].mean() / later[~later_b].mean()
    assert watched["recent"]["groups"]["b"]["impact_ratio"] == pytest.approx(truth, abs=0.04)
    assert watched["alert"]["group"] == "b"
    assert watched["recent"]["drift"]["features"]["region"] < 0.03
    assert codes(watched) == {"blind_estimate", "unexplained_decisions"}
    lower, upper = watched["recent"]["groups"]["b"]["intervals"]["impact_ratio"]
    assert lower < truth < upper
    assert "Every figure is an estimate" in client.get(f"{path}/report").text


def test_a_blind_monitor_says_when_it_can_see_nothing(client):
    marginals = {"support": ["north", "south"], "groups": {"a": [5000, 5000], "b": [5010, 4990]}}
    census = make(
        client, "censuses", {"tables": [{"features": [{"name": "region"}], "marginals": marginals}]}
    )
    path = monitor(client, census_id=census["id"], prediction="hired")
    answer = send(client, path, [{"region": "east", "hired": True}]).json()
    assert codes(answer) >= {"uninformative_census", "rows_unlike_census", "settling"}


def test_what_cannot_be_watched_is_refused_and_counts_nothing(client):
    for settings, cause in (
        ({"group_by": ["sex"], "score": "mark", "threshold": "median"}, "needs a number"),
        ({"prediction": "hired"}, "either group_by"),
        (HIRING | {"groups": ["F", "M"], "reference": "X"}, "no group 'X'"),
        (HIRING | {"data": {"rows": []}}, "no such field"),
    ):
        assert cause in refusal(client.post("/v1/monitors", json=settings))
    path = monitor(client, **HIRING)
    send(client, path, [{"sex": number, "hired": True} for number in range(50)])
    before = client.get(path).json()
    assert "no column 'hired'" in refusal(send(client, path, [{"sex": "F"}], "k"))
    assert "positive" in refusal(send(client, path, [{"sex": 1, "hired": "maybe"}], "k"))
    assert "limit of 50" in refusal(send(client, path, hired(F=(1, 1)), "k"))
    assert "a day ahead" in refusal(send(client, path, hired(F=(1, 1)), observed_at="2999-01-01"))
    assert client.get(path).json() == before


def test_a_long_history_stays_short_and_loses_nobody():
    random, periods = np.random.default_rng(0), []
    for at in np.arange(600.0) + random.integers(-30, 1, 600):
        periods = with_batch(periods, Tally(at, at, 1, 1, np.full((2, SUM_COUNT), 5.0), np.empty(0)), 1000)
    assert len(periods) == MOST_PERIODS
    assert (total(periods).batch_count, total(periods).people.sum()) == (600, 600 * 60)
    assert all(earlier.end <= later.start for earlier, later in pairwise(periods))
