"""Reads from the constraints an interval that holds each variable at every feasible point.

For a Hermitian operator the interval holds its spectrum, and for a letter that is not Hermitian it is
± a bound on its norm. The arithmetic is rational or rounded outwards, since certificates rest on it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import inf, isfinite, nextafter, prod

import numpy as np

from evenhand.solvers.moments.statement.polynomials import (
    Polynomial,
    Word,
    adjoint_word,
    commutes,
    is_hermitian,
    tidy,
    variable_of,
)
from evenhand.solvers.moments.statement.problem import Problem

Range = tuple[float, float]
Ranges = Mapping[int, Range]
Powers = dict[int, Fraction]
"""A polynomial in one variable, as the coefficient of each power."""

EVERYWHERE: Range = (-inf, inf)
_OUTWARDS = 1 + 1e-9
_PASSES = 6
_LARGEST_ELLIPSOID = 200


def feasible_ranges(problem: Problem, within: Ranges) -> dict[int, Range]:
    """Narrows `within`. If the problem is infeasible, any intervals at all are right."""
    ranges: dict[int, Range] = defaultdict(lambda: EVERYWHERE, within)
    constraints = [*problem.nonnegatives, *(signed for each in problem.zeros for signed in (each, -each))]
    waiting = [separated for each in constraints if (separated := _Separated.of(each)).parts]
    for _ in range(_PASSES):
        narrowed = set()
        for constraint in waiting:
            for variable, (low, high) in constraint.implied(ranges):
                before = ranges[variable]
                low, high = max(low, before[0]), min(high, before[1])
                if low > high:
                    continue
                ranges[variable] = low, high
                if sum(map(isfinite, (low, high))) > sum(map(isfinite, before)) or (
                    high - low < (before[1] - before[0]) / 2
                ):
                    narrowed.add(variable)
        waiting = [each for each in waiting if len(each.variables) > 1]
        if not any(narrowed & each.variables for each in waiting):
            break
    return dict(ranges)


def largest(interval: Range) -> float:
    """The largest absolute value in an interval."""
    return max(-interval[0], interval[1])


@dataclass(frozen=True)
class _Separated:
    """constant + Σ parts + Σ mixed ≥ 0, where each part is in one variable."""

    whole: Polynomial
    variables: set[int]
    parts: dict[int, Powers]
    mixed: list[tuple[Word, float]]

    @staticmethod
    def of(constraint: Polynomial) -> "_Separated":
        parts: dict[int, Powers] = defaultdict(dict)
        mixed = []
        for word, value in constraint.terms.items():
            if not word:
                continue
            variable = variable_of(word[0])
            if is_hermitian(variable) and len(set(word)) == 1:
                parts[variable][len(word)] = constraint.exact[word]
            elif value < 0 and len(word) == 2 and _is_square(word) and variable not in parts:
                # -x'x stands for minus the square of the norm.
                parts[variable][2] = constraint.exact[word]
            elif value > 0 or not _is_square(word):
                mixed.append((word, value))
        return _Separated(constraint, constraint.variables, parts, mixed)

    def implied(self, ranges: Ranges) -> Iterator[tuple[int, Range]]:
        """Each part must make up for the most that all the other terms can be."""
        mixed = sum(_highest_term(word, value, ranges) for word, value in self.mixed) * _OUTWARDS
        if self.mixed:
            yield from _ellipsoid(self.whole)
        if not isfinite(mixed):
            return
        highest = {
            each: _highest(powers, ranges[each]) if is_hermitian(each) else Fraction(0)
            for each, powers in (self.parts.items() if len(self.parts) > 1 else ())
        }
        unlimited = [each for each, value in highest.items() if value is None]
        total = sum(filter(None, highest.values()), self.whole.exact.get((), 0) + Fraction(mixed))
        for variable in () if len(unlimited) > 1 else unlimited or self.parts:
            others = total - (highest.get(variable) or 0)
            yield variable, _where_nonnegative(self.parts[variable] | {0: others})


def _is_square(word: Word) -> bool:
    """Whether it is w' w, and so positive semidefinite."""
    half = len(word) // 2
    if all(map(commutes, word)):
        return word == adjoint_word(word) and all(word.count(x) % 2 == 0 for x in word if is_hermitian(x))
    return word == tidy(adjoint_word(word[half:]) + word[half:])


def _highest_term(word: Word, value: float, ranges: Ranges) -> float:
    intervals = [ranges[variable_of(letter)] for letter in word]
    if value < 0 and all(map(commutes, word)) and all(low >= 0 for low, _ in intervals):
        return 0.0
    return abs(value) * prod(max(largest(each), 1e-30) for each in intervals)


def _about(powers: Powers, centre: Fraction) -> list[Fraction]:
    """The coefficients of p(centre + t), lowest first."""
    taylor = [powers.get(power, Fraction(0)) for power in range(max(powers) + 1)]
    for lowest in range(len(taylor) - 1 if centre else 0):
        for power in range(len(taylor) - 2, lowest - 1, -1):
            taylor[power] += centre * taylor[power + 1]
    return taylor


def _mean_root(powers: Powers) -> Fraction:
    degree = max(powers)
    return -powers.get(degree - 1, Fraction(0)) / (degree * powers[degree])


def _one_side(taylor: list[Fraction], sign: int) -> list[float]:
    return [_to_float(value) * sign**power for power, value in enumerate(taylor)]


def _last_root(side: list[float]) -> float:
    """A t beyond which Σ side[k] t^k is negative: where the leading term outweighs all the positive ones."""
    if side[-1] >= 0:
        return inf
    gains = [(len(side) - 1 - power, value / -side[-1]) for power, value in enumerate(side) if value > 0]
    roots = [(lag, gain ** (1 / lag)) for lag, gain in gains]
    root = max((each for _, each in roots), default=0.0)
    while len(roots) > 1 and 0 < root < inf and sum((each / root) ** lag for lag, each in roots) > 1:
        root *= 1.03
    return root * _OUTWARDS


def _highest(powers: Powers, interval: Range) -> Fraction | None:
    """An upper bound on the interval, or None if there is none."""
    low, high = interval
    start = _mean_root(powers)
    start = Fraction(low) if start < low else Fraction(high) if start > high else start
    taylor, rise = _about(powers, start), 0.0
    for sign, end in ((-1, low), (1, high)):
        side = _one_side([Fraction(0), *taylor[1:]], sign)
        length = min(_to_float(abs(Fraction(end) - start)) if isfinite(end) else inf, _last_root(side))
        rise = max(rise, sum(value * prod([length] * power) for power, value in enumerate(side) if value > 0))
    return taylor[0] + Fraction(rise * _OUTWARDS) if rise < 1e300 else None


def _where_nonnegative(powers: Powers) -> Range:
    centre = _mean_root(powers)
    taylor = _about(powers, centre)
    return _around(centre, _last_root(_one_side(taylor, -1)), _last_root(_one_side(taylor, 1)))


def _ellipsoid(constraint: Polynomial) -> Iterator[tuple[int, Range]]:
    """The box round a concave quadratic whose axes are tilted."""
    variables = sorted(constraint.variables)
    if constraint.degree != 2 or len(variables) > _LARGEST_ELLIPSOID or not all(map(is_hermitian, variables)):
        return
    place = {variable: position for position, variable in enumerate(variables)}
    form = np.zeros((len(variables), len(variables)))
    for word, value in constraint.terms.items():
        if len(word) == 2:
            form[place[word[0]], place[word[1]]] -= value
    form = (form + form.T) / 2
    if form.diagonal().min() <= 0:
        return
    scales = np.sqrt(form.diagonal())
    form /= np.outer(scales, scales)
    if (least := np.linalg.eigvalsh(form)[0]) < 1e-9:
        return
    inverse = np.linalg.inv(form)

    def slope(polynomial: Polynomial) -> np.ndarray:
        return np.array([polynomial.terms.get((each,), 0.0) for each in variables]) / scales

    centres = inverse @ slope(constraint) / 2 / scales
    if not (np.abs(centres) < 1e50).all():
        return
    centred = constraint.shifted(dict(zip(variables, centres.tolist(), strict=True)))
    # Rounding has left the centre a little out, by at most `drift` in the form's own norm.
    drift = float(np.linalg.norm(slope(centred)) / np.sqrt(least))
    radius = 1.001 * (max(centred.terms.get((), 0.0), 0.0) ** 0.5 + drift)
    for variable, centre, half in zip(
        variables, centres, radius * inverse.diagonal() ** 0.5 / scales, strict=True
    ):
        yield variable, _around(Fraction(centre), float(half), float(half))


def _around(centre: Fraction, below: float, above: float) -> Range:
    low = _to_float(centre - Fraction(below)) if isfinite(below) else -inf
    high = _to_float(centre + Fraction(above)) if isfinite(above) else inf
    return (
        -inf if abs(low) > 1e150 else low and nextafter(low, -inf),
        inf if abs(high) > 1e150 else high and nextafter(high, inf),
    )


def _to_float(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return inf if value > 0 else -inf
