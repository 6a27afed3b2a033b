"""A solved relaxation as a result."""

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.relaxations.reading.statement import Statement
from evenhand.app.features.relaxations.result import (
    CliqueReport,
    ConicSolverReport,
    FeasiblePoint,
    MinimiserReport,
    MinimiserResiduals,
    RelaxationResult,
)
from evenhand.solvers.moments import ACCURACY, Extraction, Minimiser, Relaxation, Solution


def describe_unsolved(statement: Statement, relaxation: Relaxation) -> RelaxationResult:
    layout = relaxation.layout
    names = statement.names
    return RelaxationResult(
        outcome="unsolved",
        bound=None,
        attained=False,
        order=layout.order,
        block_sizes=list(layout.size.blocks),
        moment_count=len(relaxation.words),
        equation_count=relaxation.program.zero,
        flat=None,
        cliques=[
            CliqueReport(
                variables=[names[each] for each in sorted(clique.variables) if each in names],
                ranks=None,
                flat=None,
            )
            for clique in layout.cliques
        ],
        minimisers=[],
        solver=None,
    )


def describe(statement: Statement, solution: Solution, extraction: Extraction) -> RelaxationResult:
    conic = solution.conic
    if conic.status == "inaccurate":
        raise JobFailed(_why_inaccurate(solution), code="inaccurate")
    result = describe_unsolved(statement, solution.relaxation)
    result.outcome, names = conic.status, statement.names
    result.solver = ConicSolverReport(
        name=conic.solver,
        iterations=conic.iterations,
        seconds=conic.seconds,
        primal_value=None if conic.value is None else statement.sign * conic.value,
        error=conic.error,
    )
    if solution.bound is not None:
        result.bound, result.certified = statement.sign * solution.bound + 0.0, solution.certified
        if solution.region is not None:
            result.region = {name: solution.region[at] for at, name in names.items() if at in solution.region}
        result.flat = extraction.flat
        for clique, flatness in zip(result.cliques, extraction.cliques, strict=True):
            clique.ranks, clique.flat = list(flatness.ranks), flatness.flat
        result.minimisers = [_minimiser(statement, each) for each in extraction.minimisers]
        result.attained = bool(result.minimisers)
    if solution.best is not None and not result.attained:
        values = {name: solution.best.values.get(letter, 0.0) for letter, name in names.items()}
        result.best_found = FeasiblePoint(objective=statement.sign * solution.best.objective, values=values)
    return result


def _minimiser(statement: Statement, minimiser: Minimiser) -> MinimiserReport:
    point = statement.paulis.restored(minimiser.point)
    identity = np.eye(point.dimension)
    values, matrices = {}, {}
    for name, letter in statement.letters.items():
        matrix = point.matrices.get(letter, 0 * identity)
        # A real variable is a multiple of the identity, unless the point could not be split into blocks.
        if statement.is_real(name) and np.allclose(matrix, matrix[0, 0] * identity, atol=1e-6):
            values[name] = float(matrix[0, 0])
        else:
            matrices[name] = matrix.tolist()
    return MinimiserReport(
        objective=statement.sign * minimiser.objective,
        weight=point.weight,
        dimension=point.dimension,
        values=values,
        matrices=matrices,
        state=point.state.tolist() if matrices and point.state is not None else None,
        residuals=MinimiserResiduals(
            objective=abs(minimiser.gap),
            equality=minimiser.residuals.equality,
            inequality=minimiser.residuals.inequality,
            moment=minimiser.moment_residual,
        ),
    )


def _why_inaccurate(solution: Solution) -> str:
    error = solution.conic.error
    reached = (
        "broke down" if error is None else f"reached a relative error of {error:.1e}, not {ACCURACY:.0e}"
    )
    return (
        f"The solver ({solution.conic.solver}) {reached}, so it has no bound that can be relied on. The "
        "relaxation may be badly scaled, or barely feasible or bounded. Add a `ball`, bring the variables "
        "near 1, change the order or the solver, or set `solver` to `none` and export it."
    )
