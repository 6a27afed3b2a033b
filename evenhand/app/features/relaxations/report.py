"""A solved relaxation as a result, with its warnings."""

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.relaxations.result import (
    CliqueReport,
    ConicSolverReport,
    MinimiserReport,
    MinimiserResiduals,
    RelaxationResult,
)
from evenhand.app.features.relaxations.statement import Statement
from evenhand.app.schema import Notice
from evenhand.solvers.moments import Extraction, Relaxation, Solution
from evenhand.solvers.moments.checking import ACCURACY
from evenhand.solvers.moments.polynomials import commutes, is_hermitian
from evenhand.solvers.moments.verification import Minimiser

NOT_SOLVED = Notice(
    code="not_solved",
    message="The solver is `none`, so there is no bound. The relaxation is ready for export.",
)


def describe_unsolved(statement: Statement, relaxation: Relaxation) -> RelaxationResult:
    layout = relaxation.layout
    names = {letter: name for name, letter in statement.letters.items()}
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
            CliqueReport(variables=[names[each] for each in sorted(clique.variables)], ranks=None, flat=None)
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
    result.outcome = conic.status
    result.solver = ConicSolverReport(
        name=conic.solver,
        iterations=conic.iterations,
        seconds=conic.seconds,
        primal_value=None if conic.value is None else statement.sign * conic.value,
        error=conic.error,
    )
    if conic.bound is not None:
        result.bound = statement.sign * conic.bound
        result.flat = extraction.flat
        for clique, flatness in zip(result.cliques, extraction.cliques, strict=True):
            clique.ranks, clique.flat = list(flatness.ranks), flatness.flat
        result.minimisers = [_minimiser(statement, each) for each in extraction.minimisers]
        result.attained = bool(result.minimisers)
    return result


def _minimiser(statement: Statement, minimiser: Minimiser) -> MinimiserReport:
    point = minimiser.point
    identity = np.eye(point.dimension)
    values, matrices = {}, {}
    for name, letter in statement.letters.items():
        matrix = point.matrices.get(letter, 0 * identity)
        # A real variable is a multiple of the identity, unless the point could not be split into blocks.
        if (
            commutes(letter)
            and is_hermitian(letter)
            and np.allclose(matrix, matrix[0, 0] * identity, atol=1e-6)
        ):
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


def result_warnings(statement: Statement, result: RelaxationResult) -> list[Notice]:
    if result.outcome == "infeasible":
        message = "The relaxation is infeasible, so no point meets the constraints and there is no bound."
        return [Notice(code="infeasible", message=message)]
    if result.bound is None:
        chosen = statement.hierarchy.bases is not None
        message = (
            "The relaxation is unbounded, so it gives no bound. The problem may still have an optimum: "
            f"add a `ball` that holds it, or {'widen the bases' if chosen else 'raise the order'}."
        )
        return [Notice(code="unbounded", message=message)]
    warnings = []
    primal = result.solver and result.solver.primal_value
    if isinstance(primal, float) and abs(primal - result.bound) > ACCURACY * max(1.0, abs(result.bound)):
        message = (
            f"The bound is accurate only to about {abs(primal - result.bound):.1e}, and minimisers are "
            "checked no more closely. Large terms may be cancelling: shift the variables to be near 0."
        )
        warnings.append(Notice(code="loose_bound", message=message))
    if not result.attained:
        message = "No point was found that attains the bound, so the optimum may lie short of it. "
        warnings.append(Notice(code="not_attained", message=message + _how_to_attain(statement, result)))
    return warnings


def _how_to_attain(statement: Statement, result: RelaxationResult) -> str:
    if len(result.cliques) > 1 and not all(map(commutes, statement.problem.variables)):
        return "Matrices are not extracted across cliques: use one clique, or `dense`, to look for them."
    if statement.hierarchy.bases is not None:
        return "Widen the bases."
    sparse = statement.hierarchy.sparsity != "dense"
    return f"Try order {result.order + 1}{', or less sparsity' if sparse else ''}."
