import json

import numpy as np
import pytest

from tests.app.features.forecasts.test_forecasts import path, predict, series
from tests.harness import codes, make, refusal

MONTHS = [f"{2020 + at // 12}-{at % 12 + 1:02}" for at in range(12)]


@pytest.fixture
def request_named(shared):
    return lambda name: json.loads((shared / "inputs" / "requests" / f"{name}.json").read_text())["body"]


def message(document, code):
    return next(warning["message"] for warning in document["warnings"] if warning["code"] == code)


def test_a_shock_is_named_and_the_season_survives_it(client, request_named):
    body = request_named("season_lost_to_a_dip")
    forecast = make(client, "forecasts", body)
    result, truth = forecast["result"], 100 + 15 * np.sin(2 * np.pi * np.arange(1, 13) / 12)
    assert result["seasons"] == [12]
    assert np.abs(path(result) - truth).mean() < 0.8
    (span,) = result["set_aside"]
    assert span == {"first": "2020-03", "last": "2020-05", "observations": 3}
    assert "'2020-03' to '2020-05'" in message(forecast, "shocks_set_aside")
    predicted = predict(client, forecast, body["data"]["rows"]).json()
    calm = [row for row in body["data"]["rows"] if not span["first"] <= row["t"] <= span["last"]]
    assert predicted["rows"] == predict(client, forecast, calm).json()["rows"]
    assert np.abs(path(predicted, "rows") - truth).mean() < 1, "noise of 2, averaged over four years"
    assert "shocks_set_aside" in codes(predicted)


def test_sparse_independent_counts_get_no_season(client, request_named):
    result = make(client, "forecasts", request_named("season_invented"))["result"]
    assert result["seasons"] == []
    assert path(result) == pytest.approx(0.8, abs=0.25)


def test_a_daily_peak_keeps_its_hour_after_the_clocks_change(client, request_named):
    forecast = make(client, "forecasts", request_named("season_after_clock_change"))
    ahead = {point["time"]: point["value"] for point in forecast["result"]["forecast"]}
    assert [ahead[f"2026-10-27T0{hour}:00:00+01:00"] for hour in (7, 8)] == pytest.approx([50, 90], abs=3)
    assert "repeated_times" not in codes(forecast)


def test_an_excluded_span_is_as_if_blank_in_the_fit_and_in_predictions(client):
    values = [10, 12, 11, 13, 90, 95, 14, 16, 15, 17, 16, 18]
    blank = [None if value > 50 else value for value in values]
    excluding = make(client, "forecasts", series(values, MONTHS, exclude=[["2020-05", "2020-06"]], order=1))
    blanked = make(client, "forecasts", series(blank, MONTHS, order=1))
    assert excluding["result"]["forecast"] == blanked["result"]["forecast"]
    assert message(excluding, "excluded_rows").startswith("2 of 12 rows")
    rows = [series(given[:7], MONTHS[:7])["data"]["rows"] for given in (values, blank)]
    ours, theirs = predict(client, excluding, rows[0]), predict(client, blanked, rows[1])
    assert ours.json()["rows"] == theirs.json()["rows"]


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        (["2020-06", "2020-02"], "ends before it starts"),
        ([2020, 2020], "Every row"),
        (["spring", "2020-06"], "'spring' is not"),
        (["03/04/2020", "2020-06"], "year first"),
    ],
)
def test_a_span_that_cannot_be_meant_is_refused(client, span, cause):
    assert cause in refusal(client.post("/v1/forecasts", json=series(range(12), MONTHS, exclude=[span])))


def test_absent_rows_count_as_zero_but_blank_and_excluded_ones_do_not(client):
    sales = {"a": {1: 4, 2: None, 5: 2, 8: 6}, "b": {3: 8, 4: 2}}
    rows = [{"who": who, "t": t, "y": y} for who, own in sales.items() for t, y in own.items()]
    body = {"data": {"rows": rows}, "time": "t", "value": "y", "trajectory": "who", "order": 1}
    forecast = make(client, "forecasts", body | {"absent_as_zero": True, "exclude": [[6, 6]]})
    history = forecast["result"]["groups"]["all"]["history"]
    assert [(period["time"], period["count"]) for period in history] == [
        (1, 1),
        *((time, 2) for time in (3, 4, 5, 7, 8)),
    ]
    assert [period["mean"] for period in history] == pytest.approx([4, 4, 1, 1, 0, 3])
