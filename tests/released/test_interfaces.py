"""A program written against any release keeps working: nothing that it could name has gone."""

import gzip
import json
import math
from pathlib import Path

import pytest

from evenhand import cli
from evenhand.app.settings import Settings
from tests.reference import DOCUMENT

RELEASED = {
    path.name: json.loads(gzip.decompress(path.read_bytes()))
    for path in sorted(Path(__file__).parent.glob("openapi-*.json.gz"))
}
LIMITS = {"maximum": 1, "maxLength": 1, "maxItems": 1, "minimum": -1, "minLength": -1, "minItems": -1}
CORRECTED = ".kappa defaults to 0.2"
"""A fixed default gave false all-clears, so it follows the rows. Correcting a wrong result is no break."""


def facts(document):
    """What a client may rely on, by operation or model what a request must have, and its values' limits."""
    offered, demanded, limits = set(), {}, {}

    def walk(schema, path, is_request):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for form in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("prefixItems", ())):
            walk(form, path, is_request)
        if "type" in schema and (is_request or schema["type"] != "null"):
            offered.add(f"{path} is {schema['type']}")
        if "type" in schema and is_request:
            for key, sign in LIMITS.items():
                name = f"{path} as {schema['type']} has a tighter {key}"
                limits[name] = max(limits.get(name, -math.inf), sign * schema.get(key, sign * math.inf))
        offered.update(f"{path} = {value}" for value in schema.get("enum", [schema.get("const")]) if value)
        if is_request and schema.get("default") is not None and not isinstance(schema["default"], dict):
            offered.add(f"{path} defaults to {schema['default']}")
        if not is_request:
            offered.update(f"{path}.{name} is always given" for name in schema.get("required", ()))
        elif "properties" in schema:
            demanded[schema.get("title", path)] = set(schema.get("required", ()))
        for name, inner in schema.get("properties", {}).items():
            offered.add(f"{path}.{name} exists")
            walk(inner, f"{path}.{name}", is_request)
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                walk(schema[key], f"{path}[]", is_request)

    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            name = f"{method} {route} ({operation['operationId']})"
            parameters = operation.get("parameters", ())
            demanded[name] = {parameter["name"] for parameter in parameters if parameter.get("required")}
            for parameter in parameters:
                walk(parameter["schema"], f"{name} {parameter['in']}.{parameter['name']}", True)
            for part, body in {"body": operation.get("requestBody", {}), **operation["responses"]}.items():
                offered.add(f"{name} {part} exists")
                for media_type, content in body.get("content", {}).items():
                    offered.add(f"{name} {part} {media_type} exists")
                    walk(content.get("schema", {}), f"{name} {part} {media_type}", part == "body")
    return offered, demanded, limits


def broken(released, document):
    (offered, demanded, limits), (still_offered, now_demanded, now_limits) = map(facts, (released, document))
    more = {
        f"{owner}.{name} is now required"
        for owner, names in demanded.items()
        for name in now_demanded.get(owner, names) - names
    }
    tighter = {name for name, limit in limits.items() if now_limits.get(name, limit) < limit}
    gone = {fact for fact in offered - still_offered if not fact.endswith(CORRECTED)}
    return sorted(gone | more | tighter)


@pytest.mark.parametrize("release", RELEASED)
def test_no_route_parameter_field_or_schema_name_has_gone_and_no_demand_or_limit_is_tighter(release):
    assert broken(RELEASED[release], DOCUMENT) == []
    assert set(RELEASED[release]["components"]["schemas"]) - set(DOCUMENT["components"]["schemas"]) == set()


def test_the_check_notices_a_lost_field_a_new_demand_and_a_tighter_limit():
    released = RELEASED["openapi-0.2.0.json.gz"]
    document = json.loads(json.dumps(released))
    schemas = document["components"]["schemas"]
    del schemas["GroupFigures"]["properties"]["impact_ratio"]
    schemas["AuditRequest"]["required"].append("label")
    schemas["ForecastRequest"]["properties"]["horizon"]["maximum"] -= 1
    schemas["ForecastRequest"]["properties"]["time"]["minLength"] = 2
    noticed = {path.rpartition(".")[2].split()[0] for path in broken(released, document)}
    assert noticed == {"impact_ratio", "label", "horizon", "time"}


@pytest.mark.parametrize(
    "line",
    [
        "serve --host h --port 1 --no-worker --processes 2",
        "worker",
        "backup f",
        "restore f",
        "demo --url u",
        "keys create n --role auditor",
        "keys list",
        "keys revoke i",
    ],
)
def test_the_commands_flags_stay(line):
    assert cli._parser().parse_args(line.split()).command == line.split()[0]


def test_the_settings_stay():
    settings = (
        "data_dir database_url cors_origins log_level max_body_mb max_upload_mb max_queued_jobs job_slots "
        "job_seconds job_memory_mb drain_seconds worker_timeout_seconds public_url access_log_days "
        "request_slots request_seconds request_memory_mb"
    )
    assert set(settings.split()) <= set(Settings.model_fields)
