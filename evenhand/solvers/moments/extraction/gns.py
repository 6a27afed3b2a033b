"""The Gelfand-Naimark-Segal construction: operators from a moment matrix, split into irreducible blocks."""

from dataclasses import replace

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.extraction.flatness import MomentMatrix
from evenhand.solvers.moments.extraction.points import Point
from evenhand.solvers.moments.statement.polynomials import adjoint_letter, commutes, is_hermitian, tidy
from evenhand.solvers.moments.statement.rewriting import Rewriter

# Finding what commutes with r by r matrices is an eigenproblem of size r².
_LARGEST_TO_SPLIT = 40
_NEGLIGIBLE_WEIGHT = 1e-7


def represent(matrix: MomentMatrix, degree: int, tolerance: float, rewriter: Rewriter) -> list[Point]:
    """Let each letter act, by multiplication on the left, on the vectors of the words up to `degree`.

    If the matrix is flat there, this is exact, and gives one candidate. If not, the action is known only
    in part, and there are two guesses: the rest is zero, or the space is cut down to that of shorter words.
    """
    vectors = matrix.factor(degree, tolerance)
    if matrix.clique.basis[0] or not len(vectors):
        return []
    place = {word: column for column, word in enumerate(matrix.clique.basis[: vectors.shape[1]])}

    def span(columns: list[int]) -> tuple[Floats, Floats]:
        """An orthonormal basis of these words' span, and the weights on them that give it."""
        left, values, right = np.linalg.svd(vectors[:, columns] / matrix.sizes[columns], full_matrices=False)
        kept = values**2 > tolerance
        return left[:, kept], right[kept].T / values[kept] / matrix.sizes[columns, None]

    def action(letter: int) -> tuple[Floats, Floats]:
        """The letter's matrix where it is known (zero elsewhere), and the projector onto that subspace."""
        products = {column: rewriter.normal_form(tidy((letter, *word))) for word, column in place.items()}
        known = [column for column, product in products.items() if all(word in place for word in product)]
        images = np.zeros((len(vectors), len(known)))
        for position, column in enumerate(known):
            for word, value in products[column].items():
                images[:, position] += value * vectors[:, place[word]]
        basis, weights = span(known)
        return images @ weights @ basis.T, basis @ basis.T

    operators = {}
    for variable in sorted(matrix.clique.variables):
        forward, known = action(variable)
        backward = forward if is_hermitian(variable) else action(adjoint_letter(variable))[0]
        operator = forward + backward.T - backward.T @ known
        operators[variable] = (operator + operator.T) / 2 if is_hermitian(variable) else operator
    whole = Point(operators, vectors[:, 0] / np.linalg.norm(vectors[:, 0]), 1.0)
    shorter = span(list(range(matrix.rows_up_to(degree - 1))))[0]
    return [whole, _restrict(whole, shorter)] if 0 < shorter.shape[1] < len(vectors) else [whole]


def irreducible_parts(point: Point, rng: np.random.Generator) -> list[Point]:
    """Split a point over the subspaces that all its matrices keep (Artin-Wedderburn). Scalars give atoms."""
    generators = [
        matrix / point.norms[each] for each, matrix in point.matrices.items() if point.norms[each] > 1e-9
    ]
    if point.dimension == 1 or not generators:
        return [point]
    if all(commutes(variable) and is_hermitian(variable) for variable in point.matrices):
        mixed = np.tensordot(rng.normal(size=len(generators)), generators, axes=1)
        subspaces = np.hsplit(np.linalg.eigh(mixed)[1], point.dimension)
    elif point.dimension <= _LARGEST_TO_SPLIT:
        values, vectors = np.linalg.eigh(_commuting_matrix(generators, rng))
        subspaces = np.hsplit(vectors, 1 + np.flatnonzero(np.diff(values) > 1e-3 * np.abs(values).max()))
    else:
        return [point]
    parts = [_restrict(point, subspace) for subspace in subspaces]
    return [part for part in parts if (part.weight or 0.0) > _NEGLIGIBLE_WEIGHT]


def _commuting_matrix(generators: list[Floats], rng: np.random.Generator) -> Floats:
    """A random symmetric matrix that commutes with all; its eigenspaces are the irreducible subspaces."""
    identity = np.eye(len(generators[0]))
    squares = sum(each @ each.T + each.T @ each for each in generators)
    # The quadratic form Σ |A X - X A|² + |Aᵀ X - X Aᵀ|², on the entries of X.
    form = np.kron(squares, identity) + np.kron(identity, squares)
    for each in generators:
        form -= 2 * (np.kron(each, each) + np.kron(each.T, each.T))
    values, vectors = np.linalg.eigh(form)
    commutant = vectors[:, values < 1e-6]
    matrix = (commutant @ rng.normal(size=commutant.shape[1])).reshape(identity.shape)
    return matrix + matrix.T


def _restrict(point: Point, subspace: Floats) -> Point:
    matrices = {variable: subspace.T @ matrix @ subspace for variable, matrix in point.matrices.items()}
    if point.state is None:
        return replace(point, matrices=matrices)
    state = subspace.T @ point.state
    length = float(np.linalg.norm(state))
    return Point(matrices, state / length if length else state, length**2)
