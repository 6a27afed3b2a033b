import hashlib
import json

import polars as pl

from evenhand.app.tables.edits import edited_frames
from evenhand.app.tables.frames import text_bytes
from evenhand.app.tables.table import InlineTable
from evenhand.models.model import Edit


def test_many_inline_rows_come_in_batches_and_keep_their_fingerprint():
    rows = [{"n": at} for at in range(250_001)]
    table = InlineTable(rows, "data", [])
    batches = list(table.batches(["n"]))
    assert len(batches) > 1
    assert pl.concat(batches).to_dicts() == rows
    assert (
        table.use().fingerprint
        == hashlib.sha256(json.dumps(rows, separators=(",", ":")).encode()).hexdigest()
    )

    doubled = edited_frames(table, ["n"], lambda frame, _: iter([Edit([(2 * frame["n"]).alias("m")])]))
    assert pl.concat(doubled).to_dicts() == [row | {"m": 2 * row["n"]} for row in rows]


def test_text_that_cells_share_is_counted_for_each():
    frame = pl.Series("a", ["x" * 20_000, None]).gather([0, 1] * 500).to_frame().with_row_index()
    assert (text_bytes(frame), text_bytes(frame.head(4))) == (10_000_000, 40_000)
