"""A first pass over the rows to be projected: refusals, report and warnings, before any row is sent."""

from typing import Any, Literal

import numpy as np
import polars as pl

from evenhand.models.drift import Drift
from evenhand.models.errors import InvalidInput, Notice
from evenhand.models.maps.batches import Batch, BatchReader
from evenhand.models.maps.caps import may_be_held
from evenhand.models.maps.modes import split_size
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.model import Counts, Options, Summary, require_keys
from evenhand.solvers.transport.new_people.predictive import Mode

_REPORTED = ("rows_in", "rows_out", "missing", "unknown_category", "out_of_range", "unseen_combination")
_TINY_BATCH = 100
_TOLERATED_DRIFT = 0.02
# A count, its warning, the share of rows that may pass without one, and what is said of those rows.
_FINDINGS = (
    ("missing", "missing_values", 0, "have a blank feature and passed through unrepaired"),
    (
        "unknown_category",
        "unknown_category",
        0,
        "have a label that the map lacks and passed through unrepaired",
    ),
    ("out_of_range", "out_of_range", 0, "lie beyond the map's range and were treated as at its nearest end"),
    (
        "unseen_combination",
        "unseen_combination",
        0.01,
        "lie where the map has no point and were treated as at the nearest one",
    ),
    (
        "held",
        "held_by_max_shift",
        0.01,
        "lie between or beyond the map's points, so the cap on moves may stop them short",
    ),
    (
        "unknown_context",
        "unknown_context",
        0.01,
        "have a blank or unknown value in a context column, and were steered by the others",
    ),
)


def count(
    repair_map: RepairMap,
    reader: BatchReader,
    options: Options,
    frame: pl.DataFrame,
    first_row: int,
    room: int,
) -> Counts:
    """One batch's counts. That of the rows which `split` would make stops once it is past `room`."""
    unknown_context = reader.steer(frame, first_row)
    batch = reader.read(frame, first_row)
    placed = batch.placed
    if options.mode == "mean":
        _require_numbers(repair_map, batch)
    people, unseen = repair_map.people.space.count(placed)
    counts = {
        "rows_in": frame.height,
        "rows_out": split_size(repair_map, batch, room) if options.mode == "split" else frame.height,
        "missing": int(np.count_nonzero(placed.is_missing)),
        "unknown_category": int(np.count_nonzero(placed.is_unknown)),
        "out_of_range": int(np.count_nonzero(placed.is_outside & placed.is_usable)),
        "unseen_combination": unseen,
        "unknown_context": unknown_context,
        "held": _may_be_held(repair_map, batch),
        "people": people,
    }
    if repair_map.people.context is not None:
        counts["strata"] = np.bincount(batch.offsets, placed.is_usable, len(repair_map.stacked))[
            :: len(people)
        ]
    if reader.key is not None and options.mode == "sample":
        require_keys(frame[reader.key], first_row)
        counts["keys"] = _some_keys(frame[reader.key])
    return counts


def summarise(repair_map: RepairMap, options: Options, counts: Counts) -> Summary:
    source, repaired = repair_map.people, float(counts["people"].sum())
    drift = Drift.between(counts["people"], source.source_mass, source.source_size) if repaired else None
    report = {name: counts[name] for name in _REPORTED} | {
        "drift": drift and drift.distance,
        "drift_by_chance": drift and drift.by_chance,
        "expected_tv": expected_tv(repair_map, repaired, options.mode),
        "unknown_context": counts["unknown_context"],
    }
    warnings = mode_warnings(options, counts["rows_in"], len(counts["keys"]) if "keys" in counts else None)
    warnings += _row_warnings(counts)
    if drift and drift.excess(_TOLERATED_DRIFT) > 0:
        message = (
            f"These rows are {drift.distance:.3f} in TV from the map's source, where sampling noise would "
            f"give about {drift.by_chance:.3f}. Parity is in doubt, unless only the groups' shares have "
            "changed. Check that the marginals still describe these people."
        )
        warnings.append(Notice(code="drift", message=message))
    return Summary(report, warnings + _context_drift(repair_map, counts))


def expected_tv(repair_map: RepairMap, rows: float, mode: Mode | Literal["mean"]) -> dict[str, float] | None:
    if repair_map.outlook is None or mode == "mean":
        return None
    lower, upper = repair_map.outlook.at(rows, mode)
    return {"lower": lower, "upper": upper}


def _some_keys(keys: pl.Series) -> set[Any]:
    """The distinct keys, or enough of them to show that they are not few."""
    if len(first := set(keys.head(_TINY_BATCH))) == min(len(keys), _TINY_BATCH):
        return first
    return set(keys.unique().head(_TINY_BATCH))


def _require_numbers(repair_map: RepairMap, batch: Batch) -> None:
    for axis, column in zip(repair_map.people.space.axes, batch.columns, strict=True):
        if axis.bands is not None and column.dtype == pl.String:
            message = f"{axis.name!r} holds the labels of bands, which have no mean. Use sample or split."
            raise InvalidInput(message, field="mode")


def _may_be_held(repair_map: RepairMap, batch: Batch) -> int:
    space, placed = repair_map.people.space, batch.placed
    held = [
        may_be_held(axis, column, position)
        for axis, cap, column, position in zip(
            space.axes, space.caps, batch.columns, placed.positions, strict=True
        )
        if cap is not None
    ]
    return int((np.logical_or.reduce(held) & placed.is_usable).sum()) if held else 0


def _context_drift(repair_map: RepairMap, counts: Counts) -> list[Notice]:
    source = repair_map.people
    if source.context is None or not counts["strata"].any():
        return []
    drift = Drift.between(counts["strata"], source.context.people.sum(axis=(0, 2)), source.source_size)
    message = (
        f"By their context columns, these rows are {drift.distance:.3f} in TV from the map's source, where "
        f"sampling noise would give about {drift.by_chance:.3f}. Parity is in doubt: make the map again from "
        "rows like these."
    )
    return [Notice(code="context_drift", message=message)] if drift.excess(_TOLERATED_DRIFT) > 0 else []


def mode_warnings(options: Options, rows: int, distinct_keys: int | None) -> list[Notice]:
    if options.mode == "mean":
        message = "Parity is not guaranteed in mean mode: averaging undoes the mixing that it rests on."
        return [Notice(code="parity_not_guaranteed", message=message)]
    if options.mode == "sample" and options.seed is not None and options.key is None and rows < _TINY_BATCH:
        message = (
            "With a seed and no key, the first row of every call gets the same draw, and so on, so many "
            "small batches do not keep parity. Name a key column, or leave out the seed."
        )
        return [Notice(code="tiny_seeded_batch", message=message)]
    if distinct_keys is not None and distinct_keys < min(rows / 2, _TINY_BATCH):
        message = (
            f"{rows:,} rows share {distinct_keys:,} keys, and so as few draws. Parity needs a key a person."
        )
        return [Notice(code="repeated_keys", message=message)]
    return []


def _row_warnings(counts: Counts) -> list[Notice]:
    rows = counts["rows_in"]
    return [
        Notice(
            code=code, message=f"{counts[name]:,} of {rows:,} rows {what}. The guarantee does not cover them."
        )
        for name, code, tolerated, what in _FINDINGS
        if counts[name] > tolerated * rows
    ]
