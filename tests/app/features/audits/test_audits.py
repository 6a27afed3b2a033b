import numpy as np
import polars as pl
import pytest
from fairlearn import metrics as fair
from sklearn import metrics as learn

from tests.harness import codes, make, refusal, upload


def people(seed, count=400):
    random = np.random.default_rng(seed)
    label = random.random(count) < 0.4
    score = (label + random.standard_normal(count)).round(2)
    return pl.DataFrame(
        {
            "area": random.choice(["east", "north", "south"], count),
            "sex": random.choice(["f", "m"], count),
            "label": label.astype(int),
            "score": score,
            "decision": (score >= 0.5).astype(int),
            "weight": random.lognormal(size=count),
        }
    )


def body(table, **changes):
    rows = table.to_dicts() if isinstance(table, pl.DataFrame) else table
    chosen = {} if "score" in changes else {"prediction": "decision"}
    return {"data": {"rows": rows}, "group_by": ["area"]} | chosen | changes


def counted(**groups):
    """Rows from each group's numbers selected and rejected."""
    return [
        {"area": name, "decision": decision}
        for name, counts in groups.items()
        for decision, count in zip((1, 0), counts, strict=True)
        for _ in range(count)
    ]


def test_compas_error_rates(client, shared):
    request = {"group_by": ["race"], "score": "decile_score", "threshold": 5, "label": "two_year_recid"}
    result = make(client, "audits", request | {"data": upload(client, shared / "data" / "compas.csv")})[
        "result"
    ]
    for name, known in {
        "African-American": (3696, 0.4485, 0.2799),
        "Caucasian": (2454, 0.2345, 0.4772),
    }.items():
        group = result["groups"][name]
        assert (
            group["count"],
            round(group["false_positive_rate"], 4),
            round(group["false_negative_rate"], 4),
        ) == known
    (at_five,) = (point for point in result["sweep"] if point["threshold"] == 5)
    assert at_five["indices"]["separation"] == result["indices"]["separation"]


@pytest.mark.parametrize("seed", range(4))
def test_weighted_figures_equal_fairlearns(client, seed):
    table = people(seed)
    result = make(client, "audits", body(table, label="label", weight="weight"))["result"]
    peers = {
        "selection_rate": fair.selection_rate,
        "true_positive_rate": fair.true_positive_rate,
        "false_positive_rate": fair.false_positive_rate,
        "false_negative_rate": fair.false_negative_rate,
        "positive_predictive_value": learn.precision_score,
        "accuracy": learn.accuracy_score,
        "f1": learn.f1_score,
    }
    label, decision, weight, area = (
        table[name].to_numpy() for name in ("label", "decision", "weight", "area")
    )
    weighted = {name: {"sample_weight": weight} for name in peers}
    frame = fair.MetricFrame(
        metrics=peers, y_true=label, y_pred=decision, sensitive_features=area, sample_params=weighted
    )
    for name, figures in frame.by_group.iterrows():
        assert {figure: result["groups"][name][figure] for figure in peers} == pytest.approx(
            dict(figures), abs=1e-12
        )
    errors = frame.by_group[["false_positive_rate", "false_negative_rate"]].to_numpy()
    expected = {
        "independence": frame.difference()["selection_rate"],
        "disparate_impact": frame.ratio()["selection_rate"],
        "separation": np.abs(errors[:, None] - errors).sum(axis=2).max(),
        "inaccuracy": 1 - frame.overall["accuracy"],
        "inaccuracy_reweighted": 1 - frame.by_group["accuracy"].mean(),
        "f1_group_macro": frame.by_group["f1"].mean(),
        "f1_class_macro": learn.f1_score(label, decision, sample_weight=weight, average="macro"),
    }
    assert {name: result["indices"][name] for name in expected} == pytest.approx(expected, abs=1e-12)


def test_every_figure_lies_in_its_interval_and_a_repeat_is_identical(client):
    request = body(
        people(0), score="score", threshold={"percentile": 70}, label="label", group_by=["area", "sex"]
    )
    result = make(client, "audits", request)["result"]
    assert make(client, "audits", request)["result"] == result
    assert len(result["groups"]) == 6
    assert list(result["attributes"]["sex"]["groups"]) == ["f", "m"]
    for figures in (result["indices"], *result["groups"].values()):
        for name, (lower, upper) in figures["intervals"].items():
            assert lower <= figures[name] <= upper


def test_a_local_law_144_table(client):
    table = pl.DataFrame(
        {"area": ["a"] * 60 + ["b"] * 38 + ["tiny", None], "score": [*range(38, 98), *range(38), 98, 99]}
    )
    audit = make(client, "audits", body(table, score="score", threshold="median", min_share=0.02))
    result = audit["result"]
    assert (result["scores"]["median"], result["rows"]["unknown_group"], result["reference"]) == (
        49.5,
        1,
        "a",
    )
    assert [group["selection_rate"] for group in result["groups"].values()] == [0.8, 0, 1]
    assert [group["impact_ratio"] for group in result["groups"].values()] == [1, 0, None]
    assert {"below_four_fifths", "groups_excluded", "unknown_group"} <= codes(audit)
    assert any("not a legal verdict" in warning["message"] for warning in audit["warnings"])


def test_the_reference_and_the_favourable_side_can_be_named(client):
    rows = counted(a=(50, 50), b=(40, 60))
    ratios = [
        [
            (group["impact_ratio"], group["below_four_fifths"])
            for group in make(client, "audits", body(rows, **change))["result"]["groups"].values()
        ]
        for change in ({}, {"reference": "B"}, {"favourable": "negative"})
    ]
    assert ratios == [
        [(1, False), (0.8, False)],
        [(1.25, False), (1, False)],
        [(0.5 / 0.6, False), (1, False)],
    ]


def test_base_rate_thresholds_select_each_groups_base_rate(client):
    table = people(1).with_columns(score=pl.col("score") + pl.int_range(400) / 1e6)
    for group in make(client, "audits", body(table, score="score", threshold="base_rate", label="label"))[
        "result"
    ]["groups"].values():
        assert group["selection_rate"] == pytest.approx(group["base_rate"])


def test_an_undefined_figure_is_null_with_its_reason(client):
    audit = make(
        client, "audits", body([row | {"label": 0} for row in counted(a=(0, 9), b=(0, 9))], label="label")
    )
    group = audit["result"]["groups"]["a"]
    assert group["impact_ratio"] is group["false_negative_rate"] is group["intervals"]["impact_ratio"] is None
    assert "positive label" in group["undefined"]["false_negative_rate"]
    assert group["intervals"]["selection_rate"] == pytest.approx([0, 1 - 0.025 ** (1 / 9)])
    assert "undefined_figure" in codes(audit)


@pytest.mark.parametrize(
    ("yes", "no", "positive"),
    [("Yes", "no", None), (True, False, None), (1, -1, None), (">50K.", "<=50K", ">50K"), (2, 1, 2)],
)
def test_labels_as_users_write_them(client, yes, no, positive):
    table = people(2)
    rows = [
        row | {name: yes if row[name] else no for name in ("label", "decision")} for row in table.to_dicts()
    ]
    written = make(client, "audits", body(rows, label="label", positive=positive))["result"]
    assert written["groups"] == make(client, "audits", body(table, label="label"))["result"]["groups"]
    if positive:
        assert "Which value" in refusal(client.post("/v1/audits", json=body(rows, label="label")))


def test_two_audits_are_compared(client):
    before, after = (
        make(client, "audits", body(counted(a=(50, 50), b=(count, 100 - count)))) for count in (20, 45)
    )
    comparison = client.get(f"/v1/audits/{before['id']}/comparison", params={"after": after["id"]}).json()
    change = comparison["groups"]["b"]["impact_ratio"]
    assert [change["before"], change["after"], change["change"]] == pytest.approx([0.4, 0.9, 0.5])
    assert comparison["indices"]["independence"]["change"] == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"score": "score"}, "needs a threshold"),
        ({"prediction": "score"}, "give score and threshold"),
        ({"group_by": ["aera"]}, "nearest: 'area'"),
        ({"groups": ["east"]}, "At least 2 groups"),
        ({"weight": "score"}, "weight of 0 or more"),
        ({"positive": "maybe"}, "No row has the positive value"),
    ],
)
def test_bad_input_names_its_cause(client, changes, cause):
    assert cause in refusal(client.post("/v1/audits", json=body(people(0), **changes)))
