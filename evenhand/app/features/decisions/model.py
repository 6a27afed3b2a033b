"""A rule as it is stored. It carries all that it needs of its census, which it outlives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses import Grid
from evenhand.app.schema import Notice
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.columns import to_labels
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.membership.raking import Membership
from evenhand.solvers.membership.rows import Cells, scramble
from evenhand.solvers.membership.rules import Rule
from evenhand.solvers.transport.draws import text_counters, uniforms

DECISION_COLUMN = "_decision"


def tie_draws(cells: Cells, keys: pl.Series | None) -> Floats:
    """For each row a number in [0, 1) that depends on its key alone, or with no key on its cells."""
    counters = (
        scramble(cells, np.zeros(len(cells), np.int64)) if keys is None else text_counters(to_labels(keys))
    )
    return uniforms(counters, "decision")


def require_keys(keys: pl.Series, first_row: int) -> None:
    if keys.has_nulls():
        message = f"Row {first_row + keys.is_null().arg_true()[0] + 1:,} has no key in {keys.name!r}."
        raise InvalidInput(message, field="key", code="missing_key")


@dataclass(frozen=True, eq=False)
class StoredRule:
    grid: Grid
    membership: Membership
    rule: Rule
    """It picks who gets the favourable decision, by `sign` times the score."""
    sign: int
    """-1 where the positive decision is the unwelcome one."""
    score: str
    key: str | None
    threshold_before: float
    compared: Ints
    min_impact_ratio: float
    selection_rate: float
    cell_mass: Floats
    """With the next three, the rows that it was made on, to measure drift from."""
    score_edges: Floats
    score_mass: Floats
    size: float
    warnings: list[Notice]
    """Repeated with every use."""

    def decide(self, scores: Floats, chances: Floats, draws: Callable[[Ints], Floats]) -> Bools:
        """Who gets the positive decision. `draws` is asked only for the rows that are near enough to tie."""
        own, needed = self.sign * scores, self.rule.thresholds(chances)
        is_favoured = own >= needed
        if len(near := np.flatnonzero(~is_favoured & (own + self.rule.nudge >= needed))):
            is_favoured[near] = own[near] + self.rule.nudge * draws(near) >= needed[near]
        return is_favoured if self.sign > 0 else ~is_favoured

    def decide_one(self, row: dict[str, Any]) -> int | None:
        """The same in plain Python. None for a row that is unusual, or too near its threshold to call."""
        score, cells = row.get(self.score), self.grid.cells_of([row.get(name) for name in self.grid.names])
        if (
            cells is None
            or not isinstance(score, int | float)
            or isinstance(score, bool)
            or not abs(score) < 1e15
        ):
            return None
        if self.key is not None and (
            type(key := row.get(self.key)) not in (int, str) or not str(key).strip()
        ):
            return None
        coefficients, bonus, doubt = self._plain
        logits = [sum(column) for column in zip(*(coefficients[cell] for cell in cells), strict=True)]
        top = max(logits)
        odds = [math.exp(logit - top) for logit in logits]
        lead = self.sign * score + sum(map(mul, odds, bonus)) / sum(odds) - self.rule.cut
        return None if abs(lead) <= doubt else int((lead > 0) == (self.sign > 0))

    @cached_property
    def _plain(self) -> tuple[list[list[float]], list[float], float]:
        rounding = 1e-9 * (abs(self.rule.cut) + float(np.abs(self.rule.bonus).max()))
        return self.membership.coefficients.tolist(), self.rule.bonus.tolist(), self.rule.nudge + rounding

    def to_bundle(self) -> Bundle:
        meta = {name: getattr(self, name) for name in _PLAIN}
        meta |= {"grid": self.grid.to_json(), "cut": self.rule.cut, "nudge": self.rule.nudge}
        meta["warnings"] = [notice.model_dump() for notice in self.warnings]
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return Bundle(meta, arrays | {"coefficients": self.membership.coefficients, "bonus": self.rule.bonus})

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "StoredRule":
        meta, arrays = bundle.meta, bundle.arrays
        stored: dict[str, Any] = meta | arrays
        return cls(
            grid=Grid.from_json(meta["grid"]),
            membership=Membership(arrays["coefficients"]),
            rule=Rule(arrays["bonus"], meta["cut"], meta["nudge"]),
            warnings=[Notice(**notice) for notice in meta["warnings"]],
            **{name: stored[name] for name in (*_PLAIN, *_ARRAYS)},
        )


_PLAIN = ("sign", "score", "key", "threshold_before", "min_impact_ratio", "selection_rate", "size")
_ARRAYS = ("compared", "cell_mass", "score_edges", "score_mass")
