"""The price of a repair: how far it moves people, and how much of their order survives."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evenhand.solvers.base import Bools, Floats, Ints

_QUANTILE = 0.95
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FeatureDistortion:
    """Shifts are absolute and in the feature's units; a change of category counts as a shift of 1.

    `rank_correlation` is Spearman's, with mid-ranks for ties, between a value and its repaired draw.
    It is None for a categorical feature, and where either side is constant.
    """

    mean_shift: float
    p95_shift: float
    share_unmoved: float
    rank_correlation: float | None


@dataclass(frozen=True)
class Distortion:
    """One entry for each feature, and the share of the source that keeps the value of every feature."""

    features: tuple[FeatureDistortion, ...]
    share_unmoved: float


def measure_distortion(
    transition: Floats, source_mass: Floats, source_points: Floats, target_points: Floats, categorical: Bools
) -> Distortion:
    """Measure a transition (n, m) from source points (n, d) to target points (m, d)."""
    features = []
    same_point = np.ones(transition.shape, dtype=bool)
    for before, after, is_categorical in zip(source_points.T, target_points.T, categorical, strict=True):
        before_values, before_codes = np.unique(before, return_inverse=True)
        after_values, after_codes = np.unique(after, return_inverse=True)
        by_value = _summing(before_codes, source_mass) @ transition
        joint = by_value @ _summing(after_codes, np.ones(len(after))).T
        features.append(_measure_feature(joint, before_values, after_values, bool(is_categorical)))
        same_point &= before[:, None] == after
    rows, columns = np.nonzero(same_point)
    return Distortion(tuple(features), min(float(source_mass[rows] @ transition[rows, columns]), 1.0))


def _summing(codes: Ints, weights: Floats) -> sparse.csr_array:
    """The matrix that adds up, with weights, the rows that share a code."""
    return sparse.csr_array((weights, (codes, np.arange(len(codes)))))


def _measure_feature(joint: Floats, before: Floats, after: Floats, categorical: bool) -> FeatureDistortion:
    _, rows, columns = np.intersect1d(before, after, assume_unique=True, return_indices=True)
    unmoved = min(float(joint[rows, columns].sum()), 1.0)
    if categorical:
        return FeatureDistortion(1 - unmoved, float(unmoved < _QUANTILE - _ROUNDING), unmoved, None)
    shift = np.subtract.outer(before, after)
    np.abs(shift, out=shift)
    mean_shift = float(np.einsum("ij,ij->", joint, shift))
    return FeatureDistortion(mean_shift, _quantile(shift, joint), unmoved, _rank_correlation(joint))


def _quantile(values: Floats, mass: Floats) -> float:
    """The least value with 95% of the mass at or below it. Bisection spares sorting n × m entries."""
    carrying = mass > _ROUNDING / mass.size
    values, mass = values[carrying], mass[carrying]
    needed = _QUANTILE * mass.sum() - _ROUNDING
    while (lowest := values.min()) < (highest := values.max()):
        sample = np.sort(values[:: max(1, len(values) // 101)])
        pivot = sample[len(sample) // 2]
        lower = values <= pivot if pivot < highest else values < pivot
        below = mass @ lower
        if below >= needed:
            values, mass = values[lower], mass[lower]
        else:
            values, mass, needed = values[~lower], mass[~lower], needed - below
    return float(lowest)


def _rank_correlation(joint: Floats) -> float | None:
    scores = []
    for marginal in (joint.sum(axis=1), joint.sum(axis=0)):
        rank = np.cumsum(marginal) - marginal / 2
        rank -= marginal @ rank / marginal.sum()
        variance = marginal @ rank**2
        if variance < _ROUNDING:
            return None
        scores.append(rank / np.sqrt(variance))
    return float(np.clip(scores[0] @ joint @ scores[1], -1, 1))
