import polars as pl
import pytest

from tests.shelf import as_workbook

HEADER = ["sex", "decile", "people"]
FULL = [[sex, decile, 100 * decile + len(sex)] for sex in ("Males", "Females") for decile in (1, 2, 3)]
ONCE = [[sex if decile == 1 else "", decile, people] for sex, decile, people in FULL]
NOTE = "Figures have been rounded, so that they may not add up to their totals."


def rows(frame):
    return [list(row) for row in frame.rows()]


@pytest.mark.parametrize(
    "below",
    [
        [[NOTE, "", ""]],
        [["Source: a survey"]],
        [
            [],
            ["Footnotes:"],
            [1, "Rounded."],
            [2, NOTE, " and more", " of it", " 2001"],
            ["https://example.org"],
        ],
        [["Total", "", 1236], ["* provisional"]],
    ],
)
def test_notes_are_no_rows(shelf, below):
    frame, codes = shelf.read([HEADER, *FULL, *below])
    assert (rows(frame), "notes_skipped" in codes) == (FULL, True)


@pytest.mark.parametrize(
    "last", [["Other", None, None], ["Other", None, 3], [None, None, 3], ["Key", 1, None]]
)
def test_a_sparse_last_record_is_a_row(shelf, last):
    frame, codes = shelf.read([HEADER, *FULL, last])
    assert (rows(frame), codes) == ([*FULL, last], set())


def test_labels_are_filled_down_only_where_the_table_shows_it(shelf):
    assert rows(shelf.read([HEADER, *ONCE])[0]) == FULL
    assert shelf.read([HEADER, *ONCE], fill_down=False)[0]["sex"].null_count() == 4
    people = [
        HEADER,
        ["F", 3, 10],
        ["", 1, 12],
        ["M", 2, 11],
        ["", 3, 19],
        ["", 7, 19],
        ["F", 9, 15],
        ["", 2, 10],
    ]
    frame, codes = shelf.read(people)
    assert (frame["sex"].null_count(), codes) == (4, set())
    assert shelf.read(people, fill_down=True)[0]["sex"].to_list() == list("FFMMMFF")


def test_labels_are_filled_down_at_several_depths(shelf):
    full = [[place, *row] for place in ("Leeds", "York") for row in FULL]
    once = [[place if at == 0 else "", *row] for place in ("Leeds", "York") for at, row in enumerate(ONCE)]
    assert rows(shelf.read([["place", *HEADER], *once])[0]) == full


@pytest.mark.parametrize("is_in_corner", [False, True])
def test_tables_with_one_header_are_joined(shelf, is_in_corner):
    grid = []
    for sex, size in (("Males", 7), ("Females", 9)):
        grid += [[sex, 2020, 2021]] if is_in_corner else [[sex], ["age", 2020, 2021]]
        grid += [["young", size, 5], ["middling", 6, size], ["old", 3, size], []]
    frame, codes = shelf.read(grid)
    assert frame["section"].to_list() == ["Males"] * 3 + ["Females"] * 3
    assert (frame["2020"].to_list(), "tables_joined" in codes) == ([7, 6, 3, 9, 6, 3], True)


def test_a_header_that_comes_again_is_no_row(shelf):
    assert rows(shelf.read([HEADER, *FULL[:3], HEADER, *FULL[3:]])[0]) == FULL


def test_a_different_table_below_is_left_for_another_upload(shelf):
    other = [["region", "area", "homes", "farms"], ["North", 1, 2, 3], ["South", 4, 5, 6]]
    grid = [HEADER, *FULL, [], ["Table 2"], *other]
    frame, codes = shelf.read(grid)
    assert (rows(frame), codes) == (FULL, {"other_tables"})
    assert rows(shelf.read(grid, skip_rows=8)[0]) == other[1:]


@pytest.mark.parametrize(
    "names", [["0-15", "16-64", "65+"], ["2019", "2014", "2009"], ["2024-01", "2024-02", "2024-03"]]
)
def test_headings_that_look_like_figures(shelf, names):
    frame, codes = shelf.read([["region", *names], ["North", 1, 2, 3], ["South", 40, 50, 60]])
    assert (frame.columns, codes) == (["region", *names], set())


def test_a_record_under_the_header_is_not_more_header(shelf):
    for first in (["Ann", "unknown"], ["Ann", 2000]):
        assert shelf.read([["who", "pay"], first, *[["Bob", 31500]] * 9])[0].height == 10


def test_a_sheet_of_notes_is_passed_over(shelf):
    notes = [["Title", "People by decile"], ["About", NOTE], ["Method", NOTE]]
    assert rows(shelf.read(as_workbook({"Read me": notes, "Table 1": [HEADER, *FULL]}))[0]) == FULL
    words = [["name", "team"], ["Ann", "care"], ["Bob", "it"]]
    assert rows(shelf.read(as_workbook({"Staff": words, "Table 1": [HEADER, *FULL]}))[0]) == words[1:]


def test_a_long_table_keeps_its_labels_and_loses_its_notes(shelf):
    body = "".join(f"{'' if at % 3 else f'area {at // 3}'},{at % 3},{at}\n" for at in range(200_000))
    frame, _ = shelf.read(f'area,decile,people\n{body}\n"{NOTE}"\n')
    assert frame["area"].equals(pl.select(pl.format("area {}", pl.int_range(200_000) // 3)).to_series())


def test_the_shared_files(shelf, shared):
    files = shared / "inputs" / "files"
    dataset = shelf.put(files / "acs-two-headers.csv")
    estimate = dataset.columns[2]
    assert (dataset.row_count, estimate.type, estimate.label) == (4, "integer", "Estimate!!Total")
    assert shelf.read(files / "nomis-footnote.csv")[0].shape == (3, 3)
    assert shelf.read(files / "statcan-age.csv")[0].shape == (23, 6)
    flags, _ = shelf.read(files / "eurostat-flags.tsv")
    assert flags.columns[:6] == ["isced97", "bmi", "sex", "age", "time", "BE"]
    assert (flags["MT"][0], flags["DE"][-1]) == (31.4, None)
    assert shelf.read(files / "eurostat-years-descending.tsv")[0].columns[-3:] == ["geo", "2019", "2014"]
