"""A rule as it is stored. It carries all that it needs of its census, which it outlives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import add, mul
from typing import Any

import numpy as np
import polars as pl

from evenhand.models.axis import Axis
from evenhand.models.bundle import Bundle
from evenhand.models.census import Discretiser
from evenhand.models.errors import Notice
from evenhand.models.tables.columns import to_labels
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.membership.raking import Membership
from evenhand.solvers.membership.rows import Cells, hash_rows
from evenhand.solvers.membership.rules import Rule
from evenhand.solvers.transport.draws import text_counters, uniforms

DECISION_COLUMN = "_decision"


def tie_draws(cells: Cells, keys: pl.Series | None, scores: Floats | None = None) -> Floats:
    """For each row a number in [0, 1) that depends on its key alone, or else on its cells and score."""
    if keys is not None:
        return uniforms(text_counters(to_labels(keys)), "decision")
    # Adding 0.0 turns -0.0 into 0.0.
    marks = np.zeros(len(cells), np.int64) if scores is None else (scores + 0.0).view(np.int64)
    return uniforms(hash_rows(cells, marks), "decision")


@dataclass(frozen=True, eq=False)
class StoredRule:
    grid: Discretiser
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
    score_knots: Floats | None = None
    score_logits: Floats | None = None
    """(knots, groups): what the score adds to each group's logit, linear between knots and flat beyond."""
    draws_by_score: bool = False
    """Whether a row's draw depends on its score too, where there is no key."""

    def probabilities(self, cells: Cells, scores: Floats) -> Floats:
        """Each row's probability of being in each group, of shape (rows, groups)."""
        by_cells = self.membership(cells)
        if self.score_knots is None or self.score_logits is None:
            return by_cells
        logits = np.array([np.interp(scores, self.score_knots, own) for own in self.score_logits.T])
        odds = by_cells.T * np.exp(logits - logits.max(axis=0))
        return (odds / sum(odds[1:], start=odds[0])).T

    def draws(self, cells: Cells, keys: pl.Series | None, scores: Floats) -> Floats:
        return tie_draws(cells, keys, scores if self.draws_by_score else None)

    def decide(self, scores: Floats, probabilities: Floats, draws: Callable[[Ints], Floats]) -> Bools:
        """Who gets the positive decision. `draws` is asked only for the rows that are near enough to tie."""
        own, needed = self.sign * scores, self.rule.thresholds(probabilities)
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
        if not all(_covers(axis, row[axis.name]) for axis in self._warned_axes):
            return None
        coefficients, bonus, rounding = self._plain
        logits = [sum(column) for column in zip(*(coefficients[cell] for cell in cells), strict=True)]
        if self.score_knots is not None and self.score_logits is not None:
            by_score = (float(np.interp(score, self.score_knots, own)) for own in self.score_logits.T)
            logits = list(map(add, logits, by_score))
        top = max(logits)
        odds = [math.exp(logit - top) for logit in logits]
        lead = self.sign * score + sum(map(mul, odds, bonus)) / sum(odds) - self.rule.cut
        is_close = -self.rule.nudge - rounding <= lead <= rounding
        return None if is_close else int((lead > 0) == (self.sign > 0))

    @cached_property
    def _warned_axes(self) -> list[Axis]:
        """Those on which a number can lie outside what the census covers."""
        return [axis for axis in self.grid.axes if axis.labels is None and not self.is_own_score(axis)]

    def is_own_score(self, axis: Axis) -> bool:
        """A rule made from a sample may band its score, where a new value is no cause for a warning."""
        return self.score_knots is not None and axis.name == self.score

    @cached_property
    def _plain(self) -> tuple[list[list[float]], list[float], float]:
        rounding = 1e-9 * (abs(self.rule.cut) + float(np.abs(self.rule.bonus).max()))
        return self.membership.coefficients.tolist(), self.rule.bonus.tolist(), rounding

    def to_bundle(self) -> Bundle:
        meta = {name: getattr(self, name) for name in _PLAIN}
        meta |= {"grid": self.grid.to_json(), "cut": self.rule.cut, "nudge": self.rule.nudge}
        meta["warnings"] = [notice.to_json() for notice in self.warnings]
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        meta["draws_by_score"] = self.draws_by_score
        if self.score_knots is not None:
            arrays |= {"score_knots": self.score_knots, "score_logits": self.score_logits}
        return Bundle(meta, arrays | {"coefficients": self.membership.coefficients, "bonus": self.rule.bonus})

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "StoredRule":
        meta, arrays = bundle.meta, bundle.arrays
        stored: dict[str, Any] = meta | arrays
        return cls(
            grid=Discretiser.from_json(meta["grid"]),
            membership=Membership(arrays["coefficients"]),
            rule=Rule(arrays["bonus"], meta["cut"], meta["nudge"]),
            warnings=[Notice(**notice) for notice in meta["warnings"]],
            score_knots=arrays.get("score_knots"),
            score_logits=arrays.get("score_logits"),
            draws_by_score=meta.get("draws_by_score", False),
            **{name: stored[name] for name in (*_PLAIN, *_ARRAYS)},
        )


def _covers(axis: Axis, value: Any) -> bool:
    """Whether the census has a proper place for a value, so that it calls for no warning."""
    if isinstance(value, str):
        return True
    if axis.pools is None and len(axis.values) <= 20 and (axis.span or axis.bands):
        return value in axis.values.tolist()
    if axis.bands is not None:
        return any(band.lower <= value < band.upper for band in axis.bands)
    return axis.span is None or bool(axis.span[0] <= value <= axis.span[1])


_PLAIN = ("sign", "score", "key", "threshold_before", "min_impact_ratio", "selection_rate", "size")
_ARRAYS = ("compared", "cell_mass", "score_edges", "score_mass")
