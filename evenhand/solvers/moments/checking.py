"""Solves a conic program, and judges the answer by its own residuals rather than the solver's word."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.backends import choose_backend, run_backend
from evenhand.solvers.moments.conic import ConicProgram, ConicSolution, SolverChoice, Status, triangle, unpack

ACCURACY = 1e-5
"""The largest relative error of an `optimal` solution."""


def solve_conic(
    program: ConicProgram,
    solver: SolverChoice = "auto",
    *,
    tolerance: float | None = None,
    seconds: float = 600.0,
) -> ConicSolution:
    """`tolerance` is what the solver aims for: by default 1e-9, or 1e-7 for SCS. It stops after `seconds`."""
    started = perf_counter()
    backend = choose_backend(solver, program.blocks)
    answer = run_backend(backend, program, tolerance or (1e-7 if backend == "scs" else 1e-9), seconds)
    outcome = ConicSolution("inaccurate", backend, answer.iterations, perf_counter() - started)
    if answer.claim in ("infeasible", "unbounded"):
        return replace(outcome, status=answer.claim)
    if not len(answer.dual) or not all((np.abs(part) < 1e100).all() for part in (answer.point, answer.dual)):
        return outcome

    # For Z in the dual cone and any feasible x, cost · x ≥ -<Z, constant> + residual · x.
    dual = _onto_cones(program, answer.dual) * program.multiplicity
    residual = program.cost - program.matrix.T @ dual
    value = float(program.cost @ answer.point + program.offset)
    dual_value = float(program.offset - program.constant @ dual)
    bound = min(dual_value - float(np.abs(residual) @ np.abs(answer.point)), value)

    rows = program.matrix @ answer.point + program.constant
    violation = rows - _onto_cones(program, rows)
    violation[: program.zero] = rows[: program.zero]
    error = max(
        (max(value, dual_value) - bound) / max(1.0, abs(value)),
        _largest(violation) / max(1.0, _largest(rows)),
        _largest(residual) / max(1.0, _largest(program.cost)),
    )
    status: Status = "optimal" if error <= ACCURACY else "inaccurate"
    return replace(outcome, status=status, point=answer.point, value=value, bound=bound, error=error)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def _onto_cones(program: ConicProgram, rows: Floats) -> Floats:
    """The nearest rows whose inequalities and blocks are non-negative. Equality rows are left alone."""
    projected = rows.copy()
    linear = slice(program.zero, program.zero + program.nonnegative)
    projected[linear] = np.maximum(rows[linear], 0.0)
    for size, stored in program.block_rows():
        values, vectors = np.linalg.eigh(unpack(rows[stored], size))
        projected[stored] -= ((vectors * np.minimum(values, 0.0)) @ vectors.T)[triangle(size)]
    return projected
