import json

import numpy as np
import polars as pl
import pytest

from evenhand.simulators import biased_panel, hazan_series
from tests.harness import codes, make, refusal, upload

PANEL = {"time": "time", "value": "value", "trajectory": "trajectory", "group_by": ["group"]}


def panel(rows=None, **changes):
    return {"data": {"rows": rows or biased_panel(0.7, periods=12).rows()}, "horizon": 2} | PANEL | changes


def series(values, times=None, **changes):
    rows = [{"t": t, "y": y} for t, y in zip(times or range(len(values)), values, strict=True)]
    return {"data": {"rows": rows}, "time": "t", "value": "y", "horizon": 2} | changes


def path(result, part="forecast", field="value"):
    return np.array([point[field] for point in result[part]])


def predict(client, forecast, rows, **options):
    return client.post(
        f"/v1/forecasts/{forecast['id']}/predictions", json={"data": {"rows": rows}, **options}
    )


@pytest.mark.parametrize("objective", ["subgroup", "instant", "pooled"])
@pytest.mark.parametrize("engine", ["state-space", "operator", "moment"])
def test_every_engine_and_objective_reports_losses_that_can_be_recomputed(client, engine, objective):
    rows = biased_panel(0.7, periods=8).rows()
    result = make(client, "forecasts", panel(rows, engine=engine, objective=objective))["result"]
    table = pl.DataFrame(rows).join(pl.DataFrame(result["fitted"]), on="time", suffix="_fitted")
    squares = table.with_columns(loss=(pl.col("value") - pl.col("value_fitted")) ** 2)
    losses = (
        squares.group_by("group", "trajectory").agg(pl.mean("loss")).group_by("group").agg(pl.mean("loss"))
    )
    assert {name: group["loss"] for name, group in result["groups"].items()} == pytest.approx(
        dict(losses["group", "loss"].rows())
    )
    assert result["certificate"]["lower_bound"] <= result["certificate"]["objective"]
    assert [point["time"] for point in result["forecast"]] == [9, 10]
    assert all(point["lower"] <= point["value"] <= point["upper"] for point in result["forecast"])


@pytest.mark.parametrize("scope", ["population", "individual"])
def test_results_do_not_depend_on_units_offset_or_row_order(client, scope):
    rows = biased_panel(0.7, periods=12).rows()
    moved = [row | {"value": 1e6 + 250 * row["value"]} for row in reversed(rows)]
    first, second = (make(client, "forecasts", panel(data, scope=scope))["result"] for data in (rows, moved))
    for field in ("value", "lower", "upper"):
        assert (path(second, field=field) - 1e6) / 250 == pytest.approx(path(first, field=field), rel=1e-6)
    for name, group in first["groups"].items():
        assert second["groups"][name]["nrmse"] == pytest.approx(group["nrmse"], rel=1e-6)


@pytest.mark.parametrize(
    ("times", "following"),
    [
        ([1952, 1957, 1967, 1972, 1977], [1982, 1987]),
        (
            ["2023-09-30", "2023-10-31", "2023-11-30", "2023-12-31", "2024-01-31"],
            ["2024-02-29", "2024-03-31"],
        ),
        (["2024-08", "2024-09", "2024-10", "2024-11", "2024-12"], ["2025-01", "2025-02"]),
        (["2023Q3", "2023Q4", "2024Q1", "2024Q2", "2024Q3"], ["2024Q4", "2025Q1"]),
        (
            ["13/01/2024", "20/01/2024", "27/01/2024", "03/02/2024", "17/02/2024"],
            ["2024-02-24", "2024-03-02"],
        ),
        (
            [f"2024-01-01T{hour}:00:00Z" for hour in range(19, 24)],
            ["2024-01-02T00:00:00", "2024-01-02T01:00:00"],
        ),
    ],
)
def test_forecast_times_continue_the_calendar(client, times, following):
    result = make(client, "forecasts", series([1, 3, 2, 4, 3], times))["result"]
    assert [point["time"] for point in result["forecast"]] == following


def test_a_period_averages_irregular_events(client):
    request = series([1, 3, 5, 4, 6, 9], [3, 17, 21, 47.5, 55, 90.3], period=20)
    history = make(client, "forecasts", request)["result"]["groups"]["all"]["history"]
    assert [point["time"] for point in history] == [0, 20, 40, 80]
    assert [point["mean"] for point in history] == pytest.approx([2, 5, 5, 9])
    assert "period" in refusal(client.post("/v1/forecasts", json=request | {"period": None}))


@pytest.mark.parametrize(
    "variant", [{}, {"output": "identity"}, {"output": "differenced"}, {"max_radius": 0.5}]
)
def test_a_single_series_gives_its_system(client, variant):
    model = make(client, "forecasts", series(hazan_series(20).tolist(), **variant))["result"]["model"]
    assert np.shape(model["G"]) == np.shape(model["W"]) == (model["order"], len(model["F"]))
    assert np.abs(np.linalg.eigvals(model["G"])).max() <= variant.get("max_radius", 1) + 1e-4
    assert model["V"] >= 0
    assert 0 < model["fit"] <= 100
    assert (model["F2"] is not None) == (variant.get("output") == "differenced")


def test_white_noise_shows_no_skill_and_the_printed_relaxation_says_why(client):
    noise = np.random.default_rng(0).standard_normal(20).tolist()
    default, printed = (
        make(client, "forecasts", series(noise, engine=name)) for name in ("state-space", "moment")
    )
    assert not default["result"]["backtest"]["skill"]
    assert codes(default) & {"no_skill", "skill_unclear"}
    assert "dynamics_unconstrained" in codes(printed)
    assert printed["result"]["model"]["G"] is None
    assert "no system" in refusal(predict(client, printed, [{"t": 0, "y": 1}]), 409)


def test_the_backtest_sees_nothing_of_the_periods_that_it_holds_out(client):
    values = (np.arange(16) + np.random.default_rng(1).standard_normal(16)).tolist()
    backtest = make(client, "forecasts", series(values, horizon=1))["result"]["backtest"]
    misses = [
        path(make(client, "forecasts", series(values[:origin], horizon=1))["result"])[0] - values[origin]
        for origin in backtest["origins"]
    ]
    assert backtest["overall"]["model"] == pytest.approx(np.mean(np.square(misses)), rel=1e-5)
    assert backtest["overall"]["last_value"] == pytest.approx(np.mean(np.diff(values)[-len(misses) :] ** 2))


def test_the_individual_scope_forecasts_new_people_from_their_own_history(client):
    random = np.random.default_rng(0)
    values = [5 * random.standard_normal(60)]
    for _ in range(14):
        values.append(2 + 0.8 * values[-1] + 0.3 * random.standard_normal(60))
    rows = [
        {"trajectory": who, "group": "ab"[who % 4 == 0], "time": t, "value": value}
        for (t, who), value in np.ndenumerate(values)
    ]
    forecast = make(client, "forecasts", panel(rows, scope="individual"))
    new = [
        {"trajectory": who, "time": t, "value": 10 + gap * 0.8**t}
        for who, gap in (("x", 20), ("y", -20))
        for t in range(5)
    ]
    ahead = predict(client, forecast, new, horizon=1).json()["rows"]
    assert [(row["trajectory"], row["time"]) for row in ahead] == [("x", 5), ("y", 5)]
    assert [row["value"] for row in ahead] == pytest.approx([10 + 20 * 0.8**5, 10 - 20 * 0.8**5], abs=0.2)


def test_a_population_model_follows_each_new_trajectory(client):
    forecast = make(client, "forecasts", panel())
    new = [
        {"trajectory": who, "time": t, "value": level}
        for who, level in (("hi", 14.0), ("lo", 9.0))
        for t in range(1, 9)
    ]
    high, _, low, _ = predict(client, forecast, new).json()["rows"]
    assert high["value"] - low["value"] == pytest.approx(5, abs=1)
    assert "'value'" in refusal(predict(client, forecast, [{"trajectory": "a", "time": 1}]))


FALLING = [1000, 905, 795, 702, 598, 503, 399, 301, 198]


@pytest.mark.parametrize(("floor", "expected"), [("auto", 0), (50, 50), ("none", -300)])
def test_a_falling_count_stops_at_its_floor_and_says_so(client, floor, expected):
    forecast = make(client, "forecasts", series(FALLING, horizon=5, floor=floor))
    predicted = predict(client, forecast, series(FALLING)["data"]["rows"]).json()
    for document, points in ((forecast, forecast["result"]["forecast"]), (predicted, predicted["rows"])):
        assert ("held_at_bound" in codes(document)) == (floor != "none")
        if floor == "none":
            assert points[-1]["value"] == pytest.approx(expected, abs=10)
        else:
            assert points[-1]["value"] == min(point["lower"] for point in points) == expected
    if floor == "auto":
        negative = predict(
            client, forecast, series([value - 300 for value in FALLING])["data"]["rows"]
        ).json()
        assert negative["rows"][0]["value"] == pytest.approx(-200, abs=10)
        assert codes(negative) == {"outside_bounds"}


@pytest.mark.parametrize(
    ("name", "top", "ceiling"),
    [("y", 1, 1), ("pass_pct", 100, 100), ("age", 100, None), ("% change", 100, None)],
)
def test_a_ceiling_is_inferred_for_shares_alone(client, name, top, ceiling):
    rows = [{"t": t, name: top * share} for t, share in enumerate([0.5, 0.61, 0.69, 0.8, 0.91])]
    body = {"data": {"rows": rows}, "time": "t", "value": name, "scope": "individual"}
    result = make(client, "forecasts", body)["result"]
    assert result["bounds"] == {"floor": 0, "ceiling": ceiling}
    assert path(result, field="upper").max() == ceiling or (ceiling is None and path(result).max() > top)


def test_a_population_models_predictions_follow_each_trajectorys_own_season(client):
    random = np.random.default_rng(0)
    truth = 20 + 3 * random.standard_normal((6, 4))[:, np.arange(28) % 4]
    rows = [
        {"trajectory": who, "group": "ab"[who % 2], "time": t, "value": value + random.normal(0, 0.2)}
        for (who, t), value in np.ndenumerate(truth[:, :24])
    ]
    forecast = make(client, "forecasts", panel(rows, horizon=4))
    result = forecast["result"]
    assert result["seasons"] == [4]
    assert result["backtest"]["verdicts"]["seasonal_naive"] is not None
    assert sum(result["mix"]["weights"].values()) == pytest.approx(1)
    assert path(predict(client, forecast, rows).json(), "rows") == pytest.approx(
        truth[:, 24:].ravel(), abs=0.5
    )


def test_a_weekly_peak_is_forecast_at_its_height(client, shared):
    body = json.loads((shared / "inputs" / "requests" / "forecast_weekly_peak_halved.json").read_text())[
        "body"
    ]
    peak = max(make(client, "forecasts", body)["result"]["forecast"], key=lambda point: point["value"])
    assert (peak["time"], peak["value"]) == ("2022-12-18", pytest.approx(180, abs=5))
    assert peak["lower"] < 180 < peak["upper"]


ROWS = biased_panel(1.0, periods=10).rows()


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (series([4.0] * 10), "constant_series"),
        (series([1, 2, 4]), "no_backtest"),
        (series([1, 2, 4, 3, 5], season=12, scope="individual"), "season_too_long"),
        (series([1, None, 3, 2, 5, 4, None, 6]), "blank_rows"),
        (panel([*ROWS, {"trajectory": "z", "group": "lone", "time": 4, "value": 3.0}]), "small_group"),
        (panel([*ROWS, ROWS[0] | {"group": "disadvantaged", "time": 11}]), "trajectory_in_two_groups"),
        (panel([*ROWS, ROWS[0]]), "repeated_times"),
    ],
)
def test_awkward_data_gets_a_result_and_a_warning(client, body, code):
    assert code in codes(make(client, "forecasts", body))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (series([1, 2]), "too few periods"),
        (series(list(range(60)), engine="operator"), "window is too long"),
        (series([1, 2, "many", 4]), "row 3"),
        (series([1, 2, 3], ["soon", "later", "never"]), "must hold times"),
        (series([1, 2, 3, 4], value="why"), "no column 'why'"),
        (series([1, 2, 3, 4], ceiling=3), "past the ceiling"),
        (series([1, 2, 3, 4], transition=[1.2]), "spectral radius"),
    ],
)
def test_what_cannot_be_forecast_is_refused_with_its_cause(client, body, cause):
    assert cause in refusal(client.post("/v1/forecasts", json=body))


def test_gapminder_trades_the_average_for_the_worst_continent(client, shared):
    data = upload(client, shared / "data" / "gapminder.tsv")
    request = {
        "data": data,
        "time": "year",
        "value": "lifeExp",
        "trajectory": "country",
        "group_by": ["continent"],
    }
    forecast = make(client, "forecasts", request)
    groups, held_out = forecast["result"]["groups"], forecast["result"]["backtest"]["groups"]
    worse = sum(losses["model"] > losses["pooled"] for losses in held_out.values())
    page = client.get(f"/v1/forecasts/{forecast['id']}/report").text
    assert "judged for the worst-served group" in page
    assert f"{worse} of 5 did worse than with the pooled model" in page
    assert sorted(group["trajectories"] for group in groups.values()) == [2, 25, 30, 33, 52]
    assert max(group["loss"] for group in groups.values()) < max(
        group["pooled_loss"] for group in groups.values()
    )
