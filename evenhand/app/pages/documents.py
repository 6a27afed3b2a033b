"""The report and the workbook that are made of a document."""

import base64
import hashlib
import json
import shlex
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from evenhand.app.pages.blocks import Table
from evenhand.app.pages.rendering import templates
from evenhand.app.pages.site import Document as Document
from evenhand.app.pages.workbook import write_workbook

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
WORKBOOK_RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": {XLSX: {}}}}

_STYLE = (files(__package__) / "static" / "content.css").read_text(encoding="utf-8")
_POLICY = (
    "default-src 'none'; img-src data:; style-src "
    f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
)
_LONGEST_SETTING = 300


def standalone(template: str, **context: Any) -> Response:
    """One HTML file that needs nothing else. The template gets `style` and `policy` for its head."""
    content = templates.get_template(template).render(style=Markup(_STYLE), policy=_POLICY, **context)
    return HTMLResponse(content, headers={"Content-Security-Policy": _POLICY})


def report(document: Document, request: Request) -> Response:
    return standalone(
        "report.html",
        document=document,
        settings=Table("Settings", ["Setting", "Value"], list(_settings(document.request))),
        curl=curl(document, request),
        now=datetime.now(UTC),
    )


def workbook(document: Document) -> Response:
    summary = [
        (document.noun, document.title),
        ("Finding", document.finding),
        *document.asked.items(),
        *(("Warning", notice.message) for notice in document.warnings),
        ("Method", document.method),
        ("Id", document.id),
        ("Computed", f"{document.computed_at:%Y-%m-%d %H:%M} UTC, by Evenhand {document.software_version}"),
    ]
    disposition = f'attachment; filename="evenhand-{document.kind}-{document.id[:6]}.xlsx"'
    content = write_workbook(summary, document.sections)
    return Response(content, headers={"Content-Disposition": disposition}, media_type=XLSX)


def _settings(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and len(value) <= 40:
        for name, inner in value.items():
            yield from _settings(inner, f"{path}.{name}" if path else name)
    else:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        yield path, text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}…"


def curl(document: Document, request: Request) -> str:
    url = shlex.quote(f"{request.base_url}v1/{document.kind}?wait=300")
    key = ' -H "Authorization: Bearer $EVENHAND_API_KEY"' * (request.state.actor.key_id is not None)
    body = shlex.quote(json.dumps(document.request, ensure_ascii=False))
    return f"curl {url}{key} -H 'Content-Type: application/json' \\\n  -d {body}"
