"""Checks and sizes a relaxation before it is queued."""

from collections.abc import Iterator

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.app.features.relaxations.statement import Statement, read_statement
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.table import Tables
from evenhand.solvers.moments import (
    InvalidPart,
    Layout,
    RelaxationTooLarge,
    SolverUnavailable,
    choose_backend,
    plan,
)
from evenhand.solvers.moments.layout import is_self_adjoint


def prepare(request: RelaxationRequest, tables: Tables) -> Prepared:
    try:
        statement = read_statement(request)
        layout = plan(statement.problem, statement.hierarchy)
        if request.solver != "none":
            choose_backend(request.solver, layout.size.blocks)
        warnings = list(_statement_warnings(statement, layout))
    except RelaxationTooLarge as error:
        raise TooLarge(str(error)) from error
    except SolverUnavailable as error:
        raise InvalidInput(str(error), field="solver", code="solver_unavailable") from error
    except InvalidPart as error:
        raise InvalidInput(str(error), field=error.part) from error
    return Prepared(Bundle(request.model_dump(mode="json")), warnings)


def _statement_warnings(statement: Statement, layout: Layout) -> Iterator[Notice]:
    if unused := [name for name, letter in statement.letters.items() if letter not in layout.variables]:
        listed = ", ".join(unused[:10]) + (" and others" if len(unused) > 10 else "")
        yield Notice(code="unused_variables", message=f"No polynomial uses {listed}. Minimisers give them 0.")
    if not statement.problem.trace and not is_self_adjoint(layout.reduced.objective, layout.rewriter):
        message = "The objective p is not Hermitian, so its Hermitian part (p + p')/2 is optimised."
        yield Notice(code="hermitian_part", message=message)
