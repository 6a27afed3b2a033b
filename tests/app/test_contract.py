"""The OpenAPI document: current, true to the server, and with examples that run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import ROOT
from tests.reference import DOCUMENT, EXAMPLES, make_example


def test_the_committed_document_is_current():
    assert json.loads((ROOT / "openapi" / "openapi.json").read_text()) == DOCUMENT, "run `make openapi`"


def test_every_kind_has_examples():
    assert {
        path.removesuffix("/{id}/report") for path in DOCUMENT["paths"] if path.endswith("/{id}/report")
    } < set(EXAMPLES)


@pytest.mark.parametrize("path", EXAMPLES)
def test_every_example_runs_and_has_a_report(client, path):
    collection, has_id, _ = path.partition("/{id}")
    for body in EXAMPLES[path]:
        if has_id:
            url = path.format(id=make_example(client, collection, EXAMPLES[collection][0])["id"])
            assert client.post(url, json=body).raise_for_status().json().get("rows") != []
        elif f"{path}/{{id}}" in DOCUMENT["paths"]:
            resource = make_example(client, path, body)
            assert resource["id"] in client.get(f"{path}/{resource['id']}/report").raise_for_status().text
        else:
            assert client.post(path, json=body).status_code == 200


@pytest.mark.slow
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
        os.environ.get("EVENHAND_SCHEMA_EXAMPLES", "4"),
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
