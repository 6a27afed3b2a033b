"""Storing rows as a new dataset."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from evenhand.app.schema import Notice
from evenhand.app.tables.store import Dataset, insert_dataset, stage_rows
from evenhand.app.web.caller import Caller


def save_dataset(
    caller: Caller,
    frames: Iterator[pl.DataFrame],
    name: str | None,
    inferred: Mapping[str, Any] | None = None,
    warnings: Sequence[Notice] = (),
) -> Dataset:
    """Store one frame or more. They are encoded first and written in one transaction: all or nothing."""
    first = next(frames)
    with (
        stage_rows(
            caller.services.settings.scratch_dir, first.schema, itertools.chain([first], frames)
        ) as rows,
        caller.services.database.write() as connection,
    ):
        dataset = insert_dataset(connection, rows, name, inferred or {}, warnings)
        caller.log_change(connection, "made", "datasets", dataset.id)
    return dataset
