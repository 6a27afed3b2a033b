"""Keys, roles, the access log, and what is not kept."""

import json
import re

import pytest
import sqlalchemy as sa
from fastapi.routing import iter_route_contexts

from evenhand.app.application import create_app
from evenhand.app.storage.definitions import blobs, dataset_parts
from tests.harness import Deployment, make, refusal, upload
from tests.repairs import small_request

PUBLIC = {"/healthz", "/readyz", "/docs", "/openapi.json", "/sign-in", "/static/{name}"}
RAW_ROWS = {"/v1/datasets/{id}/rows", "/datasets/{id}/{name}"}
FORM = re.compile(r"^/(new|ask)/|^/models/upload$|/(again|settings)$")


def route_table():
    """Every method and path that the application serves, pages included."""
    routes = iter_route_contexts(create_app().routes)
    return sorted((method, route.path) for route in routes for method in (route.methods or set()) - {"HEAD"})


@pytest.fixture(scope="module")
def locked(tmp_path_factory, fresh_store):
    origin = {"cors_origins": "https://audit.example", "public_url": "https://fair.example/"}
    with (
        fresh_store() as url,
        Deployment(tmp_path_factory.mktemp("locked"), url, job_slots=1, **origin) as deployment,
    ):
        keys = {role: deployment.key(role, role) for role in ("writer", "auditor")}
        deployment.serve()
        yield deployment, keys


def test_every_route_refuses_a_missing_revoked_or_under_privileged_key(locked):
    deployment, keys = locked
    client, revoked = deployment.client, deployment.key("leaver")
    cookie = {"Cookie": client.post("/v1/sign-in", headers=revoked).headers["set-cookie"].partition(";")[0]}
    client.cookies.clear()
    assert client.get("/v1/jobs", headers=cookie).status_code == 200
    listed = deployment.run("keys", "list").stdout
    assert deployment.run("keys", "revoke", listed.splitlines()[-1].split()[0]).returncode == 0

    table, wrong = route_table(), []
    assert {path for _, path in table} > PUBLIC | RAW_ROWS | {"/", "/metrics", "/v1/audits"}
    for method, template in table:
        path = re.sub(r"\{\w+\}", "0" * 24, template.replace("/datasets/{id}/{name}", "/datasets/{id}/audit"))
        callers = ({}, {"Authorization": "Bearer eh_guess"}, revoked, cookie, keys["auditor"], keys["writer"])
        *refused, auditor, writer = (
            client.request(method, path, headers=headers).status_code for headers in callers
        )
        client.cookies.clear()
        assert all((status == 401) == (template not in PUBLIC) for status in refused), (method, template)
        is_raw = template in RAW_ROWS or template.endswith(("/rows-to-ask", "/model"))
        needs_writer = is_raw or FORM.search(template) or (method != "GET" and template != "/v1/sign-in")
        if (auditor == 403) != bool(needs_writer) or writer in (401, 403):
            wrong.append((method, template, auditor, writer))
    assert wrong == []


def test_the_log_says_who_made_read_and_deleted(locked):
    deployment, keys = locked
    client = deployment.client
    made = client.post("/v1/repair-maps?wait=60", json=small_request(), headers=keys["writer"]).json()
    path = f"/v1/repair-maps/{made['id']}"
    assert client.get(f"{path}/report", headers=keys["auditor"]).status_code == 200
    client.delete(path, headers=keys["writer"])
    log = client.get("/v1/access-log", params={"object_id": made["id"]}, headers=keys["auditor"]).json()[
        "items"
    ]
    assert [(entry["key_name"], entry["action"]) for entry in reversed(log)] == [
        ("writer", "made"), ("writer", "read"), ("auditor", "read"), ("writer", "deleted")
    ]  # fmt: skip


def test_only_listed_origins_get_cors_headers(locked):
    deployment, keys = locked
    for origin, allowed in (("https://audit.example", True), ("https://other.example", False)):
        answer = deployment.client.get("/v1/jobs", headers=keys["auditor"] | {"Origin": origin})
        assert ("access-control-allow-origin" in answer.headers) == allowed


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://fair.example"}, 202),
        ({"Origin": "https://proxy.example", "X-Forwarded-Host": "proxy.example"}, 202),
        ({"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 202),
        ({"Origin": "https://proxy.example"}, 403),
        ({"Origin": "https://audit.example", "Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "null", "X-Forwarded-Host": ""}, 403),
    ],
)
def test_the_dashboard_writes_behind_a_proxy_and_no_other_site_does(locked, headers, status):
    client = locked[0].client
    cookie = client.post("/v1/sign-in", headers=locked[1]["writer"]).headers["set-cookie"].partition(";")[0]
    client.cookies.clear()
    answer = client.post("/v1/repair-maps", json=small_request(), headers=headers | {"Cookie": cookie})
    assert answer.status_code == status
    assert status == 202 or "EVENHAND_PUBLIC_URL" in answer.text


def test_without_keys_only_loopback_is_served(server):
    assert "localhost" in refusal(server.client.get("/v1/jobs", headers={"Host": "other.example"}), 403)
    foreign = server.client.post(
        "/v1/repair-maps", json=small_request(), headers={"Origin": "https://other.example"}
    )
    assert "EVENHAND_CORS_ORIGINS" in refusal(foreign, 403)
    refused = server.run("serve", "--host", "0.0.0.0", "--port", "0")
    assert (refused.returncode, "without API keys" in refused.stderr) == (1, True)


def test_rows_and_secrets_are_not_kept_or_logged(deployment):
    secret, key = "Zq-confidential", deployment.key("ann")
    deployment.serve()
    client = deployment.client
    client.headers.update(key)
    rows = [{"who": f"{secret}{at}", "group": "ab"[at % 2], "hired": at % 3 == 0} for at in range(30)]
    data = upload(client, json.dumps(rows))
    for table in (data, {"rows": rows}):
        audit = make(client, "audits", {"data": table, "group_by": ["group"], "prediction": "hired"})
    assert audit["request"]["data"] == {"row_count": 30}
    assert secret in refusal(
        client.post("/v1/audits", json={"data": data, "group_by": ["group"], "prediction": "who"})
    )

    def files():
        return b"".join(path.read_bytes() for path in deployment.data_dir.rglob("*") if path.is_file())

    assert deployment.database_url or secret.encode() in files()
    client.delete(f"/v1/datasets/{data['dataset_id']}")
    with deployment.connect() as connection:
        assert connection.execute(sa.select(dataset_parts)).all() == []
        assert set(connection.scalars(sa.select(blobs.c.name))) == {"request", "result"}
    for text in (secret, key["Authorization"].split()[1]):
        assert text.encode() not in files()
        assert text not in deployment.log()
