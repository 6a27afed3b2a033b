"""What the examples share: their options, and how they print and tidy up."""

import argparse
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from evenhand.client import Client, EvenhandWarning, Resource


def options(description: str | None, repeats: int | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="a running server")
    default = Path(os.environ.get("EVENHAND_SHARED", "../shared"), "data")
    parser.add_argument("--data", type=Path, default=default, help="the folder of public data")
    if repeats:
        parser.add_argument("--repeats", type=int, default=repeats, help="default: %(default)s")
    return parser.parse_args()


@contextmanager
def scratch_client(url: str) -> Iterator[Client]:
    """A client for many trials: it keeps their warnings quiet, and deletes what they stored."""
    stored: list[Resource] = []

    class Tidy(Client):
        def make(self, kind: str, /, **fields: Any) -> Resource:
            stored.append(resource := super().make(kind, **fields))
            return resource

    with Tidy(url) as client, warnings.catch_warnings(action="ignore", category=EvenhandWarning):
        try:
            yield client
        finally:
            for resource in stored:
                client.delete(resource)


def print_means(records: list[dict[str, Any]], *keys: str) -> None:
    """A Markdown table of the means of all other fields."""
    table = pl.DataFrame(records).group_by(keys, maintain_order=True).mean()
    for row in (table.columns, ["---"] * table.width, *table.rows()):
        print(
            "|",
            " | ".join(
                f"{cell:.3f}" if isinstance(cell, float) else str(cell or "undefined") for cell in row
            ),
            "|",
        )
