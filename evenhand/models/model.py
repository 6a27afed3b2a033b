"""What every kind of model offers to those who apply it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import polars as pl

from evenhand.models.errors import Notice
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Ints

Row = dict[str, Any]
Counts = dict[str, Any]
"""What a batch adds to a report. Across batches, numbers and arrays are added and sets are joined."""


@dataclass(frozen=True)
class Options:
    """The fields of a request to apply a model, which docs/models.md describes."""

    mode: Literal["sample", "split", "mean"] = "sample"
    seed: int | None = None
    key: str | None = None
    group_by: Sequence[str] | None = None
    horizon: int | None = None
    keep_original: bool = False


@dataclass(frozen=True)
class Summary:
    report: dict[str, Any]
    warnings: list[Notice]


@dataclass(frozen=True)
class Edit:
    """What becomes of some rows of a batch."""

    columns: Sequence[pl.Series]
    """Each replaces the column of its name, or is added at the end."""
    rows: Ints | None = None
    """For each row out, its row in the batch. None where there is one row out for each row in."""


class Forecaster(Protocol):
    def predict(self, table: Table, horizon: int | None) -> tuple[pl.DataFrame, Summary]:
        """The next periods of each trajectory in the table. The report describes the intervals."""
