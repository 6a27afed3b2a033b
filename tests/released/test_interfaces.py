"""A program written against release 0.1.0 keeps working: nothing that it could name has gone."""

import gzip
import inspect
import json
from pathlib import Path

import pytest

from evenhand import cli, simulators
from evenhand.app.application import create_app
from evenhand.app.settings import Settings

RELEASED = json.loads(gzip.decompress(Path(__file__).with_name("openapi-0.1.0.json.gz").read_bytes()))
SIMULATORS = {
    "BiasedPanel": "values kept groups",
    "biased_panel": "beta periods trajectories seed",
    "hazan_series": "periods process_noise observation_noise seed",
    "linear_system": "transition output start periods process_noise observation_noise difference seed",
}


def facts(document):
    """What a client may rely on, and by operation or model what a request must have."""
    offered, demanded = set(), {}

    def walk(schema, path, is_request):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for form in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("prefixItems", ())):
            walk(form, path, is_request)
        if "type" in schema and (is_request or schema["type"] != "null"):
            offered.add(f"{path} is {schema['type']}")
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
    return offered, demanded


def broken(document):
    (offered, demanded), (still_offered, now_demanded) = facts(RELEASED), facts(document)
    more = {
        f"{owner}.{name} is now required"
        for owner, names in demanded.items()
        for name in now_demanded.get(owner, names) - names
    }
    return sorted((offered - still_offered) | more)


def test_no_route_parameter_field_or_schema_name_has_gone_and_nothing_more_is_required():
    document = create_app().openapi()
    assert broken(document) == []
    assert set(RELEASED["components"]["schemas"]) <= set(document["components"]["schemas"])


def test_the_check_notices_a_lost_field_and_a_new_demand():
    document = json.loads(json.dumps(RELEASED))
    schemas = document["components"]["schemas"]
    del schemas["GroupFigures"]["properties"]["impact_ratio"]
    schemas["AuditRequest"]["required"].append("label")
    assert {"impact_ratio", "label"} <= {path.rpartition(".")[2].split()[0] for path in broken(document)}


@pytest.mark.parametrize(
    "line",
    [
        "serve --host h --port 1 --no-worker",
        "worker",
        "demo --url u",
        "keys create n --role auditor",
        "keys list",
        "keys revoke i",
    ],
)
def test_the_commands_flags_stay(line):
    assert cli._parser().parse_args(line.split()).command == line.split()[0]


def test_the_settings_and_simulators_stay():
    settings = (
        "data_dir database_url cors_origins log_level max_body_mb max_upload_mb max_queued_jobs job_slots "
        "job_seconds job_memory_mb drain_seconds worker_timeout_seconds"
    )
    assert set(settings.split()) <= set(Settings.model_fields)
    for name, arguments in SIMULATORS.items():
        assert (
            list(inspect.signature(getattr(simulators, name)).parameters)[: len(arguments.split())]
            == arguments.split()
        )
