import asyncio
import csv
import io
import json
import zipfile
from datetime import date

import openpyxl
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.app.settings import Settings
from evenhand.app.tables.edits import edited_frames
from evenhand.app.tables.source import Source
from evenhand.app.tables.store import insert_dataset, stage_rows
from evenhand.app.tables.table import Tables
from evenhand.app.web.row_output import RowOutput
from evenhand.models.model import Edit
from tests.uploads import FORMATS, PEOPLE, ods, ods_cell, parquet, read, reading, statistical


class Desk:
    """Stores tables and gives them back, as the routes do."""

    def __init__(self, shelf, folder):
        self.database, self.settings = shelf.tables().database, Settings(data_dir=folder)
        self.settings.scratch_dir.mkdir()

    def store(self, frames, inferred, source, file=None):
        with stage_rows(self.settings.scratch_dir, frames, file) as rows, self.database.write() as connection:
            dataset = insert_dataset(connection, rows, None, inferred, [], source)
        return Tables(self.database, lambda _: None).stored(dataset.id)

    def upload(self, content, **options):
        with reading(content, **options) as (file, found):
            return self.store(found.frames, found.findings.inferred, found.source, file)

    def download(self, table, editor, asked=None, as_uploaded=True):
        """The file, and the codes of its warnings."""
        answer = RowOutput(asked, self.settings).edited(
            table, [], editor, {"warnings": []}, "rows", as_uploaded
        )

        async def body():
            return b"".join([chunk async for chunk in answer.body_iterator])

        return asyncio.run(body()), [
            notice["code"] for notice in json.loads(answer.headers["Evenhand-Warnings"])
        ]

    def edit(self, content, options=(), **columns):
        edited, warnings = self.download(self.upload(content, **dict(options)), setting(**columns))
        assert not warnings
        return edited


@pytest.fixture(scope="module")
def desk(shelf, tmp_path_factory):
    return Desk(shelf, tmp_path_factory.mktemp("desk"))


def setting(**columns):
    def editor(batch, first_row):
        yield Edit([pl.Series(name, cells).slice(first_row, len(batch)) for name, cells in columns.items()])

    return editor


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_comes_back_with_its_changes(desk, form):
    content = FORMATS[form](PEOPLE)
    new = {
        "score": [3, 7, 12000, 5],
        "name": ["Zoë", 'a "b", c', "Null", "<b>&"],
        "extra": [0.5, None, 1.5, 2.0],
    }
    edited, warnings = desk.download(desk.upload(content), setting(**new))
    before, after = read(content), read(edited)
    assert after.frame.equals(PEOPLE.with_columns(pl.DataFrame(new)))
    assert (after.inferred["format"], warnings) == (
        ("xlsx", ["not_as_uploaded"]) if form == "xls" else (before.inferred["format"], [])
    )
    assert after.inferred.get("packed") == before.inferred.get("packed")


CELLS = st.one_of(
    st.sampled_from(["", "NA", "Null", "007", "1.10", "1,2", "12E3", "01/31/55", "TRUE", " x ", "=1+1", "?"]),
    st.text('ab1 ,;"\t\r\n|é', max_size=6),
)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(CELLS, st.integers(0, 99), st.booleans(), CELLS), min_size=3, max_size=8),
    st.sampled_from([("comma", ","), ("semicolon", ";"), ("tab", "\t"), ("pipe", "|")]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_every_untouched_byte_comes_back(desk, rows, separator, end, encoding, quoting):
    def saved(scores):
        file = io.StringIO()
        lines = [
            [f"p{at}", left, f"{score}.50", right]
            for at, ((left, *_, right), score) in enumerate(zip(rows, scores, strict=True))
        ]
        writer = csv.writer(file, delimiter=separator[1], lineterminator=end, quoting=quoting)
        writer.writerows([["A title"], [], ["id", "left", "score", "right"], *lines[:2], [], *lines[2:]])
        return file.getvalue().encode(encoding)

    old, new = [score for _, score, _, _ in rows], [score + is_moved for _, score, is_moved, _ in rows]
    options = {"separator": separator[0], "skip_rows": 1, "header": True}
    assert desk.edit(saved(old), options, score=[score + 0.5 for score in new]) == saved(new)


@pytest.mark.parametrize(
    ("old", "values", "new"),
    [
        (["$1,200.50", "$3.00"], [1200.5, -4000.0], ["$1,200.50", "-$4,000.00"]),
        (["1.200,5", "3"], [2200.25, 4.0], ["2.200,25", "4"]),
        (["12%", "7 %"], [13, 8], ["13%", "8 %"]),
        (["1.0", "2.5"], [3.0, 2.0], ["3.0", "2.0"]),
        (["1", "2.5"], [3.0, 2.0], ["3", "2"]),
        (["1", "2"], [1.0, 2.5], ["1", "2.5"]),
        (["TRUE", "False"], [False, True], ["FALSE", "True"]),
        (["1.10", "1.1"], ["1.10", "1.10"], ["1.10", "1.10"]),
        (["a", "b"], ["a", "=cmd"], ["a", "'=cmd"]),
    ],
)
def test_a_new_value_is_spelled_as_the_old_one_was(desk, old, values, new):
    def saved(cells):
        return "id\tx\n" + "".join(f"p{at}\t{cell}\n" for at, cell in enumerate(cells))

    assert desk.edit(saved(old), x=values).decode() == saved(new)


def test_added_columns_and_split_rows_in_csv(desk):
    assert (
        desk.edit('"a";"b"\n"1";1,5;x\n"2";2,5;y\n', w=[0.5, 1.0])
        == b'"a";"b";w\n"1";1,5;x;0,5\n"2";2,5;y;1,0\n'
    )

    def split(batch, _):
        rows = pl.Series([0, 1, 1])
        yield Edit([pl.Series("n", [1, 2, 3]), rows.alias("_row")], rows.to_numpy())

    assert desk.download(desk.upload("k,n\r\n01,1\r\n02,2"), split) == (
        b"k,n,_row\r\n01,1,0\r\n02,2,1\r\n02,3,1",
        [],
    )
    edited, warnings = desk.download(
        desk.upload(parquet(pl.DataFrame({"k": ["01", "02"], "n": [1, 2]}))), split
    )
    assert (pl.read_parquet(edited).rows(), warnings) == (
        [("01", 1, 0), ("02", 2, 1), ("02", 3, 1)],
        ["not_as_uploaded"],
    )


def test_json_keeps_its_own_spelling(desk):
    content = '```json\n[ {"a": 1.10, "b": {"c": "2", "d": 1e2}},\n  {"a":2,"b":{"c":"3"}} ]\n```'
    expected = (
        '```json\n[ {"a": 1.10, "b": {"c": "7", "d": 1e2}, "e": true},\n'
        + '  {"a":2.5,"b":{"c":"3"},"e":false} ]\n```'
    )
    assert desk.edit(content, **{"a": [1.1, 2.5], "b.c": [7, 3], "e": [True, False]}).decode() == expected


def test_a_workbook_keeps_its_styles_formulas_and_other_sheets(desk):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet("data")
        sheet.write("B1", "Scores of May")
        sheet.write_row("B3", ["zip", "score", "double"])
        for row, (code, score) in enumerate([(501, 10), (2139, 20), (10001, 30)], 3):
            sheet.write(row, 1, code, book.add_format({"num_format": "00000"}))
            sheet.write(row, 2, score, book.add_format({"num_format": "0.0", "bold": True}))
            sheet.write_formula(row, 3, f"=2*C{row + 1}", None, 2 * score)
        book.add_worksheet("notes").write("A1", "Keep me")
    edited = desk.edit(file.getvalue(), score=[10, 25, 30], why=["=1+1", "a\x0b<", None])
    sheet = openpyxl.load_workbook(io.BytesIO(edited))["data"]
    assert [cell.value for cell in sheet[4]] == [None, 501, 10, "=2*C4", "=1+1"]
    assert (sheet["E4"].data_type, sheet["E3"].value, sheet["B1"].value) == ("s", "why", "Scores of May")
    assert (sheet["C5"].value, sheet["C5"].font.b, sheet["C5"].number_format) == (25, True, "0.0")
    assert openpyxl.load_workbook(io.BytesIO(edited), read_only=True)["data"].max_column == 5
    old, new = zipfile.ZipFile(file), zipfile.ZipFile(io.BytesIO(edited))
    assert {name for name in old.namelist() if old.read(name) != new.read(name)} == {
        "xl/worksheets/sheet1.xml"
    }


def test_one_of_a_run_of_equal_cells_changes_alone(desk):
    twice = ods_cell(5, 'table:number-columns-repeated="2"')
    content = ods([["a", "b"], f'<table:table-row table:number-rows-repeated="3">{twice}</table:table-row>'])
    assert read(desk.edit(content, b=[5, 6, 5])).frame.rows() == [(5, 5), (5, 6), (5, 5)]


def test_parquet_keeps_its_types(desk):
    frame = pl.DataFrame(
        [
            pl.Series("n", [1, 2], pl.Int8),
            pl.Series("kind", ["a", "b"], pl.Categorical),
            pl.Series("tags", [["x"], []]),
            pl.Series("f", [0.1, float("inf")], pl.Float32),
        ]
    )
    edited = pl.read_parquet(desk.edit(parquet(frame), n=[1, 3], kind=["b", "b"], f=[0.2, None]))
    assert edited.schema == frame.schema
    assert edited.rows() == [(1, "b", ["x"], pytest.approx(0.2)), (3, "b", [], float("inf"))]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_dates_and_missing_codes_are_kept(desk, kind):
    blank = "a" if kind == "dta" else -9
    frame = pl.DataFrame(
        [
            pl.Series("sex", [1, 2]),
            pl.Series("born", [date(1955, 1, 31)] * 2),
            pl.Series("pay", [5.5, blank], pl.Object if kind == "dta" else None),
        ]
    )
    missing = {"missing_user_values" if kind == "dta" else "missing_ranges": {"pay": [blank]}}
    labels = {"sex": {1: "Male", 2: "Female"}}
    content = statistical(
        kind, frame, variable_value_labels=labels, column_labels={"pay": "Hourly pay"}, **missing
    )
    edited = desk.edit(content, sex=["Female", "Female"], _decision=[True, False])
    columns, about = getattr(pyreadstat, f"read_{kind}")(
        io.BytesIO(edited), output_format="dict", user_missing=True
    )
    assert list(columns.values()) == [[2, 2], [date(1955, 1, 31)] * 2, [5.5, blank], [1, 0]]
    assert (about.variable_value_labels, about.column_names_to_labels["pay"]) == (labels, "Hourly pay")


def test_a_saved_dataset_keeps_its_spellings_but_has_no_file(desk):
    table = desk.upload("g,at,n\n1.10,2024-01-31T23:30-05:00,1\n1.1,?,2\n")
    copy = desk.store(edited_frames(table, [], setting(n=[3, 4])), {}, Source())
    assert copy.read(["g"], labels=["g"])["g"].to_list() == ["1.10", "1.1"]
    assert (copy.read(["g"])["g"].to_list(), copy.written("at").to_list()) == (
        [1.1, 1.1],
        ["2024-01-31T23:30-05:00", None],
    )
    assert desk.download(copy, setting(n=[3, 5])) == (
        b"g,at,n\n1.10,2024-01-31T23:30-05:00,3\n1.1,?,5\n",
        ["not_as_uploaded"],
    )


@pytest.mark.parametrize("cells", [["1", "2", "NA"], ["1.0", "2.5"], ["1", "2.5"]])
def test_numbers_in_a_programs_spelling_are_their_own_labels(desk, cells):
    assert desk.upload("\n".join(["g", *cells])).read(["g"], labels=["g"])["g"].dtype.is_numeric()


def test_a_new_workbook_is_typed_and_keeps_text_as_text(desk):
    table = desk.upload("text,day,n\n=1+1,2024-01-31,1.50\n<r>&</r>,1850-01-01,2\n")
    sheet = openpyxl.load_workbook(io.BytesIO(desk.download(table, setting(), "xlsx", False)[0])).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [("=1+1", "s"), ("<r>&</r>", "s")]
    assert (sheet["B2"].value.date(), sheet["B3"].value, sheet["C2"].value) == (
        date(2024, 1, 31),
        "1850-01-01",
        1.5,
    )


def test_what_lies_around_a_published_table_is_kept(desk):
    def saved(counts):
        rows = [f"{band},{count},9\n" for band, count in zip(["0-17", "18-64", "65+"], counts, strict=True)]
        return "".join(
            ["Table 1: people\n\nAge,North,South\n", *rows, "\nSource: a survey, of 2021, in part, by post\n"]
        )

    assert desk.edit(saved([1, 2, 3]), North=[1, 5, 3]).decode() == saved([1, 5, 3])
