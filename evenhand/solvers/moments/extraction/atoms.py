"""Scalar candidates: joined across cliques, or drawn from the moments."""

from collections.abc import Sequence

import numpy as np

from evenhand.solvers.moments.extraction.flatness import MomentMatrix
from evenhand.solvers.moments.extraction.points import Point
from evenhand.solvers.moments.statement.polynomials import variable_of

MAX_ATOMS = 64


def join_atoms(by_clique: Sequence[Sequence[Point]]) -> list[Point]:
    """Join atoms that agree on the variables they share, keeping the heaviest `MAX_ATOMS`."""
    joined: list[tuple[dict[int, float], float]] = [({}, 1.0)]
    for atoms in by_clique:
        options = [(atom.values, atom.weight or 0.0) for atom in atoms if atom.dimension == 1]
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
