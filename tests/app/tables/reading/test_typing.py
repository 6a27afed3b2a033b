import json
from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.models.tables.inline import label_column, typed_columns
from evenhand.models.tables.typing.dates import likely_latest_year
from tests.uploads import read


def column(cells, **options):
    """The cells beside a column of numbers with points."""
    frame = pl.DataFrame({"n": [at + 0.5 for at in range(len(cells))], "x": cells})
    found = read(frame.write_csv(), **options)
    return found["x"], set(found.warnings)


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        (["Null", "Nan", "Nat", "Na", "Smith"], set()),
        (["NA", "ZA", "GB"], set()),
        (["NA", "EMEA", "APAC"], {"ambiguous_missing"}),
        (["20-11-05", "12-03-10", "30-09-12"], {"kept_as_text"}),
        (["12E3", "45E1", "1234"], {"kept_as_text"}),
        (["1,2", "3,4", "5"], {"kept_as_text"}),
        (["1", "2", "X"], set()),
    ],
)
def test_codes_and_words_stay_as_written(cells, codes):
    assert column(cells) == (cells, codes)


@pytest.mark.parametrize(
    ("cells", "values", "code"),
    [
        (["250.00", "250.0"], [250, 250], "spellings_merged"),
        (["Female", "NA", "Male"], ["Female", None, "Male"], "ambiguous_missing"),
        (["F", "NA", "M"], ["F", None, "M"], "ambiguous_missing"),
        (["2", "None", "1"], [2, None, 1], "ambiguous_missing"),
        (["1200", "x", "F"], [1200, None, None], "ambiguous_missing"),
        (["31.4 u", ": c", ":", "7 bd", "2 [p]"], [31.4, None, None, 7, 2], "flags_dropped"),
        (["01/31/55", "07/04/75"], [date(1955, 1, 31), date(1975, 7, 4)], "ambiguous_century"),
        (["2024-01-31T23:30:00-05:00"], [datetime(2024, 2, 1, 4, 30)], "converted_to_utc"),
    ],
)
def test_values_say_less_than_their_text_only_with_a_warning(cells, values, code):
    assert column(cells) == (values, {code})


@pytest.mark.parametrize(
    ("cells", "option", "values"),
    [
        (["NA", "EMEA", "-9"], {"missing": "NA,-9"}, [None, "EMEA", None]),
        (["Asia", "NA"], {"text": "x"}, ["Asia", "NA"]),
        (["01/31/55"], {"latest_year": 2060}, [date(2055, 1, 31)]),
        (["20-11-05"], {"date_order": "day-first", "latest_year": 2030}, [date(2005, 11, 20)]),
        (["12E3", "7"], {"decimal": "point"}, [12000, 7]),
        (["1,2", "3"], {"decimal": "comma"}, [1.2, 3]),
        (["2024-01-31 24:00"], {}, [datetime(2024, 2, 1)]),
    ],
)
def test_an_option_settles_each_doubt(cells, option, values):
    assert column(cells, **option) == (values, set())


def test_a_word_is_a_blank_where_numbers_have_it_too_and_never_in_json():
    assert read("g,n\nEMEA,1\nNA,NA\nAPAC,3\n")["g"] == ["EMEA", None, "APAC"]
    assert read(json.dumps([{"g": "Asia"}, {"g": "NA"}, {"g": None}]))["g"] == ["Asia", "NA", None]


@pytest.mark.parametrize(
    ("years", "first", "last"),
    [([55, 62, 75], 1955, 1975), ([10, 55], 1955, 2010), (range(20, 100), 1920, 1999),
     (range(22, 34), 2022, 2033), (range(30, 45), 1930, 1944), ([*range(60, 100), *range(20)], 1960, 2019)],
)  # fmt: skip
def test_centuries_are_past_but_keep_a_run_of_years_whole(years, first, last):
    latest = likely_latest_year(years, 2026)
    read_as = [latest - (latest - year) % 100 for year in years]
    assert (min(read_as), max(read_as)) == (first, last)


def test_doubtful_dates_take_the_more_even_grid():
    fifths = [date(year, month, 5) for year in (2021, 2022) for month in range(1, 13)]
    for form in ("%m/%d/%Y", "%d/%m/%Y"):
        assert column([f"{day:{form}}" for day in fifths]) == (fifths, {"ambiguous_date"})


def test_one_column_of_thousands():
    assert read('n\n"1,234"\n')["n"] == read("n\n1,234\n5,678\n")["n"][:1] == [1234]


@pytest.mark.parametrize(
    ("last", "dtype"), [("007", pl.String), ("0.5", pl.Float64), (" 7 ", pl.Int64), ("NA", pl.Int64)]
)
def test_a_late_value_decides_a_long_column(last, dtype):
    assert read("\n".join(["n", *map(str, range(9000)), last])).frame["n"].dtype == dtype


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["NA"], ["NA"]),
        (["2", "10", "NA"], [2, 10, None]),
        ([" a", "?"], ["a", None]),
    ],
)
def test_inline_labels(cells, labels):
    assert label_column([{"g": cell} for cell in cells], "g")[0].to_list() == labels


def test_warnings_about_inline_rows_quote_no_cell():
    rows = [{"day": "01/02/2024", "pay": "1,234", "n": "secret" if at == 0 else str(at)} for at in range(20)]
    warnings = typed_columns(rows, ["day", "pay", "n"])[1]
    assert {notice.code for notice in warnings} == {"ambiguous_date", "ambiguous_number", "mixed_column"}
    assert not any(cell in notice.message for notice in warnings for cell in rows[0].values())


GLANCED = [
    "north",
    "p12",
    "18-24",
    "65+",
    "<5",
    "7",
    "-0",
    "0.50",
    "007",
    "1e3",
    "2024-02-29",
    "2023-02-29",
    "May 5, 2024",
    "Monday 1 Jan 2024",
    "x",
    "NA",
    ": c",
    " a",
    "True",
    None,
]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(GLANCED), min_size=1, max_size=2))
def test_inline_rows_are_typed_as_the_same_json_file_is(cells):
    rows = [{"n": 1, "x": cell} for cell in cells]
    assert typed_columns(rows, ["x"])[0]["x"].to_list() == read(json.dumps(rows))["x"]
