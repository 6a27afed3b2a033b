"""Cells whose stored value is not what they mean: errors, durations, dates as numbers, and cubes."""

import json
from datetime import date, datetime

import polars as pl
import pyreadstat
import pytest

from evenhand.app.errors import InvalidInput
from evenhand.models.tables.typing.profile import READINGS


@pytest.fixture
def written(shelf, tmp_path):
    def read(writer, display, values):
        writer(
            pl.DataFrame({"x": values}, {"x": pl.Float64}),
            path := tmp_path / "file",
            variable_format={"x": display},
        )
        frame, codes = shelf.read(path)
        return frame["x"].to_list(), codes

    return read


DAYS_FROM_1960 = (date(2020, 4, 1) - date(1960, 1, 1)).days
SPSS_SECONDS = (date(2020, 4, 1) - date(1582, 10, 14)).days * 86400
APRIL, NOON = date(2020, 4, 1), datetime(2020, 4, 1, 12)


@pytest.mark.parametrize(
    ("kind", "display", "value", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", DAYS_FROM_1960, APRIL),
        ("dta", "%tm", 60 * 12 + 3, APRIL),
        ("dta", "%tm", -1, date(1959, 12, 1)),
        ("dta", "%tq", 60 * 4 + 1, APRIL),
        ("dta", "%th", 60 * 2 + 1, date(2020, 7, 1)),
        ("dta", "%tw", 60 * 52 + 13, APRIL),
        ("dta", "%ty", 2020, 2020),
        ("dta", "%tcDDmonCCYY_HH:MM", (DAYS_FROM_1960 + 0.5) * 86400e3, NOON),
        ("dta", "%tC", (DAYS_FROM_1960 + 0.5) * 86400e3 + 27e3, NOON),
        ("sav", "MOYR8", SPSS_SECONDS, APRIL),
        ("sav", "QYR8", SPSS_SECONDS, APRIL),
        ("sav", "DATETIME20", SPSS_SECONDS + 43200, NOON),
        ("sav", "TIME8", 90000, "25:00:00"),
        ("xport", "MONYY7.", DAYS_FROM_1960, APRIL),
        ("xport", "DATETIME19.", (DAYS_FROM_1960 + 0.5) * 86400, NOON),
        ("xport", "TIME8.", 90061, "25:01:01"),
        ("xport", "DOLLAR8.", 90061, 90061),
    ],
)
def test_a_display_format_says_what_a_number_counts(written, kind, display, value, expected):
    assert written(getattr(pyreadstat, f"write_{kind}"), display, [value])[0] == [expected]


def test_one_far_date_is_missing_and_the_rest_are_read(written):
    values, codes = written(pyreadstat.write_dta, "%td", [DAYS_FROM_1960, 9_999_999, 1e300])
    assert (values, codes) == ([APRIL, None, None], {"date_out_of_range"})


def test_the_shared_files(shelf, shared):
    def read(name):
        return shelf.read(shared / "inputs" / "files" / name)

    errors, codes = read("errors.ods")
    assert errors.to_series(1).to_list()[:2] == [5, None] and "not_finite" in codes
    assert read("rounded.ods")[0].row(0)[1:] == (7.6, 0.5)
    assert read("hours.xls")[0]["hours"].to_list()[:2] == ["20:00:00", "37:30:00"]
    assert read("float-ids.dta")[0].row(2) == (123456792, 0.3)


CUBE = {
    "version": "2.0",
    "class": "dataset",
    "id": ["sex", "age"],
    "size": [2, 3],
    "dimension": {
        "age": {
            "category": {"index": {"O": 2, "Y": 0, "M": 1}, "label": {"O": "65+", "Y": "0-14", "M": "15-64"}}
        },
        "sex": {"category": {"index": ["F", "M"]}},
    },
    "value": [1, 2, 3, 4, None, 6],
}
ROWS = [
    ("F", "0-14", 1),
    ("F", "15-64", 2),
    ("F", "65+", 3),
    ("M", "0-14", 4),
    ("M", "15-64", None),
    ("M", "65+", 6),
]


def test_json_stat_is_a_row_for_each_cell(shelf):
    first = {
        "dimension": CUBE["dimension"] | {"id": CUBE["id"], "size": CUBE["size"]},
        "value": CUBE["value"],
    }
    for cube in (CUBE, {"dataset": first}, CUBE | {"value": {"0": 1, "1": 2, "2": 3, "3": 4, "5": 6}}):
        frame, _ = shelf.read(json.dumps(cube))
        assert (frame.columns, frame.rows()) == (["sex", "age", "value"], ROWS)
    assert shelf.read(json.dumps(CUBE | {"status": {"4": "c"}}))[0]["status"].to_list()[3:] == [
        None,
        "c",
        None,
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"value": [1, 2]}, "2 values for 6 cells"),
        ({"size": [3, 2]}, "`size` is"),
        ({"id": ["x"]}, "missing"),
    ],
)
def test_a_damaged_cube_is_refused(shelf, change, cause):
    with pytest.raises(InvalidInput, match=cause):
        shelf.read(json.dumps(CUBE | change))


def test_a_column_is_typed_alike_alone_and_among_many(shelf):
    columns = [
        ["1,234", "7"],
        ["1.5", "-"],
        ["12%", "3.5%"],
        ["13/01/2024", ""],
        ["007", "8"],
        ["a", " b"],
        ["true", "False"],
    ]
    whole, _ = shelf.read([[f"c{at}" for at in range(len(columns))], *zip(*columns, strict=True)])
    assert whole.rows() == [
        (1234, 1.5, 12, date(2024, 1, 13), "007", "a", True),
        (7, None, 3.5, None, "8", "b", False),
    ]


def test_the_calls_that_read_numbers_do_not_grow_with_a_tables_width(shelf, monkeypatch):
    calls, reading = [], READINGS["point integer"]
    monkeypatch.setitem(READINGS, "point integer", lambda text: calls.append(text) or reading(text))
    counts = []
    for width in (4, 40):
        calls.clear()
        shelf.put(
            [
                [f"c{at}" for at in range(width)],
                *([f"{row},{at:03}" for at in range(width)] for row in (1, 2)),
            ]
        )
        counts.append(len(calls))
    assert counts[0] == counts[1] > 0
