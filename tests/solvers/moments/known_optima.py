"""Seeded problems whose optima are known, moved and stretched by up to 1e6.

Each is drawn in plain variables u and then written, in rational arithmetic, in x = centre + size · u.
Where the coefficients are then rounded to floats, the optimum is worked out again from the rounded ones.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf

import mpmath
import numpy as np
import sympy

from evenhand.solvers.moments import Alphabet, Hierarchy, Polynomial, Problem, solve_hierarchy

RING, *LETTERS = sympy.ring("x0 x1 x2", sympy.QQ)
WORDS = [each.word for each in Alphabet().scalars(3)]


@dataclass(frozen=True)
class Case:
    region: str
    """`ball`, `box` or `none`."""
    objective: object
    inequalities: list
    optimum: float
    size: float = 1.0
    """Of the region. A minimiser may lie outside by 1e-5 of it."""

    @property
    def problem(self):
        return Problem(_polynomial(self.objective), inequalities=list(map(_polynomial, self.inequalities)))


def _polynomial(element):
    return Polynomial.exactly(
        (sum((word * power for word, power in zip(WORDS, powers, strict=True)), ()), _fraction(value))
        for powers, value in element.terms()
    )


def _fraction(value):
    return Fraction(int(value.numerator), int(value.denominator))


def _rational(value):
    return sympy.QQ(*float(value).as_integer_ratio())


class Draw:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.count = int(rng.integers(1, 4))
        self.centres = [self.number(10.0 ** rng.integers(0, 7)) * int(rng.random() < 0.7) for _ in LETTERS]
        self.size = self.number(10.0 ** rng.choice([-6, -3, 0, 0, 0, 1, 2, 3, 6]), positive=True)
        self.height = self.number(10.0 ** rng.choice([-6, -3, 0, 0, 0, 3, 6]), positive=True)
        self.u = [(x - c) / self.size for x, c in zip(LETTERS, self.centres, strict=True)][: self.count]
        self.region = str(rng.choice(["ball", "box", "none"]))

    def number(self, size=1.0, positive=False):
        return _rational(size * self.rng.uniform(0.2, 1) * (1 if positive else self.rng.choice([-1, 1])))

    def constraints(self, radius):
        if self.region == "ball":
            return [(radius**2 - sum(u**2 for u in self.u)) * self.size**2]
        if self.region == "none":
            return []
        if self.rng.random() < 0.5:
            return [(radius**2 - u**2) * self.size**2 for u in self.u]
        return [(radius + sign * u) * self.size for u in self.u for sign in (1, -1)]

    def case(self, objective, radius, optimum):
        optimum = optimum if optimum == -inf else float(sympy.QQ(optimum) * self.height)
        size = float(radius * self.size)
        return Case(self.region, objective * self.height, self.constraints(radius), optimum, size)


def squares(draw):
    """A constant plus squares that all vanish at one point, in a region that may be far too wide."""
    away = [u - draw.number(0.5) for u in draw.u]

    def vanishing():
        return sum(
            each * (draw.number() + draw.number() * draw.rng.choice([*draw.u, RING(0)])) for each in away
        )

    least = draw.number() * int(draw.rng.random() < 0.5)
    objective = least + sum(vanishing() ** 2 for _ in range(draw.count + 1))
    return draw.case(objective, int(draw.rng.choice([1, 1, 10, 1000])), least)


def far_wells(draw):
    """Two wells up to 1e6 apart. The one at the origin is the shallower, by 1 or more."""
    distance = _rational(10.0 ** draw.rng.integers(1, 7)) * draw.number()
    depth = _rational(10.0 ** draw.rng.choice([0, 3, 6]))
    first, *others = draw.u
    along = first / distance
    # At the origin this is 0, and at the far well, where both squares vanish, it is -depth.
    objective = ((first * (along - 1)) ** 2 + depth * (along - 1) ** 2) - depth
    objective += sum((each - draw.number() * along) ** 2 for each in others)
    return draw.case(objective, 2 * abs(distance) + 2, -depth)


def tilted_plane(draw):
    """A linear objective, least on the boundary."""
    slopes = [draw.number() for _ in draw.u]
    norms = {
        "ball": _rational(np.linalg.norm(np.array(slopes, float))),
        "box": sum(map(abs, slopes)),
        "none": inf,
    }
    objective = sum(slope * u for slope, u in zip(slopes, draw.u, strict=True))
    return draw.case(objective, 1, -norms[draw.region])


def rounded(draw):
    """Random quartics or sextics, one in each variable, with the coefficients rounded as JSON would."""
    if draw.region == "ball":
        draw.u = draw.u[:1]
    parts = []
    for u in draw.u:
        degree = int(draw.rng.choice([4, 4, 6]))
        part = draw.number(positive=draw.region == "none") * u**degree
        part += sum(draw.number() * u**power for power in range(1, degree))
        parts.append(RING({powers: _rational(value) for powers, value in (part * draw.height).terms()}))
    reach = inf if draw.region == "none" else draw.size
    optimum = sum(_least(part, at, draw.centres[at], reach) for at, part in enumerate(parts))
    return replace(draw.case(RING(0), 1, 0), objective=sum(parts), optimum=float(optimum))


def _least(part, at, centre, reach):
    with mpmath.workdps(150):
        centred = part.compose(LETTERS[at], LETTERS[at] + centre)
        by_power = {powers[at]: mpmath.mpf(v.numerator) / v.denominator for powers, v in centred.terms()}
        coefficients = [by_power.get(power, 0) for power in range(max(by_power), -1, -1)]
        slope = [
            value * power for value, power in zip(coefficients, range(max(by_power), 0, -1), strict=False)
        ]
        half = mpmath.inf if reach is inf else mpmath.mpf(reach.numerator) / reach.denominator
        places = [root.real for root in mpmath.polyroots(slope, maxsteps=2000, extraprec=300)]
        places = [each for each in places if abs(each) <= half] + ([] if reach is inf else [-half, half])
        return min(mpmath.polyval(coefficients, each) for each in places)


def bottomless(draw):
    """A bowl whose rim turns down far away, or a curved valley that falls for ever."""
    draw.region, first = "none", draw.u[0]
    slight = _rational(10.0 ** -draw.rng.integers(0, 10))
    if draw.count > 1 and draw.rng.random() < 0.5:
        return draw.case((draw.u[1] - first**2) ** 2 - slight * first, 1, -inf)
    bowl = sum(u**2 for u in draw.u)
    return draw.case(bowl - slight * first ** int(draw.rng.choice([3, 4])), 1, -inf)


FAMILIES = [squares, far_wells, tilted_plane, rounded, squares, far_wells, rounded, bottomless]


@dataclass(frozen=True)
class Outcome:
    case: Case
    status: str
    certified: bool
    attained: bool
    passes_optimum: bool
    false_minimiser: bool


def outcome(seed):
    """Solves one problem as the service would by default, and judges the answer in rational arithmetic."""
    case = FAMILIES[seed % len(FAMILIES)](Draw(seed))
    solution, extraction = solve_hierarchy(case.problem, Hierarchy())
    bound = solution.bound
    points = [each.point.values for each in extraction.minimisers]
    return Outcome(
        case,
        solution.status,
        certified=solution.certified and bound is not None,
        attained=bool(points),
        passes_optimum=solution.status == "infeasible" or (bound is not None and bound > case.optimum),
        false_minimiser=not all(_attains(case, point, bound) for point in points),
    )


def _attains(case, point, bound):
    place = [_rational(point.get(word[0], 0.0)) for word in WORDS]
    spacing = float(np.spacing(max(map(abs, point.values()))))
    for inequality in case.inequalities:
        slope = np.linalg.norm([float(inequality.diff(x)(*place)) for x in LETTERS])
        if float(inequality(*place)) < -slope * (1e-5 * case.size + 4 * spacing):
            return False
    return abs(float(case.objective(*place)) - bound) <= 1.0001e-5 * max(1.0, abs(bound))
