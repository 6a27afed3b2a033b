"""Conjugate gradients for the Newton system, at O(n m) an iteration where a factorisation is O(n² m)."""

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.engines.system import BlockInverse, NewtonSystem, factored_order


def iterations_worth_a_factorisation(rows: int, columns: int, width: int) -> int:
    """The break-even count, from a model of both costs in nanoseconds. A clock would not be reproducible."""
    entries, order = rows * columns, factored_order(rows, columns * width)
    factorisation = (order * entries * width + order**3 / 3) / 40 + 2 * entries * width
    return int(factorisation / (40_000 + entries * (0.2 + 0.05 * width)))


def conjugate_gradients(
    system: NewtonSystem, right_side: Floats, tolerance: float, max_iterations: int
) -> tuple[Floats, bool]:
    """A solution, and whether its L1 residual is within `tolerance`. If not, it still descends."""
    preconditioner = BlockInverse(_diagonal_blocks(system), system.border, system.corner)
    # This start takes up the barrier's stiff terms, which would otherwise dominate the residual.
    solution = BlockInverse(system.blocks, system.border, system.corner).apply(right_side)
    residual = right_side - _multiply(system, solution)
    direction, energy = np.zeros_like(solution), 1.0
    for _ in range(max_iterations):
        if np.abs(residual).sum() <= tolerance:
            return solution, True
        preconditioned = preconditioner.apply(residual)
        previous, energy = energy, float(residual @ preconditioned)
        direction = preconditioned + energy / previous * direction
        image = _multiply(system, direction)
        curvature = direction @ image
        if not curvature > 0:
            break
        solution += energy / curvature * direction
        residual -= energy / curvature * image
    return solution, False


def _diagonal_blocks(system: NewtonSystem) -> Floats:
    """The Hessian's own R × R blocks: far below `system.blocks` where one row feeds a target point."""
    dtype = system.curvature.dtype
    outer = (system.outer * system.row_total[:, None]).astype(dtype)
    inverse_total = (1 / system.row_total).astype(dtype)
    own = np.zeros((outer.shape[1], len(system.blocks)))
    for rows in system.row_blocks:
        share = system.curvature[rows] * inverse_total[rows, None]
        share += 1e-12  # Keeps the squares from being denormal.
        share *= share
        own += outer[rows].T @ share
    return system.blocks - 0.9999 * own.T.reshape(system.blocks.shape)


def _multiply(system: NewtonSystem, vector: Floats) -> Floats:
    potentials, radii = system.split(vector)
    dtype = system.curvature.dtype
    size = max(float(np.abs(potentials).max()), 1e-300)
    unit = np.asfortranarray(potentials / size, dtype=dtype)
    features = system.features.astype(dtype)
    weights = (system.features.T / system.row_total).astype(dtype)
    returned = np.zeros(unit.shape[::-1])
    for rows in system.row_blocks:
        curvature = system.curvature[rows]
        returned += (weights[:, rows] * np.einsum("ir,ir->i", curvature @ unit, features[rows])) @ curvature
    image = (np.einsum("jrs,js->jr", system.blocks, potentials) - size * returned.T).ravel()
    if not radii.size:
        return image
    return np.concatenate(
        [image - system.border @ radii, system.corner @ radii - potentials.ravel() @ system.border]
    )
