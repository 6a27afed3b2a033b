"""The group-aware baseline: move every group to one distribution that lies between them all.

Two groups are coupled by optimal transport, and each coupled pair meets at the share-weighted mean of
its values (Algorithm 3 of Zhou's thesis). Each further group, largest first, is coupled in the same
way to the meeting points so far. On one numeric feature the coupling matches quantiles, which gives
the exact quadratic Wasserstein barycentre. On several it is entropic and uses the L1 ground cost, and
with more than two groups the result is then a greedy approximation. Parity is exact in every case.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evenhand.solvers.base import Bools, Floats, Ints, InvalidProblem
from evenhand.solvers.transport.costs import Scale, cost_per_unit, ground_cost
from evenhand.solvers.transport.problem import RepairProblem, as_distribution
from evenhand.solvers.transport.quantise import merge_points, nearest, share_between
from evenhand.solvers.transport.solve import solve

_MOST_PAIRS = 400_000
_LIGHTEST_PAIR = 1e-10
_ROUNDING = 1e-15

_Pairs = tuple[Ints, Ints, Floats]
"""A sparse coupling: row, column and mass of each entry."""


@dataclass(frozen=True, eq=False)
class Barycentre:
    """`transitions[k]` (n, m) is row-stochastic and carries group k onto `mass` (m) at `points` (m, d)."""

    points: Floats
    mass: Floats
    transitions: Floats


def barycentre(
    points: Floats,
    group_mass: Floats,
    shares: Floats,
    weights: Floats,
    categorical: Bools,
    scale: Scale,
    epsilon: float,
    max_points: int,
    on_support: bool = False,
) -> Barycentre:
    """The barycentre of groups (K, n) on `points` (n, d), on at most `max_points` points.

    A pair that differs in a category takes one member's codes or the other's, in proportion to their
    shares. With `on_support` every meeting point is shared between the given points around it. Where a
    group has no mass, its transition follows the nearest point where it has some.
    """
    points, categorical = np.asarray(points, dtype=np.float64), np.asarray(categorical, dtype=bool)
    shares = as_distribution(shares, (len(group_mass),), "shares")
    group_mass = as_distribution(group_mass, (len(shares), len(points)), "group_mass")
    if max_points < 1:
        raise InvalidProblem("A barycentre needs at least one point.")
    unit_costs = cost_per_unit(points, weights, categorical, scale)
    by_quantiles = points.shape[1] == 1 and not categorical[0]
    # Quantiles yield fewer than K n points. A coupling that another solve must take up is kept near n.
    working_limit = group_mass.size if by_quantiles else max(len(points), 500)
    last_limit = max(4 * len(points), working_limit) if on_support else max_points

    order = np.argsort(-shares, kind="stable")
    present = np.flatnonzero(group_mass[order[0]])
    meeting, mass = points[present], group_mass[order[0], present]
    first_joint = sparse.csr_array((mass, (present, np.arange(len(mass)))), shape=(len(points), len(mass)))
    rounds = [(first_joint, sparse.eye_array(len(mass), format="csr"))]
    for group, share_so_far in zip(order[1:], np.cumsum(shares[order])[1:], strict=True):
        if by_quantiles:
            pairs = _match_in_order(mass, meeting[:, 0], group_mass[group], points[:, 0])
        else:
            cost = ground_cost(meeting, points, unit_costs, categorical, "none")
            pairs = _couple(cost, mass, meeting[:, 0], group_mass[group], points[:, 0], epsilon)
        met, (old, new, weight) = _meet(meeting, points, pairs, shares[group] / share_so_far, categorical)
        limit = last_limit if group == order[-1] else working_limit
        meeting, labels = merge_points(met, weight, unit_costs, categorical, limit)
        joint = sparse.csr_array((weight, (new, labels)), shape=(len(points), len(meeting)))
        onward = sparse.csr_array((weight / mass[old], (old, labels)), shape=(len(mass), len(meeting)))
        rounds.append((joint, onward))
        mass = np.bincount(labels, weight)

    landing = sparse.eye_array(len(mass), format="csr")
    if on_support:
        meeting, landing = _onto_support(meeting, mass, points, unit_costs, categorical, max_points)
    mass = mass @ landing
    transitions = np.empty((len(shares), len(points), len(mass)))
    for group, (joint, onward) in zip(order[::-1], rounds[::-1], strict=True):
        transitions[group] = _transition((joint @ landing).toarray(), points, unit_costs, categorical)
        landing = onward @ landing
    return Barycentre(meeting, mass / mass.sum(), transitions)


def _match_in_order(first: Floats, first_key: Floats, second: Floats, second_key: Floats) -> _Pairs:
    """Couple two masses of one total by matching their quantiles in the order of their keys."""
    orders = np.argsort(first_key, kind="stable"), np.argsort(second_key, kind="stable")
    ends = np.cumsum(first[orders[0]]), np.cumsum(second[orders[1]])
    cuts = np.union1d(*ends)
    cuts = cuts[cuts <= min(ends[0][-1], ends[1][-1])]
    weight = np.diff(cuts, prepend=0)
    cuts, weight = cuts[weight > _ROUNDING], weight[weight > _ROUNDING]
    return orders[0][np.searchsorted(ends[0], cuts)], orders[1][np.searchsorted(ends[1], cuts)], weight


def _couple(
    cost: Floats, first: Floats, first_key: Floats, second: Floats, second_key: Floats, epsilon: float
) -> _Pairs:
    """The entropic coupling's heaviest entries, and an ordered matching of the little that they leave."""
    plan = solve(RepairProblem(cost, first, second, np.array([first, first]), None, epsilon)).transition
    plan *= first[:, None]
    plan *= np.minimum(1, second / np.maximum(plan.sum(axis=0), _ROUNDING))
    rows, columns = np.nonzero(plan > _LIGHTEST_PAIR)
    weight = plan[rows, columns]
    if len(weight) > _MOST_PAIRS:
        heaviest = np.argpartition(weight, -_MOST_PAIRS)[-_MOST_PAIRS:]
        rows, columns, weight = rows[heaviest], columns[heaviest], weight[heaviest]
    first_left = np.maximum(first - np.bincount(rows, weight, len(first)), 0)
    second_left = np.maximum(second - np.bincount(columns, weight, len(second)), 0)
    rest = _match_in_order(first_left, first_key, second_left, second_key)
    return np.append(rows, rest[0]), np.append(columns, rest[1]), np.append(weight, rest[2])


def _meet(
    first: Floats, second: Floats, pairs: _Pairs, pull: float, categorical: Bools
) -> tuple[Floats, _Pairs]:
    """Where each pair meets, `pull` of the way to its second member. Pairs split where categories differ."""
    rows, columns, weight = pairs
    start, end = first[rows], second[columns]
    between = start + pull * (end - start)
    split = (start != end)[:, categorical].any(axis=1) & (pull > 0)
    met = np.concatenate([np.where(categorical, start, between), np.where(categorical, end, between)[split]])
    weight = np.append(weight * (1 - pull * split), weight[split] * pull)
    kept = weight > 0
    return met[kept], (
        np.append(rows, rows[split])[kept],
        np.append(columns, columns[split])[kept],
        weight[kept],
    )


def _onto_support(
    meeting: Floats, mass: Floats, support: Floats, unit_costs: Floats, categorical: Bools, max_points: int
) -> tuple[Floats, sparse.csr_array]:
    """The support points in use, and the share of each meeting point that goes to each."""
    sharing = share_between(meeting, support, unit_costs, categorical)
    mass = mass @ sharing
    used = np.flatnonzero(mass)
    if len(used) <= max_points:
        return support[used], sharing[:, used]
    centres, labels = merge_points(support[used], mass[used], unit_costs, categorical, max_points)
    kept, position = np.unique(nearest(centres, support, unit_costs, categorical), return_inverse=True)
    moves = sparse.csr_array((np.ones(len(used)), (used, position[labels])), shape=(len(support), len(kept)))
    return support[kept], sharing @ moves


def _transition(joint: Floats, points: Floats, unit_costs: Floats, categorical: Bools) -> Floats:
    filled = joint.any(axis=1)
    joint[~filled] = joint[filled][nearest(points[~filled], points[filled], unit_costs, categorical)]
    return joint / joint.sum(axis=1, keepdims=True)
