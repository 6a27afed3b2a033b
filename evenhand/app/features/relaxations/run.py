"""Builds and solves a relaxation."""

from evenhand.app.features.relaxations.model import StoredProgram
from evenhand.app.features.relaxations.notices import NOT_SOLVED, result_warnings
from evenhand.app.features.relaxations.reading.statement import read_statement
from evenhand.app.features.relaxations.report import describe, describe_unsolved
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.app.jobs.kind import Outcome
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Progress
from evenhand.solvers.moments import build, plan, solve_hierarchy


def run(inputs: Bundle, progress: Progress) -> Outcome:
    request = RelaxationRequest.model_validate(inputs.meta)
    statement = read_statement(request)
    if request.solver == "none":
        relaxation = build(plan(statement.problem, statement.hierarchy))
        result, warnings = describe_unsolved(statement, relaxation), [NOT_SOLVED]
    else:
        solution, extraction = solve_hierarchy(
            statement.problem, statement.hierarchy, request.solver, progress
        )
        relaxation, result = solution.given, describe(statement, solution, extraction)
        warnings = list(result_warnings(statement, solution, result))
    return Outcome(result, warnings, StoredProgram(relaxation.program, statement.sign).to_bundle())
