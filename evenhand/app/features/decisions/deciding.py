"""A table's rows through a stored rule. All are decided before any is sent, so an error can still be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses import FEWEST_PEOPLE, Strays
from evenhand.app.features.decisions.model import DECISION_COLUMN, StoredRule, require_keys, tie_draws
from evenhand.app.features.decisions.result import DecisionsReport
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import to_numbers
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.sampling_noise import drift_by_chance

_UNDECIDED = -1
_FEWEST_FOR_A_RATIO = 200
_TOLERATED_DRIFT = 0.05


@dataclass(frozen=True)
class Decided:
    codes: NDArray[np.int8]
    score_column: str
    report: DecisionsReport
    warnings: list[Notice]

    def column(self, first_row: int, rows: int) -> pl.Series:
        codes = pl.Series(DECISION_COLUMN, self.codes[first_row : first_row + rows], dtype=pl.Int64)
        return codes.set(codes == _UNDECIDED, None) if self.report.undecided else codes


def one_row_report(stored: StoredRule, score: float, decision: int) -> dict[str, Any]:
    """A `DecisionsReport`, without the cost of making one."""
    changed = int(decision != (score >= stored.threshold_before))
    counts = {"row_count": 1, "selected": decision, "undecided": 0, "changed": changed}
    return counts | {"drift": None, "drift_by_chance": None, "estimated_impact_ratio": None}


def decide_table(stored: StoredRule, table: Table) -> Decided:
    if DECISION_COLUMN in table.columns:
        message = (
            f"The table already has {DECISION_COLUMN!r}, which deciding would overwrite. Rename or drop it."
        )
        raise InvalidInput(message, field="data", code="column_taken")
    grid, score = stored.grid, table.resolve(stored.score, "data")
    features, key = grid.columns(table), stored.key and table.resolve(stored.key, "data")
    if key:
        table.keep_verbatim(key)
    codes, strays, start, changed = np.empty(table.row_count, np.int8), Strays(grid), 0, 0
    cell_counts, score_counts = np.zeros(grid.width), np.zeros(len(stored.score_mass))
    people, selected = np.zeros((2, len(stored.rule.bonus)))
    for batch in table.batches(list(dict.fromkeys([score, *features, *filter(None, [key])]))):
        columns, keys = [batch[name] for name in features], batch[key] if key else None
        scores, cells = to_numbers(batch[score], "data", start), grid.cells(columns, "data", start)
        if keys is not None:
            require_keys(keys, start)
        strays.add(columns, cells)
        chances, has_score = stored.membership(cells), ~np.isnan(scores)

        def draws(near: Ints) -> Floats:
            return tie_draws(cells[near], None if keys is None else keys.gather(near))  # noqa: B023

        is_positive = stored.decide(scores, chances, draws) & has_score
        codes[start : start + batch.height] = np.where(has_score, is_positive, _UNDECIDED)
        start += batch.height
        changed += int((is_positive != (scores >= stored.threshold_before)).sum())
        people, selected = people + has_score @ chances, selected + is_positive @ chances
        cell_counts += np.bincount(
            (cells if has_score.all() else cells[has_score]).ravel(), minlength=grid.width
        )
        deciles = np.searchsorted(stored.score_edges, scores[has_score], side="right")
        score_counts += np.bincount(deciles, minlength=len(score_counts))

    decided, ratio = int(score_counts.sum()), None
    drift, chance, warnings = (
        _drift(stored, cell_counts, score_counts) if decided >= FEWEST_PEOPLE else (None, None, [])
    )
    rates = (selected if stored.sign > 0 else people - selected)[stored.compared] / np.maximum(
        people[stored.compared], 1e-300
    )
    if decided >= _FEWEST_FOR_A_RATIO and rates.max() > 1e-9:
        ratio = max(float(rates.min() / rates.max()), 0)
        if ratio < stored.min_impact_ratio:
            message = (
                f"On these rows the impact ratio is estimated at {ratio:.2f}, under the "
                f"{stored.min_impact_ratio:g} asked for."
            )
            warnings.append(Notice(code="ratio_below", message=message))
    if undecided := table.row_count - decided:
        message = f"{undecided:,} of {table.row_count:,} rows have no score, and so no decision."
        warnings.append(Notice(code="undecided_rows", message=message))
    report = DecisionsReport(
        row_count=table.row_count,
        selected=int((codes == 1).sum()),
        undecided=undecided,
        changed=changed,
        drift=drift,
        drift_by_chance=chance,
        estimated_impact_ratio=ratio,
    )
    return Decided(codes, score, report, [*stored.warnings, *strays.warnings(), *warnings])


def _drift(
    stored: StoredRule, cell_counts: Floats, score_counts: Floats
) -> tuple[float, float, list[Notice]]:
    rows, starts = score_counts.sum(), stored.grid.starts[1:-1]
    size = 1 / (1 / rows + 1 / stored.size)
    then, now = (
        [stored.score_mass, *np.split(stored.cell_mass, starts)],
        [score_counts, *np.split(cell_counts, starts)],
    )
    distances = np.array(
        [np.abs(counts / rows - mass).sum() / 2 for mass, counts in zip(then, now, strict=True)]
    )
    expected, rare = np.transpose([drift_by_chance(mass, size) for mass in then])
    warnings = []
    # Each of many tables has its own chance of looking odd, so the usual allowance is half as wide again.
    if (excess := distances - np.maximum(expected + 1.5 * (rare - expected), _TOLERATED_DRIFT)).max() > 0:
        at = int(excess.argmax())
        message = (
            "These rows have drifted from those that the rule was made on: on "
            f"{[stored.score, *stored.grid.titles][at]!r} they are {distances[at]:.2f} away in total "
            f"variation, where sampling would give {expected[at]:.2f}. The ratio and the share selected are "
            "in doubt. Make the rule again from recent rows."
        )
        warnings.append(Notice(code="drift", message=message))
    return float(distances.max()), float(expected[distances.argmax()]), warnings
