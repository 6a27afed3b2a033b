"""A map with a layer for each stratum, solved as one tall transport problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.engines.reduction import without_forbidden
from evenhand.solvers.transport.problem import RepairProblem, pair_differences
from evenhand.solvers.transport.solve import Solution


@dataclass(frozen=True, eq=False)
class Layered:
    """A problem on points, with its people told apart by stratum: `people` (K, strata, n) sums to 1."""

    plain: RepairProblem
    people: Floats

    @cached_property
    def problem(self) -> RepairProblem:
        """The tall problem with a row for each stratum and point where there is somebody."""
        people, point = self.people[:, self._occupied[0], self._occupied[1]], self._occupied[1]
        return replace(
            self.plain,
            cost=self.plain.cost[point],
            source_mass=people.sum(axis=0),
            group_mass=people / people.sum(axis=1, keepdims=True),
            forbidden=None if self.plain.forbidden is None else self.plain.forbidden[point],
        )

    def transitions(self, solution: Solution) -> Floats:
        """The layers (strata, n, m). Where nobody was, the potentials say what the map would have done:
        `softmax_j((g_j + V·ν_j - C_ij) / ε)`, with V the stratum's mean contrast between groups."""
        plain, duals, by_stratum = self.plain, solution.duals, self.people.sum(axis=2)
        contrasts = pair_differences(by_stratum / by_stratum.sum(axis=1, keepdims=True))
        contrasts /= np.maximum(by_stratum.sum(axis=0), 1e-300)
        rewards = np.full((by_stratum.shape[1], len(plain.target_mass)), -1e200)
        rewards[:, duals.points] = duals.target + contrasts.T @ duals.pairs
        cost = plain.cost if plain.forbidden is None else np.where(plain.forbidden, 1e190, plain.cost)
        layers = softmax((rewards[:, None] - cost) / plain.epsilon, axis=2)
        if plain.forbidden is not None:
            for layer in layers:
                without_forbidden(layer, plain.cost, plain.forbidden)
        layers[self._occupied] = solution.transition
        return layers

    @cached_property
    def _occupied(self) -> tuple[Ints, ...]:
        return np.nonzero(self.people.sum(axis=0))
