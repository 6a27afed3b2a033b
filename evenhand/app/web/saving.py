"""Storing rows as a new dataset."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import polars as pl

from evenhand.app.schema import Notice
from evenhand.app.storage import cases
from evenhand.app.tables.source import Source
from evenhand.app.tables.store import Dataset, insert_dataset, stage_rows
from evenhand.app.web.caller import Caller


def save_dataset(
    caller: Caller,
    frames: Iterator[pl.DataFrame],
    name: str | None,
    inferred: Mapping[str, Any] | None = None,
    warnings: Sequence[Notice] = (),
    source: Source | None = None,
    upload: IO[bytes] | None = None,
    case: str | None = None,
) -> Dataset:
    """Store one frame or more. They are encoded first and written in one transaction: all or nothing."""
    with (
        stage_rows(caller.services.settings.scratch_dir, frames, upload) as rows,
        caller.services.database.write() as connection,
    ):
        dataset = insert_dataset(connection, rows, name, inferred or {}, warnings, source or Source())
        dataset.case = cases.file_new(connection, "datasets", dataset.id, case, caller.used)
        caller.log_change(connection, "made", "datasets", dataset.id)
    return dataset
