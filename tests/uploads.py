"""Small files of every format, and reading them without a server."""

import gzip
import io
import json
import tempfile
import zipfile
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import xlsxwriter
import xlwt

from evenhand.app.settings import Settings
from evenhand.app.tables.reading.files import read_file
from evenhand.app.tables.reading.options import ReadOptions
from evenhand.models.tables.names import is_users


@dataclass
class Read:
    frame: pl.DataFrame
    inferred: dict
    warnings: dict
    """Messages by code."""

    def __getitem__(self, name):
        return self.frame[name].to_list()


@contextmanager
def reading(content, **options):
    """The file, and its reading."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as file:
        settings = Settings(data_dir=folder)
        settings.scratch_dir.mkdir()
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        with read_file(file, ReadOptions(**options), settings) as found:
            yield file, found


def read(content, **options):
    with reading(content, **options) as (_, found):
        frame = pl.concat(frame[[*filter(is_users, frame.columns)]] for frame in found.frames)
    return Read(
        frame, found.findings.inferred, {notice.code: notice.message for notice in found.findings.warnings}
    )


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def parquet(frame):
    return saved(frame.write_parquet)


def workbook(sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, (top, rows) in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(top + at, top, row)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def statistical(kind, frame, **metadata):
    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{kind}")(frame, f"{folder}/file", **metadata)
        return Path(folder, "file").read_bytes()


def xls(rows, formats=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    styles = {column: xlwt.easyxf(num_format_str=form) for column, form in dict(formats).items()}
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(at, column, cell, styles.get(column, xlwt.Style.default_style))
    return saved(book.save)


def ods_cell(cell, attributes=""):
    if cell is None:
        return f"<table:table-cell {attributes}/>"
    kind = (
        'office:value-type="string"'
        if isinstance(cell, str)
        else f'office:value-type="float" office:value="{cell}"'
    )
    return f"<table:table-cell {kind} {attributes}><text:p>{escape(str(cell))}</text:p></table:table-cell>"


def ods(rows):
    """A row is its cells, or its own XML."""
    body = "".join(
        row if isinstance(row, str) else f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>"
        for row in rows
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="data">{body}'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "content.xml": content,
            "META-INF/manifest.xml": "<m/>",
        }
    )


def web_page(rows):
    lines = ("".join(f"<td>{escape('' if cell is None else str(cell))}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<html><body><h1>Export</h1><table>{body}</table></body></html>"


def grid(frame):
    return [frame.columns, *frame.rows()]


FORMATS = {
    "csv": lambda frame: frame.write_csv().encode(),
    "json": lambda frame: json.dumps(frame.to_dicts(), indent=1).encode(),
    "wrapped json": lambda frame: json.dumps({"count": len(frame), "data": frame.to_dicts()}).encode(),
    "json columns": lambda frame: json.dumps(frame.to_dict(as_series=False)).encode(),
    "json by index": lambda frame: json.dumps({s.name: dict(enumerate(s)) for s in frame}).encode(),
    "split json": lambda frame: json.dumps({"columns": frame.columns, "data": frame.rows()}).encode(),
    "json lists": lambda frame: json.dumps(grid(frame)).encode(),
    "jsonl": lambda frame: frame.write_ndjson().encode(),
    "parquet": parquet,
    "arrow": lambda frame: saved(lambda file: frame.write_ipc(file, compression="zstd")),
    "arrow stream": lambda frame: saved(frame.write_ipc_stream),
    "xlsx": lambda frame: workbook({"cover": (0, [["Read me"]]), "data": (2, grid(frame))}),
    "xls": lambda frame: xls(grid(frame)),
    "ods": lambda frame: ods(grid(frame)),
    "html": lambda frame: web_page(grid(frame)).encode(),
    "dta": lambda frame: statistical("dta", frame),
    "sav": lambda frame: statistical("sav", frame, row_compress=True),
    "xpt": lambda frame: statistical("xport", frame),
    "gzip": lambda frame: gzip.compress(frame.write_csv().encode()),
    "zip": lambda frame: zipped({"Metadata.csv": "notes\n" * 999, "data.parquet": parquet(frame)}),
}

PEOPLE = pl.DataFrame(
    {
        "code": ["00123", "00124", "09000", "10001"],
        "name": ["Zoë", "André, Jr", "Null", "<b>&"],
        "pay": [1234.5, -20.25, None, 0.5],
        "score": [3, 1, 12000, 0],
    }
)


def repeated_text(rows):
    """In memory the rows share one string of 20 KB."""
    return pl.DataFrame({"text": pl.Series(["x" * 20_000]).gather([0] * rows)})


def _shared_by_many_cells():
    members = zipfile.ZipFile(io.BytesIO(workbook({"data": (0, [["x" * 32_000]])})))
    rows = "".join(f'<row r="{at}"><c r="A{at}" t="s"><v>0</v></c></row>' for at in range(1, 120_001))
    sheet = {"xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>"}
    return zipped({name: members.read(name) for name in members.namelist()} | sheet)


def _dictionary_of_one():
    column = pa.DictionaryArray.from_arrays(np.zeros(200_000, np.int32), ["x" * 20_000])
    return saved(lambda file: pq.write_table(pa.table({"text": column}), file, store_schema=False))


SWOLLEN = {
    "JSON Lines with few keys in common": lambda: "".join(f'{{"c{at % 2000}": 1}}\n' for at in range(20_000)),
    "Parquet of one long string": _dictionary_of_one,
    "workbook of one long string": _shared_by_many_cells,
    "JSON columns with keys of their own": lambda: json.dumps(
        {f"c{at}": {f"k{at}": 1} for at in range(12_000)}
    ),
}
