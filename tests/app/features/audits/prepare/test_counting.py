"""Inputs as users write them, and tables that come in many batches."""

import numpy as np
import polars as pl
import pytest

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.prepare.counting import prepare
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.tables.table import InlineTable
from tests.harness import codes, make, refusal, upload


def decided(yes, no, **groups):
    """Ten rows a group, with so many selected."""
    return [{"g": name, "p": yes if at < count else no} for name, count in groups.items() for at in range(10)]


def audit(client, rows, **changes):
    data = {"rows": rows} if isinstance(rows, list) else rows
    return make(client, "audits", {"data": data, "group_by": ["g"], "prediction": "p"} | changes)


def rates(resource):
    return {name: group["selection_rate"] for name, group in resource["result"]["groups"].items()}


@pytest.mark.parametrize("is_uploaded", [False, True])
@pytest.mark.parametrize("names", [("1.1", "1.10", "1.2"), ("APAC", "EMEA", "NA")])
def test_groups_are_told_apart_as_they_were_written(client, names, is_uploaded):
    rows = decided(1, 0, **dict(zip(names, (8, 2, 5), strict=True)))
    found = audit(client, upload(client, pl.DataFrame(rows).write_csv()) if is_uploaded else rows)
    assert rates(found) == dict(zip(names, (0.8, 0.2, 0.5), strict=True))


def test_a_batch_with_no_approval_is_audited_but_a_typo_is_not(client):
    found = audit(client, decided("approved", "denied", a=0, b=0), positive="approved")
    assert (rates(found), found["result"]["indices"]["disparate_impact"]) == ({"a": 0, "b": 0}, None)
    assert {"no_positive_value", "undefined_figure"} <= codes(found)
    assert not any("null" in notice["message"].lower() for notice in found["warnings"])
    assert "Nobody is selected" in client.get(f"/audits/{found['id']}").text
    typo = {"data": {"rows": decided("approved", "denied", a=1, b=0)}, "positive": "aproved"}
    assert "No row has" in refusal(
        client.post("/v1/audits", json=typo | {"group_by": ["g"], "prediction": "p"})
    )


def test_a_tick_or_a_blank(client):
    rows = decided("X", None, a=8, b=2)
    found = audit(client, rows, positive="X")
    assert rates(found) == {"a": 0.8, "b": 0.2} and "blank_means_no" in codes(found)
    assert rates(audit(client, rows, positive="X", blank_prediction="unknown")) == {"a": 1, "b": 1}
    rows[0]["p"] = "declined"
    assert rates(audit(client, rows, positive="X", blank_prediction="negative")) == {"a": 0.7, "b": 0.2}


@pytest.mark.parametrize(
    ("threshold", "selected", "warned"),
    [
        ({"percentile": 0.9}, [49, 49], {"percentile_as_fraction"}),
        ({"percentile": 90}, [5, 5], set()),
        ({"top": 6}, [3, 3], set()),
        ("top 5", [3, 3], {"tied_at_cut"}),
    ],
)
def test_thresholds(client, threshold, selected, warned):
    rows = [{"g": name, "s": score} for name in "ab" for score in range(50)]
    found = audit(client, rows, prediction=None, score="s", threshold=threshold)
    assert [group["selected"] for group in found["result"]["groups"].values()] == selected
    assert codes(found) == warned | {"no_label"}


class Batched(InlineTable):
    """Stands in for the tables of a request too."""

    def __init__(self, frame, size):
        super().__init__([dict.fromkeys(frame.columns)], "data", [])
        self.frame, self.size, self.row_count, self.batches_read = frame, size, frame.height, 0

    def open(self, _):
        return self

    def batches(self, columns=None, labels=()):
        for batch in self.frame.select(columns).iter_slices(self.size):
            self.batches_read += 1
            yield batch


def many(count=30_000):
    random = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "sex": random.choice(["f", "F", "m", None], count).tolist(),
            "area": np.sort(random.integers(0, 3, count)),
            "job": random.choice(["a", "b", None], count).tolist(),
            "label": random.choice(["yes", "no", None], count).tolist(),
            "score": pl.Series(random.standard_normal(count)).scatter(range(0, count, 50), None),
            "people": random.integers(0, 4, count),
            "id": np.arange(count),
        }
    )


@pytest.mark.parametrize("threshold", ["median", "base_rate", {"top": 123}])
def test_batches_change_nothing(threshold):
    settings = {"group_by": ["sex", "area"], "within": ["job"], "score": "score", "label": "label"}
    request = AuditRequest(
        data={"rows": []}, threshold=threshold, weight="people", weight_kind="count", **settings
    )
    whole, parts = (prepare(request, Batched(many(), size)) for size in (30_000, 7_001))
    assert (parts.inputs.meta, parts.warnings) == (whole.inputs.meta, whole.warnings)
    for name, counts in whole.inputs.arrays.items():
        assert np.array_equal(parts.inputs.arrays[name], counts)
    scored = many().drop_nulls("score")
    assert parts.inputs.meta["median"] == np.median(
        np.repeat(scored["score"].to_numpy(), scored["people"].to_numpy())
    )


@pytest.mark.parametrize("changes", [{"group_by": ["id"]}, {"group_by": ["sex", "id"]}])
def test_an_identifier_is_refused_from_its_first_batch(changes):
    table = Batched(many(), 15_000)
    with pytest.raises(InvalidInput, match="past the limit of 500"):
        prepare(AuditRequest(data={"rows": []}, prediction="label", **changes), table)
    assert table.batches_read == 1
