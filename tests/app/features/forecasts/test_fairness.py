import numpy as np
import pytest

from tests.app.features.forecasts.test_forecasts import panel, path
from tests.harness import codes, make

SIZES = [24, 4, 12]


def unequal(spreads=(0.3, 0.3, 0.3), **changes):
    """Groups about 10, 14 and 10, whose members lie evenly at these distances either side of that."""
    group = np.repeat(np.arange(3), SIZES)
    levels = np.array([10, 14, 10])[group] + np.take(spreads, group) * (-1) ** np.arange(group.size)
    values = levels[:, None] + 0.05 * np.random.default_rng(0).standard_normal((group.size, 8))
    rows = [
        {"trajectory": who, "group": "abc"[group[who]], "time": t, "value": value}
        for (who, t), value in np.ndenumerate(values)
    ]
    return panel(rows, **changes)


def report(client, forecast):
    return client.get(f"/v1/forecasts/{forecast['id']}/report").text


def test_regret_serves_the_distant_group_where_min_max_chases_the_varied_one(client):
    minimax, regret = (
        make(client, "forecasts", unequal((0.3, 0.3, 6), objective=name)) for name in ("subgroup", "regret")
    )
    assert path(minimax["result"]) == pytest.approx(10, abs=0.05)
    assert "loss_is_spread" in codes(minimax) - codes(regret)

    result = regret["result"]
    assert path(result) == pytest.approx(12, abs=0.05)
    assert path(result, field="pooled") == pytest.approx(10.4, abs=0.05)
    for parts in (result["groups"], result["backtest"]["regrets"]):
        found = [
            [parts[name][key] for name in "abc"] for key in ("unavoidable_loss", "regret", "pooled_regret")
        ]
        assert np.array(found) == pytest.approx(
            np.array([[0.09, 0.09, 36], [4, 4, 4], [0.16, 12.96, 0.16]]), rel=0.02, abs=0.04
        )
    assert result["backtest"]["verdicts"]["pooled"] == "better"
    assert "regret was 69% lower, and everyone" in report(client, regret)


def test_an_objective_that_costs_everyone_dearly_is_warned_of(client):
    assert "costly_objective" in codes(make(client, "forecasts", unequal(objective="instant")))


@pytest.mark.parametrize("objective", ["subgroup", "regret"])
def test_without_evidence_individuals_get_the_pooled_jobs_forecasts_and_are_told(client, objective):
    fair, pooled = (
        make(client, "forecasts", unequal(scope="individual", objective=name))
        for name in (objective, "pooled")
    )
    result = fair["result"]
    assert result["objective_used"] == "pooled"
    assert "pooled_used" in codes(fair) - codes(pooled)
    assert result["forecast"] == pooled["result"]["forecast"]
    assert result["backtest"]["overall"]["pooled"] == pooled["result"]["backtest"]["overall"]["model"]
    means = [result["groups"][name]["forecast"][0]["mean"] for name in "abc"]
    assert means == pytest.approx([10, 14, 10], abs=0.05)
    assert "Forecasts by group" in report(client, fair)
