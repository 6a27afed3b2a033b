"""Where to put the origin, and in what units, so that a solver sees numbers near 1.

Moving the origin leaves the relaxation's value as it was, and is done in rational arithmetic.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log2, ulp

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from evenhand.solvers.moments.bounding.ranges import Ranges, largest
from evenhand.solvers.moments.bounding.units import Units, units_at_level
from evenhand.solvers.moments.building.layout import RelaxationLayout
from evenhand.solvers.moments.statement.polynomials import variable_of, variables_in
from evenhand.solvers.moments.statement.problem import Problem

Values = Mapping[int, float]


@dataclass(frozen=True)
class AffineScaling:
    """Each variable is its centre (0 if left out) plus a new variable, whose typical size is its unit."""

    centres: Values
    units: Units


class Scaler:
    """Proposes scalings for one relaxation."""

    def __init__(self, layout: RelaxationLayout, ranges: Ranges) -> None:
        self._layout = layout
        self._ranges = ranges
        self._degree = max(2 * layout.order, *(each.degree for each in layout.problem.polynomials()))
        # A variable that is pinned to one value has no width of its own to go by.
        self.half_widths = {
            each: (high - low) / 2 if high - low > 8 * ulp(high) else 1e-3 * largest((low, high))
            for each, (low, high) in ranges.items()
            if 0 < high - low < inf
        }

    def from_coefficients(self) -> AffineScaling:
        """At the origin, unless the constraints keep a variable far from there."""
        far = {
            each: half for each, half in self.half_widths.items() if largest(self._ranges[each]) > 4 * half
        }
        centres = self.scaling({each: sum(self._ranges[each]) / 2 for each in far}, far).centres
        units = {**_balancing_units(centred(self._layout, centres)), **{each: far[each] for each in centres}}
        for each, interval in self._ranges.items():
            if each not in centres and 0 < (reach := largest(interval)) < units.get(each, 1.0) / 4:
                units[each] = reach
        return AffineScaling(centres, self.scaling({}, units).units)

    def from_ranges(self, otherwise: AffineScaling) -> AffineScaling:
        """The one in which every bounded variable lies within a unit of its centre."""
        middles = {each: sum(self._ranges[each]) / 2 for each in self.half_widths}
        return self.scaling({**otherwise.centres, **middles}, {**otherwise.units, **self.half_widths})

    def around(self, point: Values, level: float, otherwise: AffineScaling) -> AffineScaling:
        """The one in which the objective rises by about `level` within a unit of the point."""
        movable = {each: value for each, value in point.items() if each in self._movable}
        objective = self._layout.reduced.objective.shifted(movable)
        return self.scaling(point, units_at_level(objective, level, otherwise.units, self.half_widths))

    def scaling(self, centres: Values, units: Units) -> AffineScaling:
        """Units become powers of two and centres round numbers, so that nothing overflows or loses a zero."""
        limit = 300 // self._degree
        moved, rounded = {}, {}
        for variable in {*centres, *units}:
            centre, unit = centres.get(variable, 0.0), units.get(variable, 1.0)
            if centre and (abs(centre) > 2.0**limit or variable not in self._movable):
                centre, unit = 0.0, max(unit, abs(centre))
            if power := round(max(-limit, min(limit, log2(unit)))):
                rounded[variable] = 2.0**power
            if steps := round(centre / 2.0 ** (power - 3)):
                moved[variable] = steps * 2.0 ** (power - 3)
        return AffineScaling(moved, rounded)

    @cached_property
    def _movable(self) -> set[int]:
        """The variables whose origin can move without changing the rules or the span of any block."""
        layout = self._layout
        if not can_shift(layout.problem):
            return set()
        fixed = set()
        for pattern, replacement in layout.rewriter.rules.items():
            if len(pattern) != 2 or replacement != {pattern[::-1]: 1.0}:
                fixed |= variables_in([pattern, *replacement])
        for basis in {block.basis for block in layout.blocks}:
            held = set(basis)
            for word in basis:
                fixed.update(
                    variable_of(letter)
                    for at, letter in enumerate(word)
                    if word[:at] + word[at + 1 :] not in held
                )
        return layout.variables - fixed


def can_shift(problem: Problem) -> bool:
    """Whether moving the origin is quick: a product of n different variables becomes 2ⁿ terms."""
    return sum(each.shifted_terms for each in problem.polynomials()) <= 100_000


def centred(layout: RelaxationLayout, centres: Values) -> RelaxationLayout:
    """The same blocks and equations, in the variables less their centres."""
    if not centres:
        return layout
    return replace(
        layout,
        problem=layout.problem.shifted(centres),
        reduced=layout.reduced.shifted(centres),
        blocks=[replace(each, weight=each.weight.shifted(centres)) for each in layout.blocks],
        ideals=[replace(each, equality=each.equality.shifted(centres)) for each in layout.ideals],
    )


def _balancing_units(layout: RelaxationLayout) -> Units:
    """The units in which the terms of each polynomial are closest in size; none if all are near 1."""
    problem = layout.problem
    column = {variable: position for position, variable in enumerate(sorted(layout.variables))}
    groups = [{word: value for word, value in problem.objective.terms.items() if word}]
    groups += [dict(each.terms) for each in list(problem.polynomials())[1:]]
    if problem.ball is not None:
        groups += [{(): problem.ball, (variable,): 1.0} for variable in column]
    rows, columns = [], []
    targets: list[float] = []
    for number, terms in enumerate(groups, len(column)):
        for word, value in terms.items():
            # One unknown for each letter's unit, and one for the polynomial's overall size.
            columns += [number, *(column[variable_of(letter)] for letter in word)]
            rows += [len(targets)] * (1 + len(word))
            targets.append(value)
    if not column or np.abs(np.log2(np.abs(targets))).max(initial=0.0) * layout.order < 4:
        return {}
    # Only the units are to be pulled towards 1, so the overall sizes are made cheap to move.
    weights = np.where(np.array(columns) < len(column), 1.0, 100.0)
    design = sparse.csr_array((weights, (rows, columns)), shape=(len(targets), len(column) + len(groups)))
    log_sizes = lsqr(design, -np.log2(np.abs(targets)), damp=0.1, iter_lim=500)[0][: len(column)]
    if np.abs(log_sizes).max() * layout.order < 4:
        return {}
    return dict(zip(column, np.exp2(np.clip(log_sizes, -200, 200)).tolist(), strict=True))
