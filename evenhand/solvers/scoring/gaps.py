"""The gap between the worst pair of groups: max over g, h of Σ_k |rate_k(g) - rate_k(h)|.

Noise only ever adds to such a gap, so a percentile bootstrap never covers a true gap of 0. Here the gap is
read as the largest of many signed contrasts, one for each pair and choice of signs. Its lower limit is the
largest of their simultaneous lower limits, with a critical value found by resampling the count table. Its
upper limit is the largest of their separate upper limits, which fails only if the truly largest one does.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate, Estimates, Rates

# Resampling costs the square of the number of groups; past this, Bonferroni's bound is nearly as tight.
_MOST_RESAMPLED_GROUPS = 24


@dataclass(frozen=True)
class Confidence:
    """How intervals are made."""

    level: float = 0.95
    resamples: int = 1000
    seed: int = 0

    @property
    def alpha(self) -> float:
        return 1 - self.level


@dataclass(frozen=True)
class Gap:
    estimate: Estimate
    pair: tuple[int, int] | None
    """The groups that are furthest apart. None where fewer than two could be compared."""


NO_GAP = Gap(UNDEFINED, None)


def worst_gap(parts: Sequence[Rates], is_compared: Bools, confidence: Confidence) -> Gap:
    """Its interval is our own construction. The gap is over the compared groups that have every part. The
    parts rest on disjoint rows."""
    is_usable = is_compared & ~np.isnan([part.value for part in parts]).any(0)
    groups = np.flatnonzero(is_usable)
    if len(groups) < 2:
        return NO_GAP
    parts = [part.take(is_usable) for part in parts]
    # The first sign can stay +, since each pair appears in both orders.
    signs = [(1, *rest) for rest in itertools.product((1, -1), repeat=len(parts) - 1)]

    gaps = np.sum([np.abs(part.value[:, None] - part.value) for part in parts], axis=0)
    first, second = np.unravel_index(np.argmax(gaps + np.diag(np.full(len(groups), -1))), gaps.shape)
    value = float(gaps[first, second])

    shared_tail = _simultaneous_tail(parts, signs, confidence)
    joint = [part.limits(shared_tail) for part in parts]
    separate = [part.limits(confidence.alpha / 2) for part in parts]
    lower = max(_contrast_limits(joint, sign)[0].max() for sign in signs)
    upper = max(_contrast_limits(separate, sign)[1].max() for sign in signs)
    estimate = Estimate(value, float(np.clip(lower, 0, value)), float(np.clip(upper, value, len(parts))))
    return Gap(estimate, (int(groups[first]), int(groups[second])))


def critical_value(draws: Floats, tail: float) -> float:
    """What is passed with probability `tail`, raised by a standard error since the draws are few."""
    return float(np.quantile(draws, min(1 - tail + np.sqrt(tail * (1 - tail) / len(draws)), 1)))


def _contrast_limits(parts: Sequence[Estimates], sign: Sequence[int]) -> tuple[Floats, Floats]:
    """Limits (MOVER) of Σ_k sign_k (rate_k(g) - rate_k(h)) for every g and h."""
    level, down, up = np.zeros((3, len(parts[0].value)))
    for part, direction in zip(parts, sign, strict=True):
        below, above = ((part.value - part.lower) ** 2, (part.upper - part.value) ** 2)[::direction]
        level, down, up = level + direction * part.value, down + below, up + above
    contrast = level[:, None] - level
    margin = np.sqrt(down[:, None] + up)
    np.fill_diagonal(margin, 0)
    return contrast - margin, contrast + margin.T


def _simultaneous_tail(
    parts: Sequence[Rates], signs: Sequence[Sequence[int]], confidence: Confidence
) -> float:
    """The tail probability for each contrast at which all their lower limits hold together."""
    count = len(parts[0].value)
    bonferroni = confidence.alpha / (count * (count - 1) * len(signs))
    if count > _MOST_RESAMPLED_GROUPS:
        return bonferroni
    # Half a person in each cell keeps a rate of 0 or 1 from being resampled as a certainty.
    hits = np.array([part.value * part.size for part in parts]) + 0.5
    misses = np.array([(1 - part.value) * part.size for part in parts]) + 0.5
    mean = hits / (hits + misses)
    variance = (mean * (1 - mean) / (hits + misses + 1)).sum(0)
    draws = np.random.default_rng(confidence.seed).beta(hits, misses, (confidence.resamples, *hits.shape))
    noise = np.array(signs) @ (draws - mean)
    first, second = np.triu_indices(count, 1)
    scaled = np.abs(noise[..., first] - noise[..., second]) / np.sqrt(variance[first] + variance[second])
    critical = critical_value(scaled.max((1, 2)), confidence.alpha)
    return float(np.clip(ndtr(-critical), bonferroni, confidence.alpha / 2))
