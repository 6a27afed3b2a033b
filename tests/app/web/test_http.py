"""What holds for every route."""

import json

import pytest

from evenhand.app.web.routing import MAX_NESTING
from tests.harness import make, refusal, wait_until
from tests.repairs import small_request


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ('{"features": ', "not valid JSON"),
        ("[1]", "JSON object"),
        (json.dumps(small_request(epsilom=1)), "epsilom: There is no such field"),
        (json.dumps(small_request(epsilon=float("nan"))), "epsilon"),
        ("[" * (MAX_NESTING + 2) + "]" * (MAX_NESTING + 2), f"more than {MAX_NESTING} levels"),
        ("[" * MAX_NESTING + "]" * MAX_NESTING, "JSON object"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_body_gets_a_problem_document(client, content, cause):
    assert cause in refusal(client.post("/v1/repair-maps", content=content))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_is_read_as_a_shell_may_save_it(client, encoding):
    assert (
        client.post("/v1/repair-maps", content=json.dumps(small_request()).encode(encoding)).status_code
        == 202
    )


def test_a_body_past_the_limit_is_refused(client):
    assert "64 MB" in refusal(client.post("/v1/audits", content=(bytes(1 << 20) for _ in range(65))), 413)


def test_unknown_routes_and_methods_get_problem_documents(client):
    refusal(client.get("/v1/nothing"), 404)
    refusal(client.put("/v1/audits"), 405)
    assert "Back to the home page" in client.get("/audits/nothing").text


def test_a_request_is_logged_and_counted_under_its_id(server):
    make(server.client, "repair-maps", small_request())
    answer = server.client.get("/v1/jobs/nothing", headers={"X-Request-ID": "trace-7"})
    assert answer.headers["x-request-id"] == answer.json()["request_id"] == "trace-7"
    (line,) = wait_until(lambda: [line for line in server.log().splitlines() if "trace-7" in line], "the log")
    assert json.loads(line).items() >= {"route": "/v1/jobs/{id}", "status": 404}.items()
    metrics = server.client.get("/metrics").text
    assert "evenhand_workers 1.0" in metrics
    assert 'evenhand_jobs{kind="repair-maps",status="succeeded"}' in metrics
    assert 'evenhand_requests_total{method="GET",route="/v1/jobs/{id}",status="404"}' in metrics
    assert [server.client.get(probe).status_code for probe in ("/healthz", "/readyz")] == [200, 200]


def test_a_repeated_key_is_refused_rather_than_dropped(client):
    body = '{"variables": {"x": "real"}, "objective": {"x^2": 1, "x": -1, "x": -1}}'
    assert "'x' is repeated" in refusal(client.post("/v1/relaxations", content=body))
