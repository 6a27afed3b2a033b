"""Reading and changing cases."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from evenhand.app.errors import NotFound
from evenhand.app.features.cases.request import CaseRequest, MembersRequest
from evenhand.app.features.cases.result import CaseSummary
from evenhand.app.pages.listing import MOST_SEARCHED, newest_results, search
from evenhand.app.pages.site import Entry, Site
from evenhand.app.schema import Page, Paging
from evenhand.app.storage import cases
from evenhand.app.storage.definitions import cases as case_table
from evenhand.app.storage.records import is_id, read_page, to_datetime
from evenhand.app.web.caller import Caller

MOST_MEMBERS = 1000


def list_cases(caller: Caller, paging: Paging) -> Page[CaseSummary]:
    with caller.services.database.read() as connection:
        rows, total = read_page(connection, cases.newest_first(), paging)
    return Page(items=[*map(_summary, rows)], total=total, limit=paging.limit, offset=paging.offset)


def find(caller: Caller, name: str) -> CaseSummary:
    with caller.services.database.read() as connection:
        return _find(connection, name)


def members(caller: Caller, site: Site, case: CaseSummary) -> list[Entry]:
    """Oldest first."""
    return search(caller, site, "", "", "", MOST_MEMBERS, case.name)[::-1]


def describe(caller: Caller, request: CaseRequest) -> None:
    changes = {name: value or None for name, value in request.model_dump(exclude_unset=True).items()}
    with caller.services.database.write() as connection:
        cases.ensure(connection, request.name)
        connection.execute(case_table.update().where(case_table.c.name == request.name).values(changes))
        caller.log_change(connection, "made", "cases", request.name)


def change_members(caller: Caller, site: Site, name: str, request: MembersRequest) -> None:
    """All or nothing."""
    sources = _sources(caller, site, request.add) if request.with_sources else []
    with caller.services.database.write() as connection:
        cases.ensure(connection, name)
        moves: dict[str, str | None] = dict.fromkeys([*sources, *request.add], name)
        for id, case in (moves | dict.fromkeys(request.remove)).items():
            if (found := cases.locate(connection, id)) is None:
                if id in request.add or id in request.remove:
                    field = "add" if id in request.add else "remove"
                    raise NotFound(f"No dataset, result or monitor has the id {id!r}.", field=field)
                continue
            kind, now = found
            is_free = now == name if case is None else (now is None or id in request.add)
            if is_free and now != case:
                cases.move(connection, id, case)
                caller.log_change(connection, "filed", kind, id)


def delete(caller: Caller, name: str) -> None:
    with caller.services.database.write() as connection:
        name = _find(connection, name).name
        cases.dissolve(connection, name)
        caller.log_change(connection, "deleted", "cases", name)
    caller.services.database.scrub()


def _sources(caller: Caller, site: Site, ids: Sequence[str]) -> list[str]:
    """All that these were made from, at any remove."""
    shelved = {
        entry.id: entry for shelf in site.shelves.values() for entry in shelf.newest(caller, MOST_SEARCHED)
    }
    found: list[str] = []
    while ids := [id for id in ids if is_id(id)]:
        entries = newest_results(caller, site, len(ids), ids=ids, with_findings=False)
        entries += (shelved[id] for id in ids if id in shelved)
        ids = [
            id for id in dict.fromkeys(id for entry in entries for id in entry.made_from) if id not in found
        ]
        found += ids
    return found


def _find(connection: sa.Connection, name: str) -> CaseSummary:
    query = cases.newest_first().where(case_table.c.name == name.strip())
    if "\0" in name or (row := connection.execute(query).first()) is None:
        raise NotFound(f"No case is named {name[:200]!r}. GET /v1/cases lists them.")
    return _summary(row)


def _summary(row: sa.Row[Any]) -> CaseSummary:
    times = {name: to_datetime(getattr(row, name)) for name in ("created_at", "updated_at")}
    return CaseSummary(**(row._asdict() | times))
