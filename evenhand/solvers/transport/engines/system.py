"""The linear system of a Newton step, shared by the dual and the interior-point engines.

With features F (n, R) and a curvature K (n, m), a change Δy (m, R) of the potentials changes the plan
by `K_ij (F_i·Δy_j - u_i)`, where u keeps each row's sum. The Hessian is therefore one R × R block for
each target point, less a term of rank n. A vector of unknowns is Δy, then the barrier's pooled radii.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.blocks import row_blocks
from evenhand.solvers.transport.engines.barrier import LinearisedBarrier

_RIDGE = 1e-14
_FEW_ROWS = 256


class NewtonSystem:
    """`damping` (m) is added to the diagonal. The curvature may be in single precision."""

    def __init__(
        self, curvature: Floats, features: Floats, barrier: LinearisedBarrier | None, damping: Floats
    ) -> None:
        self.curvature, self.features = curvature, features
        points, width = curvature.shape[1], features.shape[1]
        self.row_blocks = row_blocks(curvature)
        self.outer = (features[:, :, None] * features[:, None, :]).reshape(len(features), -1)
        self.row_total = np.empty(len(features))
        blocks = np.zeros((width * width, points))
        for rows in self.row_blocks:
            self.row_total[rows] = curvature[rows].sum(axis=1)
            blocks += self.outer[rows].T.astype(curvature.dtype) @ curvature[rows]
        self.blocks: Floats = np.ascontiguousarray(blocks.T).reshape(points, width, width)

        # The Hessian is singular (a constant may be added to a potential), so rounding needs a ridge.
        diagonal = np.einsum("jrr->jr", self.blocks)
        diagonal += damping[:, None] + 16 * float(np.finfo(curvature.dtype).eps) * diagonal
        self.corner = np.zeros((0, 0)) if barrier is None else barrier.corner
        border = np.zeros((points, width, len(self.corner)))
        if barrier is not None:
            self.blocks[:, 1:, 1:] += barrier.compliance
            diagonal *= 1 + _RIDGE
            border[:, 1:] = barrier.border
        self.border = border.reshape(points * width, -1)

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        return vector[: len(self.border)].reshape(self.blocks.shape[:2]), vector[len(self.border) :]

    def row_means(self, potentials: Floats) -> Floats:
        """u for the change `potentials`."""
        return np.einsum("ir,ir->i", self.curvature @ potentials, self.features) / self.row_total

    def times(self, vector: Floats) -> Floats:
        """The system's matrix times `vector`."""
        potentials, radii = self.split(vector)
        moments = np.einsum("jrs,js->jr", self.blocks, potentials)
        moments -= ((self.features.T * self.row_means(potentials)) @ self.curvature).T
        return np.append(
            moments.ravel() - self.border @ radii, self.corner @ radii - potentials.ravel() @ self.border
        )


class BlockInverse:
    """The inverse of `[[blocks, -border], [-border', corner]]`, by eliminating the blocks."""

    def __init__(self, blocks: Floats, border: Floats, corner: Floats) -> None:
        self.whitener = _inverse_cholesky(blocks)
        self._inverse = self.whitener.mT @ self.whitener
        self.reach: Floats = border
        self._corner_whitener: NDArray[np.floating] = corner
        if corner.size:
            whitened = self.whitener @ border.reshape(*blocks.shape[:2], -1)
            flat = whitened.reshape(border.shape)
            self._corner_whitener = lapack.dtrtri(
                _cholesky(corner - flat.T @ flat, corner.diagonal()), lower=1
            )[0]
            self.reach = (self.whitener.mT @ whitened).reshape(border.shape) @ self._corner_whitener.T

    def apply(self, vector: Floats) -> Floats:
        moments, radii = vector[: len(self.reach)], vector[len(self.reach) :]
        local = np.einsum("jrs,js->jr", self._inverse, moments.reshape(self._inverse.shape[:2])).ravel()
        if not radii.size:
            return local
        shared = moments @ self.reach + self._corner_whitener @ radii
        return np.concatenate([local + self.reach @ shared, shared @ self._corner_whitener])


def factored_order(rows: int, potentials: int) -> int:
    """The order of the matrix that an exact solver factors."""
    return potentials if rows > max(potentials, _FEW_ROWS) else rows


def factorise(system: NewtonSystem) -> "_ByRows | _ByPotentials":
    """An exact solver of the system, from whichever side is the smaller."""
    rows = len(system.features)
    return _ByRows(system) if factored_order(rows, len(system.border)) == rows else _ByPotentials(system)


class _ByPotentials:
    """The Hessian itself, for a tall problem: one with many kinds of people and few places to send them."""

    def __init__(self, system: NewtonSystem) -> None:
        (points, width, _), size = system.blocks.shape, len(system.border)
        features = system.features / np.sqrt(system.row_total)[:, None]
        hessian = np.zeros((points, width, points, width))
        hessian[np.arange(points), :, np.arange(points)] = system.blocks
        matrix = np.block([[hessian.reshape(size, size), -system.border], [-system.border.T, system.corner]])
        scale = matrix.diagonal().copy()
        for start in range(0, len(features), _FEW_ROWS):
            rows = slice(start, start + _FEW_ROWS)
            part = (system.curvature[rows, :, None] * features[rows, None]).reshape(-1, size)
            matrix[:size, :size] -= part.T @ part
        self._factor = _cholesky(matrix, scale)

    def solve(self, right_side: Floats) -> Floats:
        return lapack.dpotrs(self._factor, right_side, lower=1)[0]


class _ByRows:
    """Woodbury's identity leaves one n × n matrix to factor, for any number of groups."""

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system
        self._blocks = BlockInverse(system.blocks, system.border, system.corner)
        self._root = np.sqrt(system.row_total)
        features = system.features / self._root[:, None]
        schur = np.eye(len(features), order="F")
        reach = self._blocks.reach.reshape(*system.blocks.shape[:2], -1)
        shared = np.zeros((len(features), reach.shape[2]))
        part = np.empty_like(system.curvature)
        for index in range(features.shape[1]):
            np.dot(features, self._blocks.whitener[:, index].T, out=part)
            part *= system.curvature
            schur = blas.dsyrk(-1.0, part.T, 1.0, schur, trans=1, lower=1, overwrite_c=1)
            if shared.size:
                shared += features[:, index, None] * (system.curvature @ reach[:, index])
        if shared.size:
            schur = blas.dsyrk(-1.0, shared.T, 1.0, schur, trans=1, lower=1, overwrite_c=1)
        del part
        self._factor = _cholesky(schur, np.ones(len(features)))

    def solve(self, right_side: Floats) -> Floats:
        system = self._system
        first = self._blocks.apply(right_side)
        means = self._root * system.row_means(system.split(first)[0])
        rows = lapack.dpotrs(self._factor, means, lower=1)[0] / self._root
        returned = np.zeros_like(right_side)
        system.split(returned)[0][:] = ((system.features.T * rows) @ system.curvature).T
        return first + self._blocks.apply(returned)


def _cholesky(matrix: Floats, scale: Floats) -> Floats:
    """The lower factor of a semidefinite matrix plus the least multiple of `scale` that rounding needs."""
    for power in range(7):
        shifted = np.array(matrix, order="F")
        np.einsum("ii->i", shifted)[:] += _RIDGE * 100**power * scale
        factor, failed = lapack.dpotrf(shifted, lower=1, overwrite_a=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("The Newton system is not positive definite.")


def _inverse_cholesky(blocks: Floats) -> Floats:
    """L⁻¹ for each block LL'. Vectorised over the blocks, since LAPACK's overhead dwarfs a 2 × 2 problem."""
    width = blocks.shape[1]
    if width > 6:
        return np.linalg.inv(np.linalg.cholesky(blocks))
    entries = np.ascontiguousarray(blocks.transpose(1, 2, 0))
    inverse = np.zeros_like(entries)
    inverse[0, 0] = 1 / np.sqrt(entries[0, 0])
    for index in range(1, width):
        earlier, diagonal = inverse[:index, :index], entries[index, index]
        row = (earlier * entries[index, :index]).sum(axis=1)
        pivot = 1 / np.sqrt(np.maximum(diagonal - (row * row).sum(axis=0), _RIDGE * diagonal))
        inverse[index, :index] = -pivot * (row[:, None] * earlier).sum(axis=0)
        inverse[index, index] = pivot
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
