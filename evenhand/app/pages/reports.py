"""A result as one HTML file that needs nothing else."""

import base64
import hashlib
import json
import shlex
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from evenhand.app.errors import InvalidInput
from evenhand.app.jobs.resource import Job
from evenhand.app.pages.blocks import Section
from evenhand.app.pages.rendering import templates
from evenhand.app.pages.site import Resource, ResultView
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.app.web.routing import api_router

_STYLE = (files(__package__) / "static" / "content.css").read_text(encoding="utf-8")
_POLICY = (
    "default-src 'none'; img-src data:; style-src "
    f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
)
_LONGEST_SETTING = 300

After = Annotated[str | None, Query(description="For an audit: the id of a later one to compare it with.")]


def result_sections(view: ResultView, resource: Resource, caller: Caller, after: str | None) -> list[Section]:
    sections = view.sections(resource, caller)
    if after:
        if view.comparison is None:
            raise InvalidInput("Only audits can be compared.", field="after")
        sections.insert(1, view.comparison(resource, caller.read_resource(resource["kind"], after)))
    return sections


def _settings(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and len(value) <= 40:
        for name, inner in value.items():
            yield from _settings(inner, f"{path}.{name}" if path else name)
    else:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        yield path, text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}…"


def _curl(resource: dict[str, Any], request: Request, has_keys: bool) -> str:
    url = shlex.quote(f"{request.base_url}v1/{resource['kind']}?wait=300")
    key = ' -H "Authorization: Bearer $EVENHAND_API_KEY"' * has_keys
    body = shlex.quote(json.dumps(resource["request"], ensure_ascii=False))
    return f"curl {url}{key} -H 'Content-Type: application/json' \\\n  -d {body}"


def report_router(kind: str, view: ResultView) -> APIRouter:
    router = api_router("/v1")

    @router.get(
        f"/{kind}/{{id}}/report",
        name=f"report_{kind.replace('-', '_')}",
        summary=f"{view.title} report",
        response_class=HTMLResponse,
    )
    def report(id: str, request: Request, caller: CallerDep, after: After = None) -> Response:
        """Self-contained and printable, with settings, fingerprints and the call that repeats it."""
        resource = caller.read_resource(kind, id)
        content = templates.get_template("report.html").render(
            job=Job.model_validate({name: resource[name] for name in Job.model_fields}),
            site=request.app.state.site,
            view=view,
            sections=result_sections(view, resource, caller, after),
            settings=list(_settings(resource["request"])),
            curl=_curl(resource, request, caller.actor.key_id is not None),
            now=datetime.now(UTC),
            style=Markup(_STYLE),
            policy=_POLICY,
        )
        return HTMLResponse(content, headers={"Content-Security-Policy": _POLICY})

    return router
