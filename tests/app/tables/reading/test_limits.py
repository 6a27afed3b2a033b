"""Small files that stand for huge tables. What they cost in time and memory is in benchmarks/uploads.py."""

import gzip
import json

import polars as pl
import pytest

from evenhand.app.errors import TooLarge
from evenhand.app.tables.frames import BATCH_BYTES, bounded, text_bytes
from evenhand.app.tables.reading import options
from evenhand.app.tables.reading.formats import xlsx
from tests.uploads import SWOLLEN, ods, ods_cell, parquet, read, reading, repeated_text, workbook


@pytest.mark.parametrize("case", SWOLLEN)
def test_a_swollen_file_is_refused_with_its_limit(case):
    with pytest.raises(TooLarge, match="limit"):
        read(SWOLLEN[case]())


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"a,b\n" + b"1,2\n" * 500_000),
        ods(
            [
                ["a", "b"],
                f'<table:table-row table:number-rows-repeated="999999999">'
                f"{ods_cell('x' * 900) * 2}</table:table-row>",
            ]
        ),
    ],
    ids=["gzip", "ods"],
)
def test_unpacking_stops_at_its_limit(content, monkeypatch):
    monkeypatch.setattr(options, "FREELY_UNPACKED_MB", 1)
    with pytest.raises(TooLarge, match="times its own size"):
        read(content)


def test_batches_are_bounded_in_bytes():
    frame = repeated_text(2500)
    lines = "".join(json.dumps(row) + "\n" for row in frame.iter_rows(named=True))
    for content in (parquet(frame), lines):
        with reading(content) as (_, found):
            sizes = [text_bytes(batch) for batch in found.frames]
        assert max(sizes) <= BATCH_BYTES < sum(sizes) == text_bytes(frame)
    assert [part.height for part in bounded(pl.DataFrame({"a": [1, 2]}), BATCH_BYTES)] == [1, 1]


def test_a_sheets_text_is_counted_by_its_length(monkeypatch):
    content = workbook({"data": (0, [["word", "word"]] * 500)})
    monkeypatch.setattr(xlsx, "MAX_SHEET_TEXT_MB", 4000 / 2**20)
    assert read(content, header=False).frame.shape == (500, 2)
    monkeypatch.setattr(xlsx, "MAX_SHEET_TEXT_MB", 3999 / 2**20)
    with pytest.raises(TooLarge, match="text is past the limit"):
        read(content)
