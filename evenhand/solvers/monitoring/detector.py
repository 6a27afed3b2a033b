"""The evidence that some group's rate has fallen under ρ times another's, batch after batch.

One unit of money is staked over the whole life of a stream. Each batch releases a little of it, shared among
the ordered pairs of groups and their `bets`, and all winnings ride on. So fresh bets begin at every batch,
and a long fair past cannot hide a new fall (an e-detector: Shin, Ramdas and Rinaldo, 2022). Since the stakes
add up to 1, the wealth of the pairs that keep the ratio ever reaches 1/α with probability α at most (Ville's
inequality), however long the stream, and whatever the other pairs do.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.monitoring.bets import BET_COUNT, log_payouts

# After n people, (1 + n / this)^(-1/2) of the money is left. A tenfold longer past costs 3.5 in log evidence.
_STAKE_SCALE = 10_000
# A pair's bets are settled once both groups have this many people waiting: so batches may be of any size.
_SMALLEST_BLOCK = 5
# While a rare group gathers its few, the other's older people give way to newer, past this many. Otherwise a
# change in everyone's rate would set one group's present against the other's past.
_LONGEST_WAIT = 100

_PEOPLE, _FAVOURED, _UNIT = range(3)


@dataclass(frozen=True)
class Batch:
    """Each has a value for each group."""

    people: Floats
    favoured: Floats
    """Those of `people` who got the decision that a person would want."""
    unit: Floats
    """The most that one independent decision adds to `people`: 1, or else the largest survey weight."""


@dataclass(frozen=True)
class Finding:
    """The pair with the most evidence against it."""

    low: int
    high: int
    log_evidence: float


@dataclass(frozen=True)
class Detector:
    """The first two axes of each array are a pair: the group suspected to be low, and the other."""

    log_wealth: Floats
    """By pair and bet."""
    waiting: Floats
    """By pair, side and (people, favoured, unit): what no bet has yet been settled on."""
    seen: float
    """The people who have released stakes."""

    @classmethod
    def start(cls) -> Self:
        return cls(np.empty((0, 0, BET_COUNT)), np.empty((0, 0, 2, 3)), 0.0)

    def after(self, batch: Batch, is_watched: Bools, min_ratio: float) -> Self:
        """`is_watched` marks pairs, and must not depend on the batch's decisions. New groups come last."""
        count = len(batch.people)
        log_wealth, waiting = _grown(self.log_wealth, count, -np.inf), _grown(self.waiting, count, 0)
        tally = np.stack([batch.people, batch.favoured, np.where(batch.people > 0, batch.unit, 0)], -1)
        size = float(_sizes(tally).sum())
        if not is_watched.any() or size == 0:
            return type(self)(log_wealth, waiting, self.seen)

        log_stake = _log_released(self.seen, size) - np.log(is_watched.sum())
        log_wealth[is_watched] = np.logaddexp(log_wealth[is_watched], log_stake - np.log(BET_COUNT))
        waiting[is_watched] = _joined(waiting[is_watched], tally[np.argwhere(is_watched)])

        is_ready = is_watched & (_sizes(waiting) >= _SMALLEST_BLOCK).all(-1)
        blocks = waiting[is_ready]
        scaled = blocks[..., :_UNIT] / blocks[..., _UNIT:]
        log_wealth[is_ready] += log_payouts(scaled[..., _PEOPLE], scaled[..., _FAVOURED], min_ratio)
        waiting[is_ready] = 0
        return type(self)(log_wealth, waiting, self.seen + size)

    def strongest(self, is_watched: Bools) -> Finding | None:
        """Alarm when its evidence reaches 1/α. None while no watched pair has a stake."""
        if len(self.log_wealth) == 0:
            return None
        log_evidence = np.where(is_watched, np.logaddexp.reduce(self.log_wealth, -1), -np.inf)
        low, high = divmod(int(log_evidence.argmax()), len(log_evidence))
        if log_evidence[low, high] == -np.inf:
            return None
        return Finding(low, high, float(log_evidence[low, high]))


def _grown(pairs: Floats, count: int, fill: float) -> Floats:
    grown = np.full((count, count, *pairs.shape[2:]), fill, dtype=np.float64)
    grown[: len(pairs), : len(pairs)] = pairs
    return grown


def _sizes(tallies: Floats) -> Floats:
    """How many independent decisions a tally is worth at the least."""
    people, unit = tallies[..., _PEOPLE], tallies[..., _UNIT]
    return np.divide(people, unit, out=np.zeros_like(people), where=unit > 0)


def _joined(older: Floats, newer: Floats) -> Floats:
    gives_way = (_sizes(older) >= _LONGEST_WAIT) & (newer[..., _PEOPLE] > 0)
    older = np.where(gives_way[..., None], 0, older)
    joined = older + newer
    joined[..., _UNIT] = np.maximum(older[..., _UNIT], newer[..., _UNIT])
    return joined


def _log_released(seen: float, size: float) -> float:
    share_of_rest = -np.expm1(-np.log1p(size / (_STAKE_SCALE + seen)) / 2)
    return float(np.log(share_of_rest) - np.log1p(seen / _STAKE_SCALE) / 2)
