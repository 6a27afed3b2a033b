"""Checks and sizes a relaxation before it is queued."""

from collections.abc import Mapping

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.relaxations.notices import statement_warnings
from evenhand.app.features.relaxations.reading.statement import read_statement
from evenhand.app.features.relaxations.request import RelaxationRequest
from evenhand.app.jobs.kind import Prepared
from evenhand.app.tables.table import Tables
from evenhand.models.bundle import Bundle
from evenhand.solvers.moments import InvalidPart, RelaxationTooLarge, SolverUnavailable, choose_backend, plan


def prepare(request: RelaxationRequest, tables: Tables) -> Prepared:
    fields: Mapping[str, str] = {}
    try:
        statement = read_statement(request)
        fields = statement.fields
        layout = plan(statement.problem, statement.hierarchy)
        if request.solver != "none":
            choose_backend(request.solver, layout.size.blocks)
        warnings = list(statement_warnings(statement, layout))
    except RelaxationTooLarge as error:
        raise TooLarge(str(error)) from error
    except SolverUnavailable as error:
        raise InvalidInput(str(error), field="solver", code="solver_unavailable") from error
    except InvalidPart as error:
        raise InvalidInput(str(error), field=fields.get(error.part, error.part)) from error
    return Prepared(Bundle(request.model_dump(mode="json")), warnings)
