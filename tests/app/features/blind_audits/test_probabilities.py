import numpy as np
import polars as pl
import pytest

from tests.harness import codes, make, refusal, upload

COLUMNS = {name: f"p_{name}" for name in ("white", "black", "hispanic", "other")}


def test_compas_by_surname_probabilities(client, shared):
    rows = pl.read_csv(shared / "data" / "compas-proxy.csv")
    body = {
        "data": upload(client, rows.drop("race").write_csv()),
        "probabilities": COLUMNS,
        "reference": "white",
    }
    body |= {"score": "decile_score", "threshold": 5, "favourable": "negative"}
    audit = make(client, "blind-audits", body | {"instrument": True})
    black = audit["result"]["groups"]["black"]
    assert black["impact_ratio"] == pytest.approx(0.632, abs=0.05)
    assert black["intervals"]["impact_ratio"][0] < 0.632 < black["intervals"]["impact_ratio"][1]
    assert audit["result"]["verdict"] == "below"
    assert audit["result"]["bisg"]["groups"]["black"]["impact_ratio"] == pytest.approx(0.89, abs=0.01)
    assert "missing_probabilities" in codes(audit)

    weighted = make(client, "blind-audits", body)["result"]
    assert weighted["verdict"] == "cannot_tell"
    assert weighted["groups"]["black"]["intervals"]["impact_ratio"][0] < 0.632


def asked(figures, **more):
    rows = [{"a": a, "b": b, "c": c, "hired": at % 3 == 0} for at, (a, b, c) in enumerate(figures)]
    return {
        "data": {"rows": rows},
        "probabilities": {name: name for name in "abc"},
        "prediction": "hired",
    } | more


def test_weighting_is_the_weighted_mean_in_any_unit_and_with_blanks(client):
    figures = np.random.default_rng(0).dirichlet([1, 1, 1], 300)
    expected = figures[::3].sum(axis=0) / figures.sum(axis=0)
    written = (100 * figures).tolist()
    written[5][1] = None
    for body in (asked(figures.tolist()), asked(written)):
        result = make(client, "blind-audits", body)["result"]
        for groups in (result["groups"], result["bisg"]["groups"]):
            assert [group["selection_rate"] for group in groups.values()] == pytest.approx(expected)
    result = make(client, "blind-audits", asked([*written, *[[None] * 3] * 100]))["result"]
    assert result["census"]["tables"][0]["matched"] == 0.75


def test_probabilities_that_say_nothing_give_a_wide_interval(client):
    figures = np.random.default_rng(1).dirichlet([9000, 9000, 9000], 3000).tolist()
    audit = make(client, "blind-audits", asked(figures, instrument=True))
    assert audit["result"]["verdict"] == "cannot_tell"
    assert audit["result"]["lowest_ratio"]["interval"][0] < 0.1
    assert "weak_instrument" in codes(audit)


def test_neither_guessed_groups_nor_refused_blanks_get_an_all_clear(client):
    figures = np.random.default_rng(2).dirichlet([0.2, 0.2, 0.2], 6000)
    even = asked(figures.tolist(), instrument=True, min_impact_ratio=0.7)
    blanks = [{"a": None, "b": None, "c": None, "hired": False}] * 1500
    bodies = [
        even,
        even | {"data": asked(np.eye(3)[figures.argmax(axis=1)].tolist())["data"]},
        even | {"data": {"rows": even["data"]["rows"] + blanks}},
    ]
    audits = [make(client, "blind-audits", body) for body in bodies]
    assert [audit["result"]["verdict"] for audit in audits] == ["meets", "cannot_tell", "cannot_tell"]
    assert "guessed_groups" in codes(audits[1])
    assert "unplaced_differ" in codes(audits[2])


@pytest.mark.parametrize(
    ("row", "more", "said"),
    [
        ([0.2, 0.2, 0.2], {}, "row 3 adds up to 0.6"),
        ([0.9, 0.9, None], {}, "row 3 adds up to 1.8"),
        ([0, 0, 0], {}, "row 3 adds up to 0"),
        ([1.2, -0.2, 0], {}, "row 3 has a negative"),
        ([1, 0, "many"], {}, "row 3 has 'many'"),
        ([1, 0, 0], {"census_id": "x"}, "exactly one of census_id and probabilities"),
        ([1, 0, 0], {"probabilities": {"a": "a", "b": "a"}}, "twice"),
    ],
)
def test_what_is_no_probability_is_refused(client, row, more, said):
    good = [[0.5, 0.3, 0.2]] * 2
    assert said in refusal(client.post("/v1/blind-audits", json=asked([*good, row, *good, row], **more)))
