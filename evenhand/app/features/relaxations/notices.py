"""What a reader should know before relying on a relaxation's result."""

from collections.abc import Iterator

from evenhand.app.features.relaxations.reading.statement import Statement
from evenhand.app.features.relaxations.result import RelaxationResult
from evenhand.app.schema import Notice
from evenhand.solvers.moments import OPTIMALITY, RelaxationLayout, Solution, commutes, is_self_adjoint

NOT_SOLVED = Notice(
    code="not_solved",
    message="The solver is `none`, so there is no bound. The relaxation is ready for export.",
)


def statement_warnings(statement: Statement, layout: RelaxationLayout) -> Iterator[Notice]:
    if unused := statement.unused:
        listed = ", ".join(unused[:10]) + (" and others" if len(unused) > 10 else "")
        message = f"The objective and the constraints make no use of {listed}."
        yield Notice(code="unused_variables", message=message)
    if not statement.problem.trace and not is_self_adjoint(layout.reduced.objective, layout.rewriter):
        message = "The objective p is not Hermitian, so its Hermitian part (p + p')/2 is optimised."
        yield Notice(code="hermitian_part", message=message)


def result_warnings(statement: Statement, solution: Solution, result: RelaxationResult) -> Iterator[Notice]:
    if result.outcome == "infeasible":
        message = "The relaxation is infeasible, so no point meets the constraints and there is no bound."
        if not solution.certified:
            message = (
                "The solver found the relaxation infeasible, so there is no bound. That could not be shown "
                "for points however far out: give every variable limits, or add a `ball`, to be sure."
            )
        yield Notice(code="infeasible", message=message)
        return
    if result.bound is None:
        yield Notice(code="unbounded", message=_why_unbounded(statement, solution, result))
        return
    if not result.certified:
        yield Notice(code="not_certified", message=_where_it_holds(statement, result))
    is_loose = not result.attained and (solution.gap or 0.0) > solution.tolerance(OPTIMALITY)
    if is_loose:
        message = (
            f"The solver's accuracy may have cost the bound up to about {solution.gap:.1e}. The objective "
            "spans too many powers of ten where it had to look: narrow the limits on the variables."
        )
        yield Notice(code="loose_bound", message=message)
    if not result.attained:
        message = "No point was found that attains the bound, so the optimum may lie short of it."
        if result.best_found is not None:
            message += (
                f" It lies no further off than {result.best_found.objective:.10g}, the best value found."
            )
        advice = "" if is_loose else f" {_how_to_attain(statement, result)}"
        yield Notice(code="not_attained", message=message + advice)


def _why_unbounded(statement: Statement, solution: Solution, result: RelaxationResult) -> str:
    if result.best_found is not None and solution.best is not None and not solution.best.settled:
        return (
            f"There is no bound, and the problem seems to have no optimum: a local search reached "
            f"{result.best_found.objective:.6g} and had not stopped. If it has one, add a `ball` round it."
        )
    chosen = statement.hierarchy.bases is not None
    return (
        "The relaxation is unbounded, so it gives no bound. The problem may still have an optimum: "
        f"add a `ball` that holds it, or {'widen the bases' if chosen else 'raise the order'}."
    )


def _where_it_holds(statement: Statement, result: RelaxationResult) -> str:
    region = list((result.region or {}).items())
    limits = ", ".join(f"{low:.15g} ≤ {name} ≤ {high:.15g}" for name, (low, high) in region[:3])
    if len(region) > 3:
        limits += f", with like limits on {len(region) - 3:,} more that the result lists"
    if not all(statement.is_real(name) for name, _ in region):
        limits += " (an operator's limits are on its spectrum, or on its norm if it is not Hermitian)"
    return (
        f"The bound is not certified. It is shown to hold only where {limits}, and there may be better "
        "points further out. For a certified bound, give every variable limits or add a `ball`."
    )


def _how_to_attain(statement: Statement, result: RelaxationResult) -> str:
    if len(result.cliques) > 1 and not all(map(commutes, statement.problem.variables)):
        return "Matrices are not extracted across cliques: use one clique, or `dense`, to look for them."
    if statement.hierarchy.bases is not None:
        return "Widen the bases."
    sparse = statement.hierarchy.sparsity != "dense"
    return f"Try order {result.order + 1}{', or less sparsity' if sparse else ''}."
