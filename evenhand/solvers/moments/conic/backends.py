"""Hands a conic program to Clarabel, SCS or MOSEK, and reads back the answer as it is."""

from dataclasses import dataclass
from importlib.util import find_spec

import clarabel
import numpy as np
from scipy import sparse

from evenhand.solvers.base import Floats, InvalidProblem
from evenhand.solvers.moments.conic.program import (
    Backend,
    ConicProgram,
    SolverChoice,
    Status,
    triangle,
    unpack,
)
from evenhand.solvers.moments.limits import RelaxationTooLarge, interior_point_bytes, triangle_size

MAX_INTERIOR_POINT_BYTES = 2 * 2**30
# One of Clarabel's steps grows as the sixth power of a block's rows, and one of SCS's as the third.
_AUTO_LARGEST_BLOCK = 60
_AUTO_WORK = 10 * triangle_size(_AUTO_LARGEST_BLOCK) ** 3


class SolverUnavailable(InvalidProblem):
    """The solver that was asked for is not installed, or has no licence."""


@dataclass(frozen=True)
class Answer:
    """What a solver says, unchecked. `dual` has one multiplier for each row, blocks as plain entries."""

    claim: Status
    point: Floats
    dual: Floats
    iterations: int


_BREAKDOWN = Answer("inaccurate", np.empty(0), np.empty(0), 0)


def choose_backend(choice: SolverChoice, blocks: tuple[int, ...]) -> Backend:
    """`auto` is Clarabel, or SCS for large blocks. It is never MOSEK, so it needs no licence."""
    memory = interior_point_bytes(blocks)
    if choice == "auto":
        work = sum(triangle_size(size) ** 3 for size in blocks)
        small = max(blocks, default=0) <= _AUTO_LARGEST_BLOCK and work <= _AUTO_WORK
        return "clarabel" if small and memory <= MAX_INTERIOR_POINT_BYTES else "scs"
    if choice == "clarabel" and memory > MAX_INTERIOR_POINT_BYTES:
        raise RelaxationTooLarge(
            f"with blocks of up to {max(blocks)} rows Clarabel would need about {memory / 2**30:,.1f} GiB, "
            f"and the limit is {MAX_INTERIOR_POINT_BYTES // 2**30} GiB",
            "Use the solver `auto` or `scs`, lower the order, or use sparsity.",
        )
    if choice == "mosek":
        _require_mosek()
    return choice


def run_backend(backend: Backend, program: ConicProgram, tolerance: float, seconds: float) -> Answer:
    """One solver's answer, unchecked."""
    runs = {"clarabel": _run_clarabel, "scs": _run_scs, "mosek": _run_mosek}
    return runs[backend](program, tolerance, seconds)


def _run_clarabel(program: ConicProgram, tolerance: float, seconds: float) -> Answer:
    """Clarabel is given the dual (sum-of-squares) program, on which it gains about two digits."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = seconds
    settings.max_iter = 100
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    # The dual's blocks are full, so there is nothing to decompose.
    settings.chordal_decomposition_enable = False
    rows, unknowns = program.matrix.shape
    weights = np.sqrt(program.multiplicity)
    # Row k of the program is column k here, with one more entry that puts its multiplier in a cone.
    matrix, coned = program.matrix.sorted_indices(), np.arange(rows - program.zero)
    ends = matrix.indptr[program.zero + 1 :]
    columns = (
        np.insert(matrix.data * weights[program.entry_rows], ends, -1.0),
        np.insert(matrix.indices, ends, unknowns + coned),
        matrix.indptr + np.maximum(np.arange(rows + 1) - program.zero, 0),
    )
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((rows, rows)),
        weights * program.constant,
        sparse.csc_matrix(columns, shape=(unknowns + len(coned), rows)),
        np.concatenate([program.cost, np.zeros(rows - program.zero)]),
        [
            clarabel.ZeroConeT(unknowns),
            clarabel.NonnegativeConeT(program.nonnegative),
            *map(clarabel.PSDTriangleConeT, program.blocks),
        ],
        settings,
    )
    try:
        solution = solver.solve()
    except BaseException as error:
        # A failed eigendecomposition is a Rust panic, whose class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return _BREAKDOWN
    claims: dict[str, Status] = {
        "Solved": "optimal",
        "PrimalInfeasible": "unbounded",
        "DualInfeasible": "infeasible",
    }
    claim = claims.get(str(solution.status), "inaccurate")
    return Answer(claim, np.array(solution.z[:unknowns]), np.array(solution.x) / weights, solution.iterations)


def _run_scs(program: ConicProgram, tolerance: float, seconds: float) -> Answer:
    import scs

    # SCS reads the upper triangle by rows.
    order = np.arange(len(program.constant))
    for size, rows in program.block_rows():
        order[rows] = rows.start + np.lexsort(triangle(size)[::-1])
    weights = np.sqrt(program.multiplicity)
    data = {
        "A": sparse.csc_matrix((sparse.diags_array(-weights) @ program.matrix).tocsr()[order]),
        "b": (weights * program.constant)[order],
        "c": program.cost,
    }
    cones = {"z": program.zero, "l": program.nonnegative, "s": list(program.blocks)}
    solution = scs.SCS(
        data,
        cones,
        verbose=False,
        eps_abs=tolerance,
        eps_rel=tolerance,
        max_iters=20_000,
        time_limit_secs=seconds,
    ).solve()
    dual = np.empty(len(order))
    dual[order] = solution["y"]
    claims: dict[int, Status] = {
        scs.SOLVED: "optimal",
        scs.INFEASIBLE: "infeasible",
        scs.UNBOUNDED: "unbounded",
    }
    claim = claims.get(solution["info"]["status_val"], "inaccurate")
    return Answer(claim, solution["x"], dual / weights, solution["info"]["iter"])


def _require_mosek() -> None:
    instead = "or use the solver `auto`, which needs no licence."
    if find_spec("mosek") is None:
        raise SolverUnavailable(f"MOSEK is not installed. Install `evenhand[mosek]` on the server, {instead}")
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise SolverUnavailable(
            f"MOSEK has no valid licence. Point MOSEKLM_LICENSE_FILE at one on the server, {instead}"
        ) from error


def _run_mosek(program: ConicProgram, tolerance: float, seconds: float) -> Answer:
    parameters = {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, "MSK_DPAR_INTPNT_CO_TOL_REL_GAP": tolerance}
    return run_through_cvxpy(program, "MOSEK", {"mosek_params": parameters})


def run_through_cvxpy(program: ConicProgram, solver: str, options: dict[str, object]) -> Answer:
    """The solver is always named: left to itself CVXPY picks MOSEK whenever it is installed."""
    import cvxpy

    point = cvxpy.Variable(len(program.cost))

    def rows(chosen: slice | np.ndarray) -> cvxpy.Expression:
        return program.matrix[chosen] @ point + program.constant[chosen]

    # CVXPY's multiplier of an equality has the opposite sign to ours; that of its negation has ours.
    constraints = [-rows(slice(program.zero)) == 0] if program.zero else []
    if program.nonnegative:
        constraints.append(rows(slice(program.zero, program.zero + program.nonnegative)) >= 0)
    for size, stored in program.block_rows():
        entries = unpack(np.arange(stored.start, stored.stop, dtype=float), size).astype(int)
        constraints.append(cvxpy.reshape(rows(entries.ravel()), (size, size), order="C") >> 0)
    problem = cvxpy.Problem(cvxpy.Minimize(program.cost @ point), constraints)
    try:
        problem.solve(solver=solver, **options)
    except cvxpy.SolverError:
        return _BREAKDOWN
    claims: dict[str, Status] = {"optimal": "optimal", "infeasible": "infeasible", "unbounded": "unbounded"}
    claim, iterations = claims.get(problem.status, "inaccurate"), problem.solver_stats.num_iters or 0
    if point.value is None:
        return Answer(claim, np.empty(0), np.empty(0), iterations)
    duals = [np.atleast_1d(constraint.dual_value) for constraint in constraints]
    packed = [dual[triangle(len(dual))] if dual.ndim == 2 else dual for dual in duals]
    return Answer(claim, point.value, np.concatenate(packed), iterations)
