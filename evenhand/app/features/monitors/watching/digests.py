"""What a batch is known by if it is sent again, however its file was saved or sorted."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.app.tables.table import InlineTable, StoredTable, Table
from evenhand.app.tables.weights import Weighting
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.names import normalise, usable_name
from evenhand.solvers.base import totals_by
from evenhand.solvers.monitoring.repeats import log_chance_of_counts, log_chance_of_order

# Batches that match more often than this are too small to be worth remembering.
_MOST_CHANCE = 0.2


@dataclass(frozen=True)
class Digest:
    text: str
    chance: float
    """The most that a batch of other people has of giving the same."""


def digest_batch(table: Table, weighting: Weighting) -> list[Digest]:
    """Of the rows in any order, of their order, and of the dataset that they are."""
    found = [Digest(table.dataset.id, 0.0)] if isinstance(table, StoredTable) else []
    if table.row_count == 1:
        return found
    people = np.ones(table.row_count)
    if weighting.kind == "count":
        people = np.concatenate([weighting.of(part) for part in table.batches(weighting.columns)])
    if not people.any():
        return found
    hashes = _row_hashes(table)
    distinct, kinds = np.unique(hashes, return_inverse=True)
    counts = totals_by(kinds, people)
    unordered = log_chance_of_counts(counts)
    for content, log_chance in (
        (distinct.tobytes() + np.bincount(kinds).tobytes(), unordered),
        (b"in order" + hashes.tobytes(), min(unordered, log_chance_of_order(kinds))),
    ):
        if log_chance <= math.log(_MOST_CHANCE):
            found.append(Digest(hashlib.sha256(content).hexdigest()[:32], math.exp(log_chance)))
    return found


def _row_hashes(table: Table) -> np.ndarray:
    """Polars may change its hash, and a repeat of a batch from before that upgrade would then be missed."""
    if isinstance(table, InlineTable):
        # How the columns that the monitor does not use are typed is worth no warning.
        table = InlineTable(table.rows, table.field, [])
    names = sorted((name for name in table.columns if usable_name(name) == name), key=normalise)
    parts = (pl.DataFrame([*map(to_labels, part)]).hash_rows() for part in table.batches(names))
    return pl.concat(parts).to_numpy()
