"""Scalar candidates: joined across cliques, drawn from the moments, and sharpened by a local search."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.moments.flatness import MomentMatrix
from evenhand.solvers.moments.points import Point
from evenhand.solvers.moments.polynomials import Polynomial, Word, ball_constraint, variable_of
from evenhand.solvers.moments.problem import Problem
from evenhand.solvers.moments.scaling import Units, unit_of

MAX_ATOMS = 64
# The local search is dense: cubic in the variables, and it holds every constraint's gradient.
_MOST_VARIABLES_TO_SEARCH = 200
_MOST_CONSTRAINTS_TO_SEARCH = 1_000


def join_atoms(by_clique: Sequence[Sequence[Point]]) -> list[Point]:
    """Join atoms that agree on the variables they share, keeping the heaviest `MAX_ATOMS`."""
    joined: list[tuple[dict[int, float], float]] = [({}, 1.0)]
    for atoms in by_clique:
        options = [
            (
                {variable: float(matrix[0, 0]) for variable, matrix in atom.matrices.items()},
                atom.weight or 0.0,
            )
            for atom in atoms
            if atom.dimension == 1
        ]
        extended = []
        for values, weight in joined:
            fitting = [(more, share) for more, share in options if _agree(values, more)]
            total = sum(share for _, share in fitting)
            extended += [(more | values, weight * share / total) for more, share in fitting]
        joined = sorted(extended, key=lambda each: -each[1])[:MAX_ATOMS]
    return [Point.atom(values, weight) for values, weight in joined]


def _agree(values: dict[int, float], more: dict[int, float]) -> bool:
    return all(
        abs(values[each] - value) <= 1e-2 * (1 + abs(value)) for each, value in more.items() if each in values
    )


def draw_atom(matrices: Sequence[MomentMatrix], spread: float, rng: np.random.Generator) -> Point:
    """A draw from the normal law with the solution's first and second moments; its mean if `spread` is 0."""
    values: dict[int, float] = {}
    for matrix in matrices:
        basis = matrix.clique.basis
        rows = [row for row, word in enumerate(basis) if len(word) == 1 and word[0] == variable_of(word[0])]
        if basis[0] or not rows:
            continue
        variables, sizes = [basis[row][0] for row in rows], matrix.sizes[rows]
        mean = matrix.normalised[0, rows]
        covariance = matrix.normalised[np.ix_(rows, rows)] - np.outer(mean, mean)
        variances, axes = np.linalg.eigh(covariance)
        draw = mean + spread * axes @ (np.sqrt(np.maximum(variances, 0.0)) * rng.normal(size=len(rows)))
        # Condition on what earlier cliques have settled.
        settled = [position for position, variable in enumerate(variables) if variable in values]
        miss = np.array([values[variables[each]] / sizes[each] - draw[each] for each in settled])
        shared = covariance[np.ix_(settled, settled)] + 1e-6 * np.eye(len(settled))
        draw += covariance[:, settled] @ np.linalg.lstsq(shared, miss)[0]
        for variable, value in zip(variables, draw * sizes, strict=True):
            values.setdefault(variable, float(value))
    return Point.atom(values, 1.0)


class _Polynomials:
    """Values and gradients of polynomials at scalars given in `units`, each divided by its largest term."""

    def __init__(self, polynomials: Sequence[Polynomial], variables: Sequence[int], units: Units) -> None:
        column = {variable: position for position, variable in enumerate(variables)}
        rows, coefficients = [], []
        words: list[Word] = []
        for row, polynomial in enumerate(polynomials):
            terms = {word: value * unit_of(word, units) for word, value in polynomial.terms.items()}
            largest = max(map(abs, terms.values()), default=0.0) or 1.0
            rows += [row] * len(terms)
            words += terms
            coefficients += [value / largest for value in terms.values()]
        # Short words are padded with a last variable that is always 1.
        self._factors = np.full((len(words), max(map(len, words), default=0) + 1), len(variables))
        for position, word in enumerate(words):
            self._factors[position, : len(word)] = [column[letter] for letter in word]
        self._rows, self._coefficients = np.array(rows, dtype=int), np.array(coefficients)
        self._count = len(polynomials)

    def values(self, point: Floats) -> Floats:
        terms = self._coefficients * np.append(point, 1.0)[self._factors].prod(axis=1)
        return totals_by(self._rows, terms, self._count)

    def gradients(self, point: Floats) -> Floats:
        factors = np.append(point, 1.0)[self._factors]
        before, after = np.ones_like(factors), np.ones_like(factors)
        before[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
        after[:, :-1] = np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
        gradients = np.zeros((self._count, len(point) + 1))
        np.add.at(
            gradients, (self._rows[:, None], self._factors), self._coefficients[:, None] * before * after
        )
        return np.ascontiguousarray(gradients[:, :-1])


def _on_scalars(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    """The distinct, non-constant polynomials that these become when every letter is a real number."""
    flattened = (
        Polynomial((tuple(sorted(map(variable_of, word))), value) for word, value in each.terms.items())
        for each in polynomials
    )
    return list(dict.fromkeys(each for each in flattened if each.degree))


def sharpen(atom: Point, problem: Problem, units: Units) -> Point:
    """Descend to a nearby local minimum: moments good to 1e-8 place an atom only to about 1e-4."""
    variables = sorted(atom.matrices)
    ball = [] if problem.ball is None else [ball_constraint(problem.ball, problem.variables)]
    kinds = {
        "eq": _on_scalars([*problem.equalities, *problem.identities]),
        "ineq": _on_scalars([*problem.inequalities, *ball]),
    }
    if (
        not len(kinds["eq"]) <= len(variables) <= _MOST_VARIABLES_TO_SEARCH
        or len(kinds["ineq"]) > _MOST_CONSTRAINTS_TO_SEARCH
        or not variables
    ):
        return atom
    varying = problem.objective - problem.objective.terms.get((), 0.0)
    objective = _Polynomials(_on_scalars([varying]) or [Polynomial()], variables, units)
    constraints = {kind: _Polynomials(each, variables, units) for kind, each in kinds.items() if each}
    sizes = np.array([units.get(variable, 1.0) for variable in variables])
    with np.errstate(all="ignore"):
        found = minimize(
            lambda point: objective.values(point)[0],
            np.array([atom.matrices[variable][0, 0] for variable in variables]) / sizes,
            jac=lambda point: objective.gradients(point)[0],
            method="SLSQP",
            constraints=[
                {"type": kind, "fun": each.values, "jac": each.gradients}
                for kind, each in constraints.items()
            ],
            options={"ftol": 1e-15, "maxiter": 200},
        ).x
    if not (np.abs(found) < 1e4).all():
        return atom
    return Point.atom(dict(zip(variables, found * sizes, strict=True)), atom.weight)
