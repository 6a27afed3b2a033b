"""Looks for low feasible points, from starts at many scales: they refute bounds, and show where to centre."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from evenhand.solvers.moments.bounding.descent import Landscape
from evenhand.solvers.moments.bounding.ranges import EVERYWHERE, Ranges
from evenhand.solvers.moments.bounding.scaling import AffineScaling, Values, can_shift
from evenhand.solvers.moments.bounding.units import Units, units_at_level, variation
from evenhand.solvers.moments.building.layout import RelaxationLayout

_SCALES = (1.0, 1e2, 1e4, 1e6)
_FIRST_STEPS = 50
_ZOOMS = 7
_FEASIBILITY = 1e-10


@dataclass(frozen=True)
class Found:
    """A feasible point, in real numbers."""

    values: Values
    objective: float
    settled: bool
    """False if the objective was still falling steeply when the search gave up."""


class Search:
    """Keeps the best point so far. The starts are seeded, so the outcome is repeatable."""

    def __init__(self, layout: RelaxationLayout, ranges: Ranges, half_widths: Units) -> None:
        self.best: Found | None = None
        self._ranges = ranges
        self._half_widths = half_widths
        problem = layout.problem
        self._landscape = Landscape.of(problem, layout.variables) if can_shift(problem) else None
        self._furthest = 1e120 ** (1 / max(2, *(each.degree for each in problem.polynomials())))
        self._work = len(layout.variables) ** 3 / 10 + sum(
            each.shifted_terms for each in problem.polynomials()
        )

    def explore(self, scaling: AffineScaling, floor: float) -> None:
        """Descend from both sides of the scaling's centre at each scale, and follow each distinct end."""
        if self._landscape is None:
            return
        centred, rng = self._landscape.shifted(scaling.centres), np.random.default_rng(0)
        ends = [np.array([best.values[each] for each in centred.variables]) for best in [self.best] if best]
        for scale in _SCALES[: int(20_000 / (1 + self._work))]:
            units = {
                each: min(
                    scale * scaling.units.get(each, 1.0),
                    self._half_widths.get(each, inf),
                    self._furthest / 1e3,
                )
                for each in centred.variables
            }
            sizes = np.array(list(units.values()))
            centres = np.array([scaling.centres.get(each, 0.0) for each in units])
            low, high = np.array([self._ranges.get(each, EVERYWHERE) for each in units]).T
            step = 2 * sizes * rng.uniform(-1, 1, len(units))
            for start in (np.clip(centres + sign * step, low, high) - centres for sign in (1, -1)):
                end = centred.descend(dict(zip(units, start.tolist(), strict=True)), units, _FIRST_STEPS)
                place = centres + np.array(list(end.values()))
                if not any((np.abs(place - other) <= 1e-2 * sizes).all() for other in ends):
                    ends.append(place)
                    point = dict(zip(units, place.tolist(), strict=True))
                    # An end is only as exact as its scale allows, so one that looks worse may not be.
                    doubt = 1e-10 * variation(centred.objective, units)
                    if self.best is None or self._landscape.objective.at(point) < self.best.objective + doubt:
                        self.follow(point, units, floor)

    def follow(self, point: Values, units: Units, floor: float) -> None:
        """Descend again and again, each time centred on the last end and in the units that suit it there.

        `floor` is the least change in the objective that counts as large.
        """
        landscape = self._landscape
        if landscape is None or not max(map(abs, point.values())) < self._furthest:
            return
        reached: Found | None = None
        level, before = inf, landscape.objective.at(point)
        for _ in range(_ZOOMS):
            local = landscape.shifted(point)
            height = max(floor, abs(local.objective.terms.get((), 0.0)))
            level = max(height, 1e-8 * min(level, variation(local.objective, units)))
            units = units_at_level(local.objective, level, units, self._half_widths)
            end = {each: point[each] + step for each, step in local.descend({}, units).items()}
            if not max(map(abs, end.values())) < self._furthest:
                break
            point = end
            if not landscape.is_feasible(point, units, _FEASIBILITY):
                if reached is not None:
                    break
                continue
            objective = landscape.objective.at(point)
            if reached is not None and objective >= reached.objective:
                reached = replace(reached, settled=True)
            else:
                reached = Found(point, objective, settled=before - objective <= 1e-3 * height)
            change, before = abs(before - objective), objective
            is_hopeless = self.best is not None and objective - self.best.objective > 10 * change
            if level == height and (change <= 1e-9 * height or is_hopeless):
                break
        if reached is not None and (self.best is None or reached.objective < self.best.objective):
            self.best = reached
