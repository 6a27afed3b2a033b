"""A case's one report."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from fastapi import Request, Response

from evenhand.app.errors import InvalidInput, NotFound
from evenhand.app.features.cases import store
from evenhand.app.features.cases.lineage import Thread, nouns_of, rows_of, threads
from evenhand.app.features.cases.result import CaseSummary
from evenhand.app.pages import documents
from evenhand.app.pages.addresses import file_name
from evenhand.app.pages.blocks import Section
from evenhand.app.pages.reports import to_document
from evenhand.app.pages.site import Document, Entry, Site
from evenhand.app.web.caller import Caller

# Each takes up to a second to draw. Older results get their line in the summary.
_MOST_SET_OUT = 30


def case_report(case: CaseSummary, request: Request, caller: Caller, *, is_full: bool) -> Response:
    site: Site = request.app.state.site
    members = store.members(caller, site, case)
    results = [entry for entry in members if entry.kind != "datasets"]
    finished = [entry for entry in results if entry.status in ("succeeded", "alert")]
    shown: dict[str, Document] = {}
    for entry in finished[-_MOST_SET_OUT:]:
        with suppress(NotFound):
            shown[entry.id] = _document(entry, site, caller)
    caller.log_read("cases", case.name)
    remedies = [thread for thread in threads(results) if thread.remedy.id in shown]
    numbers, nouns = {entry.id: at for at, entry in enumerate(results, 1)}, nouns_of(results, site)
    called = {id: f"{nouns[id]} {number}" for id, number in numbers.items()}
    tables = {table.fingerprint: table for one in shown.values() for table in one.tables or ()}
    response = documents.standalone(
        f"{__package__}:report.html",
        case=case,
        results=results,
        numbers=numbers,
        called=called,
        shown={id: one if is_full else _brief(one) for id, one in shown.items()},
        is_cut=len(shown) < len(finished),
        is_full=is_full,
        threads=[(one, _comparison(one, called, site, caller), _is_in_sample(one)) for one in remedies],
        tables=list(tables.values()),
        saved=[entry for entry in members if entry.kind == "datasets" and entry.made_from],
        methods={one.noun: one.method for one in shown.values()},
        calls={id: documents.curl(one, request) for id, one in shown.items()},
        now=datetime.now(UTC),
    )
    response.headers["Content-Disposition"] = f'inline; filename="evenhand-{file_name(case.name)}.html"'
    return response


def _document(entry: Entry, site: Site, caller: Caller) -> Document:
    if (shelf := site.shelves.get(entry.kind)) and shelf.document:
        return shelf.document(caller, entry.id)
    return to_document(caller.read_resource(entry.kind, entry.id), site, caller)


def _brief(document: Document) -> Document:
    return replace(document, sections=[part for part in document.sections if not part.folded][:1])


def _comparison(thread: Thread, called: Mapping[str, str], site: Site, caller: Caller) -> Section | None:
    if thread.finding is None or not thread.reaudits:
        return None
    before, after = thread.finding, thread.reaudits[-1]
    compare = site.views[before.kind].comparison
    if compare is None or before.kind != after.kind:
        return None
    try:
        return compare(
            *(caller.read_resource(one.kind, one.id) | {"name": called[one.id]} for one in (before, after))
        )
    except (InvalidInput, NotFound):
        return None


def _is_in_sample(thread: Thread) -> bool:
    """Whether the latest re-audit is of the very rows that the remedy was fitted to."""
    return bool(thread.reaudits) and rows_of(thread.remedy) in thread.reaudits[-1].saved_from
