"""A model gives the same from its route, from its file, and one row at a time."""

import pickle
from datetime import date
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from evenhand.client import Applied, Problem
from evenhand.models.tables import memory
from tests.harness import upload
from tests.models.zoo import PEOPLE, ROW_MODELS, assert_same_summary

ROWS = st.lists(
    st.fixed_dictionaries(
        {
            "id": st.integers(-5, 2**40) | st.sampled_from(["a17", "007", "März", "12"]),
            "age": st.integers(10, 90) | st.none(),
            "area": st.sampled_from(["east", "north", "south", "west", "West ", None] * 3 + ["moon"]),
            "grade": st.integers(1, 4) | st.sampled_from([2.5, 9, None]),
            "score": st.floats(-4, 4) | st.integers(-2, 2).map(float) | st.none(),
            "group": st.sampled_from(["a", "b", "B", None]),
            "note": st.sampled_from(["=1+1", "1.10", None]),
        }
    ),
    min_size=1,
    max_size=6,
)


def outcome(apply, *arguments, **options):
    try:
        return apply(*arguments, **options)
    except Problem as problem:
        return problem.status, problem.code, problem.detail, problem.errors


@pytest.mark.parametrize("name", ROW_MODELS)
def test_the_route_the_file_and_one_row_at_a_time_agree(client, zoo, name):
    made, model, needed = zoo[name]
    action = {"repair-maps": "projections", "decision-rules": "decisions", "postprocessors": "scores"}
    answered = []

    def route(rows, **options):
        body = {"data": {"rows": rows}, **options}
        answer = client.post(f"/v1/{made.kind}/{made.id}/{action[made.kind]}", json=body)
        if answer.is_error:
            raise Problem(answer.json())
        return Applied(**answer.json())

    @settings(max_examples=25, phases=[Phase.generate])
    @given(ROWS, st.booleans(), st.sampled_from(["sample", "sample", "split", "mean"]))
    def compare(rows, keeps_original, mode):
        options = needed | {"keep_original": keeps_original} | ({"mode": mode} if "map" in name else {})
        served, local = outcome(route, rows, **options), outcome(model.apply, rows, **options)
        assert local == served
        if isinstance(served, Applied):
            answered.append(rows)
            alone = [row for one in rows for row in model.apply([one], **options).rows]
            # A mean or a weight is a matrix product, which rounds differently alone.
            same = partial(pytest.approx, abs=0 if options.get("mode", "sample") == "sample" else 1e-12)
            assert [row | {"_row": 0} for row in alone] == [same(row | {"_row": 0}) for row in served.rows]

    compare()
    assert len(answered) >= 5


@pytest.mark.parametrize("name", ROW_MODELS)
def test_frames_come_back_as_from_the_server_in_any_batches(remote, zoo, name, monkeypatch):
    made, model, options = zoo[name]
    frame = PEOPLE.with_columns(
        PEOPLE["score"].cast(pl.Float32).scatter(3, None),
        pl.col("grade").cast(pl.Int8),
        pl.col("area").cast(pl.Categorical),
    )
    options = options | {"keep_original": True}
    served = remote.apply(made, frame, **options)
    monkeypatch.setattr(memory, "BATCH_ROWS", 400)
    local = pickle.loads(pickle.dumps(model)).apply(frame, **options)
    assert_frame_equal(local.rows, served.rows, check_exact=True)
    assert_same_summary(local, served)

    indexed = frame.to_pandas().set_axis(np.arange(len(frame))[::-1] // 2)
    before = indexed.copy()
    pd.testing.assert_frame_equal(
        model.apply(indexed, **options).rows, remote.apply(made, indexed, **options).rows, check_exact=True
    )
    pd.testing.assert_frame_equal(indexed, before)


def test_text_is_typed_as_by_the_server_and_other_values_are_untouched(remote, zoo):
    made, model, options = zoo["capped map"]
    text = pl.DataFrame({"ID": ["1", "2", "3"], "Score ": ["0,5", "?", " 1,25"], "grade": ["1", "2", "NA"]})
    local, served = model.apply(text, **options), remote.apply(made, text, **options)
    assert_frame_equal(local.rows, served.rows)
    assert local.report == served.report and local.report["missing"] == 2

    row = {
        "id": np.int64(4),
        "score": Decimal("0.5"),
        "grade": 2,
        "paid": Decimal("0.10"),
        "on": date(2020, 1, 2),
    }
    plain = model.apply({"id": 4, "score": 0.5, "grade": 2}, **options).rows
    assert model.apply(row, **options).rows == remote.apply(made, row, **options).rows == row | plain


def test_a_file_gives_what_it_would_once_uploaded(remote, zoo, tmp_path):
    made, model, options = zoo["categorical map"]
    source = tmp_path / "in.csv"
    source.write_text("\ufeffid; area;note\n 7; east;=1+1\n8; ?;b\n9; south;1.10\n\n")
    local, served = model.apply(source, **options), remote.apply(made, source, **options)
    assert_frame_equal(local.rows, served.rows)
    assert_same_summary(local, served)
    written = pl.read_csv(model.apply(source, to=tmp_path / "out.csv", **options).rows)
    assert written["note"].to_list() == ["'=1+1", "b", "1.10"]
    assert written["area"].to_list() == served.rows["area"].to_list()
    source.write_bytes(b"id,area\n1,\xe9\n")
    with pytest.raises(Problem, match="UTF-8 CSV"):
        model.apply(source, **options)


def test_the_original_is_kept_in_every_output_and_never_overwritten(client, remote, zoo):
    made, model, options = zoo["capped map"]
    options, path = options | {"keep_original": True}, f"/v1/repair-maps/{made.id}/projections"
    frame = PEOPLE.head(300).select("id", "score", "grade")
    expected = model.apply(frame, **options).rows
    assert expected.columns == [*frame.columns, "score_original", "grade_original"]
    assert expected["grade_original"].equals(frame["grade"]) and not expected["grade"].equals(frame["grade"])
    data = upload(client, frame.write_csv())
    as_uploaded = client.post(path, json={"data": data, "as_uploaded": True, **options})
    assert_frame_equal(pl.read_csv(as_uploaded.content), expected)
    assert_frame_equal(remote.rows(remote.apply(made, data, save_as="Kept", **options).rows), expected)
    with pytest.raises(Problem, match="already has 'score_original'"):
        model.apply(expected, **options)


@pytest.mark.parametrize("name", ["rule", "scorer"])
def test_every_kind_saves_its_rows(remote, zoo, name):
    made, model, _ = zoo[name]
    saved = remote.apply(made, PEOPLE.head(50), save_as="Saved")
    assert saved.rows["name"] == "Saved" and saved.report["row_count"] == 50
    assert_frame_equal(remote.rows(saved.rows), model.apply(PEOPLE.head(50)).rows)


def test_a_forecaster_predicts_as_on_the_server(remote):
    noise = np.random.default_rng(0).normal(size=60)
    panel = pl.DataFrame({"who": np.repeat(list("abcde"), 12), "year": np.tile(np.arange(2000, 2012), 5)})
    panel = panel.with_columns(wage=20 + noise.cumsum())
    made = remote.forecast(panel, time="year", value="wage", trajectory="who", horizon=2)
    model = remote.download_model(made)
    assert model.apply(panel.to_dicts(), horizon=3) == remote.apply(made, panel.to_dicts(), horizon=3)
    served = remote.apply(made, panel).rows
    assert_frame_equal(model.apply(panel).rows, served)
    assert_frame_equal(remote.rows(remote.apply(made, panel, save_as="Ahead").rows), served)


@pytest.mark.parametrize(
    "options",
    [{"seed": 1.5}, {"seed": 2**64}, {"mode": "median"}, {"key": 3}, {"horizon": 2}, {"group_by": "a"}],
)
def test_a_bad_option_is_refused_by_name_as_on_the_server(remote, zoo, options):
    made, model, _ = zoo["group-aware map"]
    local, served = (
        outcome(model.apply, PEOPLE[:2], **options),
        outcome(remote.apply, made, PEOPLE[:2], **options),
    )
    assert local[:2] == served[:2] and local[3][0]["field"] == served[3][0]["field"] == next(iter(options))


def test_few_keys_are_noticed_across_batches(zoo, monkeypatch):
    monkeypatch.setattr(memory, "BATCH_ROWS", 10)
    applied = zoo["categorical map"][1].apply(PEOPLE.head(400).with_columns(pl.col("id") % 7), key="id")
    assert "400 rows share 7 keys" in applied.warnings[0]["message"]
