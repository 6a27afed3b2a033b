"""The features of a repair taken together: what moving costs, and where rows lie among the source points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from evenhand.models.axis import Axis
from evenhand.models.maps.caps import beyond_cap
from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.transport.costs import Scale, as_ranks, cost_per_unit, ground_cost
from evenhand.solvers.transport.projection import Position, SupportIndex


@dataclass(frozen=True)
class Placed:
    """A batch of rows on every axis."""

    positions: list[Position]
    is_missing: Bools
    is_unknown: Bools
    is_outside: Bools
    found: tuple[Ints, Bools] | None
    """Each row's point and whether the support lacks its cell, unless some row lies between points."""

    @cached_property
    def is_usable(self) -> Bools:
        return ~(self.is_missing | self.is_unknown)


@dataclass(frozen=True, eq=False)
class Space:
    axes: list[Axis]
    points: Floats
    """The source support (n, d), in the axes' coordinates."""
    scale: Scale | Literal["rank"]
    power: int
    caps: list[float | None]
    """For each axis, the furthest that anyone may move."""

    @cached_property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def distance_scale(self) -> Scale:
        """For distances between values, whose ranks are not to hand."""
        return "none" if self.scale == "none" else "range"

    @property
    def weights(self) -> Floats:
        return np.array([axis.weight for axis in self.axes])

    @property
    def categorical(self) -> Bools:
        return np.array([axis.is_categorical for axis in self.axes])

    @cached_property
    def index(self) -> SupportIndex:
        unit_costs = cost_per_unit(self.points, self.weights, self.categorical, self.distance_scale)
        return SupportIndex(self.points, [axis.values for axis in self.axes], unit_costs, self.categorical)

    def cost(self, source_mass: Floats, target_points: Floats, target_mass: Floats) -> Floats:
        categorical = self.categorical
        if self.scale != "rank":
            return ground_cost(self.points, target_points, self.weights, categorical, self.scale, self.power)
        ranks = (
            as_ranks(self.points, source_mass, categorical),
            as_ranks(target_points, target_mass, categorical),
        )
        return ground_cost(*ranks, self.weights, categorical, "none", self.power)

    def beyond_caps(self, target_points: Floats) -> Bools | None:
        """The moves (n, m) that some feature's cap forbids, if any feature has one."""
        forbidden = [
            beyond_cap(axis, cap, self.points[:, at], target_points[:, at])
            for at, (axis, cap) in enumerate(zip(self.axes, self.caps, strict=True))
            if cap is not None
        ]
        return np.logical_or.reduce(forbidden) if forbidden else None

    def place(self, columns: Sequence[pl.Series], field: str, first_row: int = 0) -> Placed:
        located = [
            axis.locate(column, field, first_row) for axis, column in zip(self.axes, columns, strict=True)
        ]
        is_missing = np.logical_or.reduce([found.is_missing for found in located])
        is_unknown = np.logical_or.reduce([found.is_unknown for found in located]) & ~is_missing
        is_outside = np.logical_or.reduce([found.is_outside for found in located])
        positions = [found.position for found in located]
        is_between = any(position.upper_share is not None for position in positions)
        points = None if is_between else self.index.find([position.lower for position in positions])
        return Placed(positions, is_missing, is_unknown, is_outside, points)

    def draw(self, placed: Placed, uniforms: Callable[[int], Floats]) -> Ints:
        """One point for each row. `uniforms(feature)` gives the rows' draws, for any between points."""
        return self.index.draw(placed.positions, uniforms) if placed.found is None else placed.found[0]

    def count(self, placed: Placed, weights: Floats | None = None) -> tuple[Floats, int]:
        """The usable rows at each point, and how many of them lie mostly in cells that the support lacks."""
        if placed.found is not None and weights is None and placed.is_usable.all():
            point, is_unseen = placed.found
            return np.bincount(point, minlength=len(self.points)).astype(np.float64), int(is_unseen.sum())
        people, unseen_share = np.zeros(len(self.points)), np.zeros(len(placed.is_usable))
        for point, weight, is_unseen in self.index.corners(placed.positions):
            weight *= placed.is_usable
            people += totals_by(point, weight if weights is None else weight * weights, len(people))
            unseen_share += weight * is_unseen
        return people, int((unseen_share > 0.5).sum())
