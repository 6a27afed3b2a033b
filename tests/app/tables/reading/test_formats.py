import gzip
import io
import json
import pickle
from datetime import date, datetime

import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter

from evenhand.app.errors import InvalidInput, UnsupportedFormat
from evenhand.app.tables.reading.formats import delimited, records
from evenhand.app.tables.reading.formats import statistical as statistical_reader
from evenhand.app.tables.reading.formats.arrow import open_batches
from tests.uploads import FORMATS, PEOPLE, ods, ods_cell, parquet, read, statistical, xls, zipped


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_table(form):
    content = FORMATS[form](PEOPLE)
    assert read(content).frame.equals(PEOPLE)
    if form not in ("gzip", "zip"):
        assert read(gzip.compress(content)).frame.equals(PEOPLE)


def test_the_shared_examples(shared):
    def example(name):
        return read((shared / "inputs" / "files" / name).read_bytes())

    first = example("small.dta").frame
    assert first.shape == (14, 7)
    for name in ("small.xpt", "small.ods", "html-saved-as.xls"):
        assert example(name).frame.equals(first)
    assert example("gbk.csv").inferred["encoding"] == "gbk"
    assert example("zip-format.xlsx")["zip"] == ["02139", "00501", "10001"]
    assert example("eurostat-flags.tsv")["MT"][0] == 31.4


def test_a_zip_archive_says_which_file_was_read():
    content = zipped({"a.csv": "x\n1\n2\n", "b.csv": "y\n3\n", "__MACOSX/._a.csv": "\0" * 99})
    assert (read(content)["x"], list(read(content).warnings)) == ([1, 2], ["other_files"])
    assert read(content, member="b.csv")["y"] == [3]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_stand_for_their_codes(kind, monkeypatch):
    monkeypatch.setattr(statistical_reader, "_BATCH_BYTES", 300)
    frame = pl.DataFrame({"sex": [1, 2, 2, 1], "race": [1, 2, 3, 3], "age": [99, 99, 99, 31]})
    labels = {
        "sex": {1: "Male", 2: "Female"},
        "race": {1: "White", 2: "Other", 3: "Other"},
        "age": {99: "Refused"},
    }
    content = statistical(kind, frame, variable_value_labels=labels)
    found = read(content)
    assert found["sex"] == ["Male", "Female", "Female", "Male"]
    assert found["race"] == ["White", "Other (2)", "Other (3)", "Other (3)"]
    assert (found["age"], list(found.warnings)) == ([99, 99, 99, 31], ["ambiguous_labels"])
    assert read(content, missing="99")["age"] == [None, None, None, 31]
    assert read(content, value_labels=False).frame.equals(frame)


def test_a_code_is_read_as_the_sheet_shows_it():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_row("C2", ["zip", "ssn", "n"])
        for column, form in ((2, "00000"), (3, r"000\-00\-0000"), (4, "0.00")):
            sheet.write_column(2, column, [501, 12345], book.add_format({"num_format": form}))
    rows = [["zip", "ssn", "n"], [501] * 3, [12345] * 3]
    for content in (file.getvalue(), xls(rows, {0: "00000", 1: "000-00-0000"})):
        assert read(content).frame.rows() == [("00501", "000-00-0501", 501), ("12345", "000-01-2345", 12345)]


def test_dates_in_old_workbooks_and_stata():
    days = [date(1955, 1, 31), date(2024, 2, 29)]
    assert read(xls([["n", "day"], *enumerate(days)], {1: "dd/mm/yy"}))["day"] == days
    assert read(statistical("dta", pl.DataFrame({"day": days})))["day"] == days


def test_merged_and_repeated_cells():
    page = (
        "<table><tr><th>sex<th>a<th>b<tr><td rowspan=2>F<td>1<td>2<tr><td>3<td>3<tr><td>M<td>3<td>3</table>"
    )
    twice = ods_cell(3, 'table:number-columns-repeated="2"')
    sheet = ods(
        [
            ["sex", "a", "b"],
            "<table:table-row>"
            + ods_cell("F", 'table:number-rows-spanned="2"')
            + ods_cell(1)
            + ods_cell(2)
            + "</table:table-row>",
            f"<table:table-row><table:covered-table-cell/>{twice}</table:table-row>",
            f"<table:table-row>{ods_cell('M')}{twice}</table:table-row>",
            '<table:table-row table:number-rows-repeated="1048570">'
            '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>',
        ]
    )
    for content in (page, sheet):
        assert read(content, fill_down=False).frame.rows() == [("F", 1, 2), ("F", 3, 3), ("M", 3, 3)]


def test_a_zone_in_parquet_is_not_dropped_silently():
    at = pl.Series("at", [datetime(2024, 1, 1)]).dt.replace_time_zone("Europe/Paris")
    found = read(parquet(at.to_frame()))
    assert (found["at"], list(found.warnings)) == ([datetime(2023, 12, 31, 23)], ["converted_to_utc"])


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", ["供报桂羚", "桂羚"]),
        ("gbk", ["北京", "上海"]),
        ("cp949", ["서울", "부산"]),
        ("cp1251", ["Москва", "Казань"]),
    ],
)
def test_code_pages(encoding, words):
    assert (
        read(
            "".join(f"{word},{at}\n" for at, word in enumerate(words)).join(["city,n\n", ""]).encode(encoding)
        )["city"]
        == words
    )


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_blocks_read_alike_wherever_they_are_cut(end, monkeypatch):
    cells = ["plain", '"a,b"', '"say ""no"""', '"two\r\nlines"', "5'11\"", '""']
    meant = ["plain", "a,b", 'say "no"', "two\r\nlines", "5'11\"", None]
    picks = [at * at // 7 % 6 if at % 50 < 9 else at % 2 for at in range(400)]
    content = end.join(["n,text", *(f"{at},{cells[pick]}" for at, pick in enumerate(picks))])
    monkeypatch.setattr(delimited, "_BLOCK", 90)
    assert read(content).frame.rows() == [(at, meant[pick]) for at, pick in enumerate(picks)]
    with pytest.raises(InvalidInput, match=f"Line {402 + picks.count(3)} has 3 cells"):
        read(f"{content}{end}1,2,3{end}4,five")


def test_a_json_list_is_read_a_piece_at_a_time(monkeypatch):
    monkeypatch.setattr(records, "_BLOCK", 7)
    assert read(FORMATS["json"](PEOPLE)).frame.equals(PEOPLE)
    with pytest.raises(InvalidInput, match="at line 3"):
        read('[{"a": 1},\n{"a": 2},\n{"a" 3}]')
    with pytest.raises(InvalidInput, match="not valid JSON"):
        read(json.dumps(PEOPLE.to_dicts())[:-1])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"SQLite format 3\0" + bytes(99), "SQLite"),
        (pickle.dumps([1]), "pickle"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R's own"),
        (b"\xfd7zXZ\0", "xz"),
        (b'<?xml version="1.0"?><rows><row a="1"/></rows>', "XML"),
        (b"<!DOCTYPE html><p>Not found</p>", "web page with no table"),
        (zipped({"word/document.xml": "<a/>"}), "Word"),
        (zipped({"xl/workbook.bin": "x"}), "xlsb"),
        (gzip.compress(gzip.compress(b"a\n1\n")), "inside an archive"),
        (bytes(range(256)) * 4, "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_refused_by_name(content, name):
    with pytest.raises(UnsupportedFormat, match=name):
        read(content)


@pytest.mark.parametrize(("distinct", "is_shared"), [(3, True), (60_000, False)])
def test_parquet_text_is_read_as_a_dictionary_only_where_the_file_has_one(distinct, is_shared):
    words = pl.DataFrame({"a": [f"{at % distinct:0100}" for at in range(60_000)]})
    words.write_parquet(file := io.BytesIO(), use_pyarrow=True)
    batches = list(open_batches(file)[1])
    assert all(pa.types.is_dictionary(batch["a"].type) == is_shared for batch in batches)
    assert [cell for batch in batches for cell in batch["a"].to_pylist()] == words["a"].to_list()
