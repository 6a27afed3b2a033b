"""The short cut for one row gives just what the general path does."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.app.features.repair.prepare import prepare_map
from evenhand.app.features.repair.request import MapRequest
from evenhand.app.features.repair.run import run_map
from evenhand.app.tables.table import Tables
from evenhand.models.maps.projection import Projection
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.maps.single_row import project_row
from evenhand.models.model import Options, edited_rows
from evenhand.models.tables.memory import MemoryTable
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
        row, options = {"id": key, "score": value, "other": [1]}, Options(**options, mixes_types=True)
        if (quick := project_row(repair_map, row, options)) is None:
            return
        taken.append(value)
        projection = Projection(repair_map, MemoryTable([row], list(row), 1, "data", raised := []), options)
        summary = projection.summarise(projection.first_pass())
        assert repr([quick[0]]) == repr(edited_rows([row], [projection.second_pass()]))
        assert quick[1].warnings == raised + summary.warnings
        assert quick[1].report.pop("expected_tv") == summary.report.pop("expected_tv")
        assert quick[1].report == pytest.approx(summary.report)

    compare()
    assert len(taken) >= 5
