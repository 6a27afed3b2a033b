"""What an experiment is given, and what it yields: figures to draw, and tables to print."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

from evenhand.client import Client

T = TypeVar("T")
Record = dict[str, Any]

_ADULT = "Becker and Kohavi's Adult, in the UCI Machine Learning Repository"
_SOURCES = {
    "adult.data": _ADULT,
    "adult.test": _ADULT,
    "compas.csv": "ProPublica's compas-analysis repository, as docs/benchmarks/README.md describes",
    "stock.txt": "the code of the thesis's chapter 3, in the repository Quan-Zhou/Proper-Learning-of-LDS",
}


class MissingData(Exception):
    """A public file that an experiment needs is not in the data folder."""


@dataclass(frozen=True)
class Figure:
    name: str
    spec: dict[str, Any]
    """In Vega-Lite."""


Outputs = Iterator[Figure | pl.DataFrame]


@dataclass(frozen=True)
class Setup:
    client: Client
    data: Path
    is_quick: bool

    def file(self, name: str) -> Path:
        if not (path := self.data / name).exists():
            raise MissingData(f"{path} is missing. Get it from {_SOURCES[name]}.")
        return path

    def seeds(self, count: int) -> range:
        return range(1 if self.is_quick else count)

    def sweep(self, values: Sequence[T]) -> Sequence[T]:
        return values[:1] if self.is_quick else values


def gather(trial: Callable[..., Iterable[Record]], cases: Iterable[Sequence[Any]]) -> pl.DataFrame:
    """The records of `trial(*case)` for each case, in order. Two run at a time."""
    with ThreadPoolExecutor(2) as pool:
        batches = pool.map(lambda case: list(trial(*case)), cases)
        return pl.DataFrame([record for batch in batches for record in batch], infer_schema_length=None)


def fit(actual: np.ndarray, output: np.ndarray) -> float:
    """The thesis's fit value: 100 for a perfect match, and 0 for the mean."""
    return float(100 * (1 - np.linalg.norm(actual - output) / np.linalg.norm(actual - actual.mean())))


def means(records: pl.DataFrame, by: Sequence[str], *figures: str) -> pl.DataFrame:
    return records.group_by(by, maintain_order=True).agg(pl.mean(*figures))


def markdown(table: pl.DataFrame) -> str:
    def written(cell: object) -> str:
        return "undefined" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell)

    rows = (table.columns, ["---"] * table.width, *table.rows())
    return "\n".join(f"| {' | '.join(map(written, row))} |" for row in rows)
