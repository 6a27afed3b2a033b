"""The OpenAPI document: current, true to the server, and with examples that run."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from evenhand.app.application import create_app
from tests.harness import ROOT, make

DOCUMENT = create_app().openapi()


def examples(path):
    return DOCUMENT["paths"][path]["post"]["requestBody"]["content"]["application/json"]["examples"].values()


WITH_JSON = [
    path
    for path, methods in DOCUMENT["paths"].items()
    if "application/json" in methods.get("post", {}).get("requestBody", {}).get("content", {})
]


def test_the_committed_document_is_current():
    assert json.loads((ROOT / "openapi" / "openapi.json").read_text()) == DOCUMENT, "run `make openapi`"


@pytest.mark.parametrize("path", WITH_JSON)
def test_every_example_runs_and_has_a_report(client, path):
    collection, has_id, _ = path.partition("/{id}")
    for example in examples(path):
        if has_id:
            first = next(iter(examples(collection)))["value"]
            url = path.format(id=make(client, collection.removeprefix("/v1/"), first)["id"])
            assert client.post(url, json=example["value"]).json()["rows"]
        elif f"{path}/{{id}}" in DOCUMENT["paths"]:
            resource = make(client, path.removeprefix("/v1/"), example["value"])
            assert resource["id"] in client.get(f"{path}/{resource['id']}/report").raise_for_status().text
        else:
            assert client.post(path, json=example["value"]).status_code == 200


def test_schemathesis_finds_no_server_error_and_no_response_off_its_schema(deployment):
    deployment.serve(job_seconds=5, job_slots=2)
    config = deployment.folder / "schemathesis.toml"
    config.write_text('[parameters]\n"query.wait" = 0.3\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "--config-file",
        config,
        "run",
        f"{deployment.url}/openapi.json",
    ]
    options = [
        "--checks",
        checks,
        "--max-examples",
        "10",
        "--seed",
        "1",
        "--phases",
        "examples,fuzzing,stateful",
        "--suppress-health-check",
        "all",
        "--generation-database",
        "none",
    ]
    run = subprocess.run([*command, *options], cwd=deployment.folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    assert deployment.client.get("/v1/access-log").json()["total"] > 20
