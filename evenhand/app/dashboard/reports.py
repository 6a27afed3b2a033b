"""A result as one HTML file that needs nothing else."""

import base64
import hashlib
import json
import shlex
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from importlib.resources import files
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from evenhand.app.audits.comparison import compare
from evenhand.app.caller import Caller, CallerDep
from evenhand.app.dashboard.blocks import Section
from evenhand.app.dashboard.rendering import templates
from evenhand.app.dashboard.views import VIEWS
from evenhand.app.dashboard.views.audit import comparison_section
from evenhand.app.errors import InvalidInput
from evenhand.app.jobs.schemas import Job
from evenhand.app.web.routing import api_router

router = api_router("/v1")

_STYLE = (files(__package__) / "static" / "content.css").read_text(encoding="utf-8")
_POLICY = (
    "default-src 'none'; img-src data:; style-src "
    f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
)
_LONGEST_SETTING = 300

After = Annotated[str | None, Query(description="For an audit: the id of a later one to compare it with.")]


def result_sections(resource: dict[str, Any], caller: Caller, after: str | None) -> list[Section]:
    sections = VIEWS[resource["kind"]].sections(resource, caller)
    if not after:
        return sections
    if resource["kind"] != "audits":
        raise InvalidInput("Only audits can be compared.", field="after")
    return [
        sections[0],
        comparison_section(compare(resource, caller.read_resource("audits", after))),
        *sections[1:],
    ]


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


def _report(kind: str) -> Callable[..., Response]:
    def report(id: str, request: Request, caller: CallerDep, after: After = None) -> Response:
        """Self-contained and printable, with settings, fingerprints and the call that repeats it."""
        resource = caller.read_resource(kind, id)
        content = templates.get_template("report.html").render(
            job=Job.model_validate({name: resource[name] for name in Job.model_fields}),
            sections=result_sections(resource, caller, after),
            settings=list(_settings(resource["request"])),
            curl=_curl(resource, request, caller.actor.key_id is not None),
            now=datetime.now(UTC),
            style=Markup(_STYLE),
            policy=_POLICY,
        )
        return HTMLResponse(content, headers={"Content-Security-Policy": _POLICY})

    return report


for _kind, _view in VIEWS.items():
    router.get(
        f"/{_kind}/{{id}}/report",
        name=f"report_{_kind.replace('-', '_')}",
        summary=f"{_view.title} report",
        response_class=HTMLResponse,
    )(_report(_kind))
