"""Solves a conic program, and judges the answer by its own residuals rather than the solver's word."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.conic.backends import Answer, choose_backend, run_backend
from evenhand.solvers.moments.conic.program import ConicProgram, ConicSolution, SolverChoice, Status

ACCURACY = 1e-5
"""The largest relative error of an `optimal` solution."""


def solve_conic(
    program: ConicProgram,
    solver: SolverChoice = "auto",
    *,
    tolerance: float | None = None,
    seconds: float = 600.0,
) -> ConicSolution:
    """The solver aims for `tolerance` (by default 1e-9, or 1e-7 for SCS), and stops after `seconds`."""
    started = perf_counter()
    backend = choose_backend(solver, program.blocks)
    tolerance = tolerance or (1e-7 if backend == "scs" else 1e-9)
    if program.matrix.nnz:
        answer = run_backend(backend, program, tolerance, seconds)
    else:
        answer = _without_solver(program)
    outcome = ConicSolution("inaccurate", backend, answer.iterations, perf_counter() - started)
    if answer.claim == "unbounded":
        # The solver has shown only that the dual is infeasible, which an infeasible program's can be too.
        if program.matrix.nnz:
            answer = run_backend(backend, replace(program, cost=0 * program.cost), tolerance, seconds)
        if answer.claim != "infeasible":
            return replace(outcome, status="unbounded")
    if answer.claim == "infeasible":
        has_ray = len(answer.dual) == len(program.constant) and (np.abs(answer.dual) < 1e100).all()
        return replace(outcome, status="infeasible", dual=answer.dual if has_ray else None)
    complete = (len(answer.dual), len(answer.point)) == program.matrix.shape
    if not complete or not all((np.abs(part) < 1e100).all() for part in (answer.point, answer.dual)):
        return outcome
    return _judge(program, answer, outcome)


def _without_solver(program: ConicProgram) -> Answer:
    """No constraint involves an unknown, which the solvers do not accept."""
    claim: Status = "unbounded" if program.cost.any() else "optimal"
    if _violation(program, program.constant) > 1e-12:
        ray = _onto_cones(program, program.constant) - program.constant
        ray[: program.zero] = -program.constant[: program.zero]
        return Answer("infeasible", np.zeros_like(program.cost), ray, 0)
    return Answer(claim, np.zeros_like(program.cost), np.zeros_like(program.constant), 0)


def _judge(program: ConicProgram, answer: Answer, outcome: ConicSolution) -> ConicSolution:
    # For Z in the dual cone and any feasible x, cost · x ≥ -<Z, constant> + residual · x.
    dual = _onto_cones(program, answer.dual) * program.multiplicity
    residual = program.cost - program.matrix.T @ dual
    value = float(program.cost @ answer.point + program.offset)
    dual_value = float(program.offset - program.constant @ dual)
    bound = min(dual_value - float(np.abs(residual) @ np.abs(answer.point)), value)

    error = max(
        (max(value, dual_value) - bound) / max(1.0, abs(value - program.offset)),
        _violation(program, program.matrix @ answer.point + program.constant),
        _largest(residual) / max(1.0, _largest(program.cost)),
    )
    status: Status = "optimal" if error <= ACCURACY else "inaccurate"
    return replace(
        outcome, status=status, point=answer.point, value=value, bound=bound, error=error, dual=answer.dual
    )


def _violation(program: ConicProgram, rows: Floats) -> float:
    """Relative to the constants, not the rows: a point that has run off must not excuse its own error."""
    violation = rows - _onto_cones(program, rows)
    violation[: program.zero] = rows[: program.zero]
    return _largest(violation) / max(1.0, _largest(program.constant))


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def _onto_cones(program: ConicProgram, rows: Floats) -> Floats:
    """The nearest rows whose inequalities and blocks are non-negative. Equality rows are left alone."""
    projected = rows.copy()
    for stack in program.stacks:
        values, vectors = np.linalg.eigh(rows[stack])
        projected[stack] -= (vectors * np.minimum(values, 0.0)[:, None]) @ vectors.mT
    return projected
