"""Rows through a stored map."""

import io
import json

import numpy as np
import polars as pl
import pytest

from tests.harness import codes, make, refusal, upload
from tests.repairs import (
    GROUPS,
    bell_request,
    column,
    post_projection,
    project,
    sample_tv,
    small_request,
    transition_of,
)

SUPPORT = np.array([10, 20, 30, 40])


@pytest.fixture(scope="module")
def total(client):
    return make(client, "repair-maps", small_request(parity={"per_bin": 0}))


def people(copies=1):
    """Rows with exactly the groups' distributions."""
    scores = [(name, int(score)) for name, counts in GROUPS.items() for score in np.repeat(SUPPORT, counts)]
    return [{"id": at, "group": name, "score": score} for at, (name, score) in enumerate(scores * copies)]


def in_a(projection):
    return np.array(column(projection, "group")) == "a"


@pytest.mark.parametrize("options", [{}, {"seed": 0}, {"key": "id"}])
def test_sampling_brings_the_groups_together(client, total, options):
    rows = people(10)
    projection = project(client, total, rows, **options)
    assert [row | {"score": 0} for row in projection["rows"]] == [row | {"score": 0} for row in rows]
    assert sample_tv(column(projection), in_a(projection)) < 0.03
    assert projection["report"]["drift"] == pytest.approx(0, abs=1e-12)
    assert projection["warnings"] == []


def test_split_gives_the_transition_and_exact_parity(client, total):
    projection = project(client, total, people(), mode="split")
    weights = column(projection, "_weight")
    assert np.bincount(column(projection, "_row"), weights) == pytest.approx(np.ones(2000))
    assert column(projection, "_row") == column(projection, "id")
    assert sample_tv(column(projection), in_a(projection), weights) < 1e-8
    assert projection["report"]["rows_out"] == len(weights)


def test_mean_is_the_expected_value_and_warns(client, total):
    projection = project(client, total, [{"score": value} for value in (10, 20, 30, 40)], mode="mean")
    assert column(projection) == pytest.approx(transition_of(client, total) @ SUPPORT)
    assert "parity_not_guaranteed" in codes(projection)


def test_a_value_between_points_is_shared_between_them(client, total):
    expected = np.array([0.75, 0.25, 0, 0]) @ transition_of(client, total)
    split = project(client, total, [{"score": 12.5}], mode="split")
    shares = [sum(row["_weight"] for row in split["rows"] if row["score"] == value) for value in SUPPORT]
    assert shares == pytest.approx(expected, abs=1e-9)
    assert split["report"]["rows_out"] == len(split["rows"])
    assert column(project(client, total, [{"score": 12.5}], mode="mean")) == pytest.approx(
        [expected @ SUPPORT]
    )
    drawn = np.array(column(project(client, total, [{"score": 12.5}] * 20_000, seed=1)))
    assert [np.mean(drawn == value) for value in SUPPORT] == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("mode", ["sample", "split", "mean"])
def test_missing_values_pass_through_and_outliers_go_to_the_ends(client, total, mode):
    odd = [{"id": 0, "score": -5}, {"id": 1, "score": None}, {"id": 2, "score": 1e6}, {"id": 3}]
    ends = [odd[0] | {"score": 10}, odd[1], odd[2] | {"score": 40}, odd[3]]
    projection = project(client, total, odd, mode=mode, key="id")
    assert projection["rows"] == project(client, total, ends, mode=mode, key="id")["rows"]
    assert [row["score"] for row in projection["rows"] if row["id"] % 2] == [None, None]
    assert (projection["report"]["missing"], projection["report"]["out_of_range"]) == (2, 2)
    assert {"missing_values", "out_of_range"} <= codes(projection)
    assert project(client, total, [{"score": None}], mode=mode)["rows"][0]["score"] is None


def test_a_keyed_draw_is_the_same_alone_in_any_order_and_from_a_file(client, total):
    keys = [*range(20), *(f"person-{at}" for at in range(20)), "00123", "12e3", "1.50", 2**70]
    rows = [{"id": key, "score": 20 + at % 3} for at, key in enumerate(keys)]
    together = column(project(client, total, rows, key="id", seed=3))
    assert len(set(together)) > 1
    assert together == [column(project(client, total, [row], key="id", seed=3))[0] for row in rows]
    assert together == column(project(client, total, rows[::-1], key="id", seed=3))[::-1]
    file = upload(client, "id,score\n" + "".join(f"{row['id']},{row['score']}\n" for row in rows))
    assert together == column(project(client, total, file, key="id", seed=3))
    assert together != column(project(client, total, rows, key="id", seed=4))


def test_a_seed_repeats_and_no_seed_is_fresh(client, total):
    rows = people()
    seeded = column(project(client, total, rows, seed=0))
    assert seeded == column(project(client, total, rows, seed=0))
    assert seeded[:500] == column(project(client, total, rows[:500], seed=0))
    assert column(project(client, total, rows)) != column(project(client, total, rows))
    assert len({column(project(client, total, [{"score": 10}]))[0] for _ in range(60)}) > 1
    assert codes(project(client, total, rows[:1], seed=0)) == {"tiny_seeded_batch"}


def test_maps_of_different_features_draw_independently(client, total):
    other = make(client, "repair-maps", small_request(features=[{"name": "grade"}], parity={"per_bin": 0}))
    rows = [{"id": at, "score": 10, "grade": 10} for at in range(5000)]
    twice = project(client, other, project(client, total, rows, key="id")["rows"], key="id")
    assert abs(np.corrcoef(column(twice), column(twice, "grade"))[0, 1]) < 0.05


def test_other_columns_come_back_exactly(client, total):
    row = {"zip": "00123", "n": "5", "score": 20, "note": "NA", "big": 2**70, "tags": [{"a": 1}], "on": True}
    (repaired,) = project(client, total, [row])["rows"]
    assert list(repaired) == list(row)
    assert repaired | {"score": 20} == row
    assert isinstance(repaired["score"], int)


def test_every_output_format_holds_the_same_rows(client, total):
    lines = "".join(f"{at:06},{SUPPORT[at % 4]},2024-01-{1 + at % 28:02}\n" for at in range(70_000))
    file = upload(client, f"code,Score,day\n{lines}")
    as_json = project(client, total, file, seed=5)
    as_csv = post_projection(client, total, file, "text/csv", seed=5)
    as_parquet = post_projection(client, total, file, "application/vnd.apache.parquet", seed=5)
    saved = project(client, total, file, seed=5, save_as="repaired")["dataset"]
    expected = pl.DataFrame(as_json["rows"])
    assert expected["code"].to_list() == [f"{at:06}" for at in range(70_000)]
    assert pl.read_csv(as_csv.content, schema=expected.schema).equals(expected)
    assert pl.read_parquet(io.BytesIO(as_parquet.content)).cast({"day": pl.String}).equals(expected)
    assert client.get(f"/v1/datasets/{saved['id']}/rows", headers={"Accept": "text/csv"}).text == as_csv.text
    assert json.loads(as_csv.headers["Evenhand-Report"]) == as_json["report"]
    assert codes({"warnings": json.loads(as_csv.headers["Evenhand-Warnings"])}) == {"drift"}
    inline = [{"score": value} for value in SUPPORT.tolist()] * 17_500
    assert column(project(client, total, inline, seed=5)) == expected["Score"].to_list()


def test_csv_is_safe_to_open_in_a_spreadsheet(client, total):
    cells = ["=1+1", "+cmd|x", "@SUM(A1)", "-2+3", " =2", "\tx", "-5", "plain"]
    rows = [{"score": 10, "=name": cell, "^.*$": -1.5} for cell in cells]
    table = pl.read_csv(post_projection(client, total, rows, "text/csv").content, infer_schema=False)
    assert table.columns == ["score", "'=name", "^.*$"]
    assert table["'=name"].to_list() == [f"'{cell}" for cell in cells[:6]] + cells[6:]
    assert set(table["^.*$"]) == {"-1.5"}


def test_drift_is_flagged_only_beyond_chance(client, total):
    generator = np.random.default_rng(0)

    def drawn(mass, count):
        return project(
            client, total, [{"score": int(value)} for value in generator.choice(SUPPORT, count, p=mass)]
        )

    assert not any(drawn([0.35, 0.3, 0.225, 0.125], count)["warnings"] for count in (1, 5, 50, 5000))
    shifted = drawn([0.15, 0.3, 0.225, 0.325], 5000)
    assert shifted["report"]["drift"] == pytest.approx(0.2, abs=0.02)
    assert codes(shifted) == {"drift"}


def test_a_split_that_would_be_too_large_is_refused(client):
    wide = make(client, "repair-maps", bell_request(200, epsilon=1))
    for value in (100, 100.5):
        response = post_projection(client, wide, [{"score": value}] * 6000, mode="split")
        assert "more than 1,000,000" in refusal(response, 413)


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ([{"scores": 10}], {}, "no column 'score'. The nearest: 'scores'"),
        ([{"score": 10}, {"score": "high"}], {}, "row 2 has 'high'"),
        ([{"score": 10, "id": 1}, {"score": 10}], {"key": "id"}, "Row 2 has no key"),
        ([{"score": 10}], {"key": "score"}, "must identify a person"),
        ([{"score": 10, "_weight": 2}], {"mode": "split"}, "'_weight'"),
        ([{"score": 10, "sex": "f"}], {"group_by": ["sex"]}, "group-blind"),
        ([], {}, "no rows"),
    ],
)
def test_bad_rows_are_refused(client, total, rows, options, cause):
    assert cause in refusal(post_projection(client, total, rows, "text/csv", **options))


def test_few_keys_for_many_rows_warns(client, total):
    assert codes(project(client, total, people(), key="group")) == {"repeated_keys"}
