"""Builds and solves a relaxation."""

from evenhand.app.features.relaxations.model import StoredProgram
from evenhand.app.features.relaxations.report import NOT_SOLVED, describe, describe_unsolved, result_warnings
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.app.features.relaxations.statement import read_statement
from evenhand.app.jobs.kind import Outcome
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import Progress
from evenhand.solvers.moments import (
    build,
    plan,
)
from evenhand.solvers.moments.climbing import climb


def run(inputs: Bundle, progress: Progress) -> Outcome:
    request = RelaxationRequest.model_validate(inputs.meta)
    statement = read_statement(request)
    if request.solver == "none":
        relaxation = build(plan(statement.problem, statement.hierarchy))
        result, warnings = describe_unsolved(statement, relaxation), [NOT_SOLVED]
    else:
        solution, extraction = climb(statement.problem, statement.hierarchy, request.solver, progress)
        relaxation, result = solution.relaxation, describe(statement, solution, extraction)
        warnings = result_warnings(statement, result)
    return Outcome(result, warnings, StoredProgram(relaxation.program, statement.sign).to_bundle())
