"""A first pass over the rows to be projected: refusals, report and warnings, before any row is sent."""

from collections import Counter
from typing import Literal

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.repair.model.caps import may_be_held
from evenhand.app.features.repair.model.repair_map import RepairMap
from evenhand.app.features.repair.projection.batches import Batch, BatchReader
from evenhand.app.features.repair.projection.modes import split_size
from evenhand.app.features.repair.request import ProjectionRequest
from evenhand.app.features.repair.result import ProjectionReport, TVInterval
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.new_people.outlook import Mode
from evenhand.solvers.transport.sampling_noise import drift_by_chance

_TINY_BATCH = 100
_TOLERATED_DRIFT = 0.02
_TOLERATED_UNSEEN = 0.01


def survey(
    repair_map: RepairMap, table: Table, reader: BatchReader, request: ProjectionRequest, most_rows: int
) -> tuple[ProjectionReport, list[Notice]]:
    space = repair_map.people.space
    people = np.zeros(len(space.points))
    counts: Counter[str] = Counter()
    layers = np.zeros(len(repair_map.transitions))
    for frame in table.batches(list(dict.fromkeys(reader.columns + reader.context_columns))):
        counts["unknown_context"] += reader.steer(frame, counts["rows_in"])
        batch = reader.read(frame, counts["rows_in"])
        placed = batch.placed
        if request.mode == "mean":
            _require_numbers(repair_map, batch)
        if repair_map.people.context is not None:
            layers += np.bincount(batch.offsets, placed.is_usable, len(repair_map.stacked))[:: len(people)]
        here, unseen = space.count(placed)
        people += here
        if reader.key is not None and request.mode == "sample":
            keys = frame[reader.key]
            if keys.has_nulls():
                message = (
                    f"Row {counts['rows_in'] + keys.is_null().arg_true()[0] + 1:,} has no key in "
                    f"{keys.name!r}."
                )
                raise InvalidInput(message, field="key", code="missing_key")
            counts["keys"] += keys.n_unique()
        rows_out = frame.height
        if request.mode == "split":
            rows_out = split_size(repair_map, batch, most_rows - counts["rows_out"])
            if counts["rows_out"] + rows_out > most_rows:
                raise _split_too_large(most_rows)
        counts.update(
            rows_in=frame.height,
            rows_out=rows_out,
            missing=int(placed.is_missing.sum()),
            unknown_category=int(placed.is_unknown.sum()),
            out_of_range=int((placed.is_outside & placed.is_usable).sum()),
            unseen_combination=unseen,
            held=_may_be_held(repair_map, batch),
        )
    distinct_keys, held = counts.pop("keys", None), counts.pop("held")
    drift, by_chance, warnings = _drift(repair_map, people)
    expected = expected_tv(repair_map, float(people.sum()), request.mode)
    report = ProjectionReport(**counts, drift=drift, drift_by_chance=by_chance, expected_tv=expected)
    warnings = mode_warnings(request, report.rows_in, distinct_keys) + _row_warnings(report, held) + warnings
    return report, warnings + _context_drift(repair_map, layers)


def expected_tv(repair_map: RepairMap, rows: float, mode: Mode | Literal["mean"]) -> TVInterval | None:
    if repair_map.outlook is None or mode == "mean":
        return None
    return TVInterval.of(repair_map.outlook.at(rows, mode))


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


def _split_too_large(most_rows: int) -> TooLarge:
    return TooLarge(
        f"Splitting these rows would make more than {most_rows:,}, the limit for this kind of output. "
        'Use "mode": "sample" or fewer rows; CSV, Parquet and save_as take more than JSON does.',
        field="mode",
        code="split_too_large",
    )


def _drift(repair_map: RepairMap, people: Floats) -> tuple[float | None, float | None, list[Notice]]:
    source, rows = repair_map.people, float(people.sum())
    if rows == 0:
        return None, None, []
    drift = float(np.abs(people / rows - source.source_mass).sum() / 2)
    expected, rare = drift_by_chance(source.source_mass, source.compared_size(rows))
    message = (
        f"These rows are {drift:.3f} in TV from the map's source, where sampling noise would give about "
        f"{expected:.3f}. Parity is in doubt, unless only the groups' shares have changed. Check that the "
        "marginals still describe these people."
    )
    return (
        drift,
        expected,
        [Notice(code="drift", message=message)] if drift > max(rare, _TOLERATED_DRIFT) else [],
    )


def _context_drift(repair_map: RepairMap, layers: Floats) -> list[Notice]:
    source, rows = repair_map.people, float(layers.sum())
    if source.context is None or rows == 0:
        return []
    before = source.context.people.sum(axis=(0, 2))
    drift = float(np.abs(layers / rows - before).sum() / 2)
    expected, rare = drift_by_chance(before, source.compared_size(rows))
    message = (
        f"By their context columns, these rows are {drift:.3f} in TV from the map's source, where sampling "
        f"noise would give about {expected:.3f}. Parity is in doubt: make the map again from rows like these."
    )
    return [Notice(code="context_drift", message=message)] if drift > max(rare, _TOLERATED_DRIFT) else []


def mode_warnings(request: ProjectionRequest, rows: int, distinct_keys: int | None) -> list[Notice]:
    if request.mode == "mean":
        message = "Parity is not guaranteed in mean mode: averaging undoes the mixing that it rests on."
        return [Notice(code="parity_not_guaranteed", message=message)]
    if request.mode == "sample" and request.seed is not None and request.key is None and rows < _TINY_BATCH:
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


def _row_warnings(report: ProjectionReport, held: int) -> list[Notice]:
    unseen = report.unseen_combination * (report.unseen_combination > _TOLERATED_UNSEEN * report.rows_in)
    findings = (
        ("missing_values", report.missing, "have a blank feature and passed through unrepaired"),
        (
            "unknown_category",
            report.unknown_category,
            "have a label that the map lacks and passed through unrepaired",
        ),
        (
            "out_of_range",
            report.out_of_range,
            "lie beyond the map's range and were treated as at its nearest end",
        ),
        (
            "unseen_combination",
            unseen,
            "lie where the map has no point and were treated as at the nearest one",
        ),
        (
            "held_by_max_shift",
            held * (held > _TOLERATED_UNSEEN * report.rows_in),
            "lie between or beyond the map's points, so the cap on moves may stop them short",
        ),
        (
            "unknown_context",
            report.unknown_context * (report.unknown_context > _TOLERATED_UNSEEN * report.rows_in),
            "have a blank or unknown value in a context column, and were steered by the others",
        ),
    )
    return [
        Notice(
            code=code,
            message=f"{rows:,} of {report.rows_in:,} rows {what}. The guarantee does not cover them.",
        )
        for code, rows, what in findings
        if rows
    ]
