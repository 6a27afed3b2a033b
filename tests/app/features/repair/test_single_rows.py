"""The short cut for one row gives just what the general path does."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic_core import to_jsonable_python

from evenhand.app.features.repair.model.repair_map import RepairMap
from evenhand.app.features.repair.prepare import prepare_map
from evenhand.app.features.repair.projection.batches import BatchReader
from evenhand.app.features.repair.projection.first_pass import survey
from evenhand.app.features.repair.projection.modes import choose_editor
from evenhand.app.features.repair.projection.single_row import project_single_row
from evenhand.app.features.repair.request import MapRequest, ProjectionRequest
from evenhand.app.features.repair.run import run_map
from evenhand.app.tables.edits import edited_rows
from evenhand.app.tables.table import Tables
from evenhand.solvers.base import no_progress
from tests.repairs import small_request

NUMBERS = st.integers(5, 45) | st.floats(5, 45) | st.sampled_from([10, 20.0, 30, 40, "20", None, True])
LABELS = ["Under 20", "20 to 29", "30 to 39", "40 and over"]
KEYS = (
    st.integers(-(2**64), 2**64)
    | st.integers().map(str)
    | st.text(max_size=4)
    | st.sampled_from(["007", "-0"])
)
CASES = {
    "points": ({}, [10, 20, 30, 40], NUMBERS),
    "fractions": ({}, [10.5, 20, 30, 40], NUMBERS),
    "capped points": ({"max_shift": 20}, [10, 20, 30, 40], NUMBERS),
    "bins": ({"bins": [15, 25]}, [10, 20, 30.5, 40], NUMBERS),
    "capped bands": ({"max_shift": 22}, LABELS, NUMBERS | st.sampled_from(LABELS)),
    "codes": ({"levels": [10, 20, 30, 40]}, [10, 20, 30, 40], NUMBERS),
    "categories": ({}, list("abcd"), st.sampled_from(["a", "B", " c", "d", "e", "", 1])),
}


def tables():
    return Tables(None, print)


@pytest.mark.parametrize("case", CASES)
def test_one_row_is_repaired_as_by_the_general_path(case):
    feature, support, values = CASES[case]
    body = small_request(
        features=[{"name": "score"} | feature], marginals={"support": support}, parity={"max_tv": 0.1}
    )
    inputs = prepare_map(MapRequest.model_validate(body), tables()).inputs
    repair_map, taken = RepairMap.from_bundle(run_map(inputs, no_progress).model), []

    @settings(max_examples=60)
    @given(values, KEYS, st.sampled_from([{"key": "id"}, {"key": "id", "seed": 3}, {"seed": 2}]))
    def compare(value, key, options):
        request = ProjectionRequest(data={"rows": [{"id": key, "score": value, "other": [1]}]}, **options)
        if (quick := project_single_row(repair_map, request)) is None:
            return
        taken.append(value)
        opened = tables()
        table = opened.open(request.data)
        reader = BatchReader(repair_map, table, request)
        report, warnings = survey(repair_map, table, reader, request, 1)
        rows = edited_rows(table, reader.columns, choose_editor(repair_map, table, reader, request, True))
        assert repr(quick["rows"]) == repr(rows)
        assert quick["warnings"] == opened.warnings + warnings
        ours, theirs = to_jsonable_python(quick["report"]), to_jsonable_python(report)
        assert ours.pop("expected_tv") == theirs.pop("expected_tv")
        assert ours == pytest.approx(theirs)

    compare()
    assert len(taken) >= 5
