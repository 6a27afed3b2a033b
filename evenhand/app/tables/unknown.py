"""Rows whose group is unknown: how that came about, and whether it goes with the outcome."""

import re
from typing import Literal

import numpy as np

from evenhand.app.schema import Notice
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Bools, Floats

Disclosure = Literal["self_reported", "sampled"]

ASK_COLUMN = "_ask"
"""It marks the rows that were drawn to be asked for their group."""

# As `normalise` spells them. "NA" is not here, since it may stand for Native American.
_NOT_STATED = re.compile(
    r"un(known|specified|disclosed|reported)|n/a|missing|no(answer|response|data)|\W+|declin.*|opt(ed)?-?out"
    r"|not(specified|disclosed|provided|reported|stated|available|known|given|answered)"
    r"|i?(prefer|choose|chose|wouldrather|do|did)s?n[o'’]t.*"
)
# A warning needs a difference of this many standard errors, and of this many standard deviations.
_LEAST_Z, _LEAST_EFFECT = 2.58, 0.05


def is_not_stated(label: str) -> bool:
    """Whether a label reads like "Unknown" or "Prefer not to say"."""
    return _NOT_STATED.fullmatch(normalise(label)) is not None


def unknown_by_decision(mass: Floats, square: Floats, advice: str = "") -> list[Notice]:
    """A warning if rows of unknown group are selected more or less often than the others.

    `mass[is_unknown, is_selected]` is a weight. `square` sums the squares of survey weights, and is otherwise
    `mass` again.
    """
    totals = mass.sum(axis=1)
    if not totals.all():
        return []
    rates, pooled = mass[:, 1] / totals, mass[:, 1].sum() / totals.sum()
    if not _differs(rates[1] - rates[0], pooled * (1 - pooled), totals, square.sum(axis=1)):
        return []
    rest, selected = mass[1] / mass.sum(axis=0)
    message = (
        f"The group is unknown for {selected:.0%} of those with a positive decision and {rest:.0%} of the "
        f"rest, so figures from the known rows alone can hide a gap or invent one. {advice}"
    )
    return [Notice(code="unknown_goes_with_outcome", message=message.strip())]


def unknown_by_quantity(values: Floats, weights: Floats, is_unknown: Bools, is_survey: bool) -> list[Notice]:
    """A warning if rows of unknown group rank higher or lower than the others in a quantity such as pay."""
    totals = np.bincount(is_unknown, weights, 2).astype(np.float64)
    if not totals.all():
        return []
    # Mid-ranks, so that a few extreme values neither raise the warning nor drown it.
    ties = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(ties, weights / totals.sum())
    ranks = (np.cumsum(tied) - tied / 2)[ties]
    known, unknown = np.bincount(is_unknown, weights * ranks, 2) / totals
    squares = np.bincount(is_unknown, weights**2, 2).astype(np.float64) if is_survey else totals
    if not _differs(unknown - known, np.average((ranks - 0.5) ** 2, weights=weights), totals, squares):
        return []
    message = (
        f"The group is unknown for {totals[1] / totals.sum():.0%} of the people, and their outcomes tend to "
        f"be {'higher' if unknown > known else 'lower'} than the others'. The gaps here are among the known "
        "rows alone, and may be larger or smaller among everyone."
    )
    return [Notice(code="unknown_goes_with_outcome", message=message)]


def _differs(gap: float, variance: float, totals: Floats, squares: Floats) -> bool:
    error = np.sqrt(variance * (squares / totals / totals).sum())
    return bool(abs(gap) > max(_LEAST_Z * error, _LEAST_EFFECT * np.sqrt(variance), 1e-12))
