"""The job layer, which every kind shares."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import Deployment, ended, is_alive, make, refusal, submit, under_way, wait_until
from tests.repairs import bell_request, lengthy_request, slow_request, small_request


def test_a_job_is_queued_followed_listed_and_deleted(client):
    answer = client.post("/v1/repair-maps", json=small_request(name="mine"))
    path = answer.headers["location"]
    assert (answer.status_code, path) == (202, f"/v1/repair-maps/{answer.json()['id']}")
    resource = ended(client, path)
    assert (resource["status"], resource["progress"], resource["name"]) == ("succeeded", 1, "mine")
    assert (resource["request"]["epsilon"], resource["request"]["parity"]) == (0.01, {"max_tv": 0.01})
    for collection in ("repair-maps", "jobs"):
        assert [job["id"] for job in client.get(f"/v1/{collection}?limit=1").json()["items"]] == [
            resource["id"]
        ]
    assert path in refusal(client.get(f"/v1/audits/{resource['id']}"), 404)
    assert "already succeeded" in refusal(client.post(f"/v1/jobs/{resource['id']}/cancel"), 409)
    assert client.delete(path).status_code == 204
    refusal(client.get(f"{path}/coupling"), 404)


def test_an_idempotency_key_makes_one_job_of_many_posts(client):
    def post(body):
        return client.post("/v1/repair-maps", json=body, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(6) as threads:
        assert len({answer.json()["id"] for answer in threads.map(post, [small_request()] * 6)}) == 1
    assert "different request" in refusal(post(small_request(epsilon=0.1)), 409)


@pytest.fixture(scope="module")
def strict(tmp_path_factory, fresh_store):
    """A server with one slot and tight limits, and its process."""
    limits = {"job_slots": 1, "max_queued_jobs": 2, "job_seconds": 4, "job_memory_mb": 400}
    with fresh_store() as url, Deployment(tmp_path_factory.mktemp("strict"), url, **limits) as deployment:
        yield deployment, deployment.serve()


def test_a_full_queue_refuses_and_cancelling_stops_the_solver(strict):
    deployment, server = strict
    client = deployment.client
    running = under_way(client, submit(client, "repair-maps", slow_request()))
    (solver,) = deployment.solvers(server)
    waiting, dropped = (submit(client, "repair-maps", small_request()) for _ in range(2))
    full = client.post("/v1/repair-maps", json=small_request())
    assert "limit of 2" in refusal(full, 429)
    assert int(full.headers["retry-after"]) > 0
    assert "running" in refusal(client.get(f"{running}/coupling"), 409)
    for path in (dropped, running):
        assert client.post(f"/v1/jobs/{path.rpartition('/')[2]}/cancel").json()["status"] == "cancelled"
    assert ended(client, waiting)["status"] == "succeeded"
    assert not is_alive(solver)
    assert client.get(dropped).json()["result"] is None


def test_jobs_run_once_each_and_in_order_whether_or_not_the_worker_was_idle(strict):
    deployment, server = strict
    paths = []
    for _ in range(4):
        paths += [submit(deployment.client, "repair-maps", small_request()) for _ in range(2)]
        assert [ended(deployment.client, path)["status"] for path in paths[-2:]] == ["succeeded"] * 2
    ids = [path.rpartition("/")[2] for path in paths]
    wait_until(lambda: f'"job_id": "{ids[-1]}"' in deployment.log(server), "the last job's line")
    assert [id for id in re.findall(r'"job_id": "(\w+)"', deployment.log(server)) if id in ids] == ids


@pytest.mark.parametrize("code", ["time_limit", "out_of_memory", "solver_crashed"])
def test_a_job_past_a_limit_or_crashing_fails_alone(strict, code):
    deployment, server = strict
    client = deployment.client
    path = submit(client, "repair-maps", bell_request(4000) if code == "out_of_memory" else slow_request())
    if code == "solver_crashed":
        under_way(client, path)
        deployment.solvers(server)[0].send_signal(signal.SIGSEGV)
    failed = ended(client, path)
    assert (failed["status"], failed["error"]["code"], failed["result"]) == ("failed", code, None)
    make(client, "repair-maps", small_request())


@pytest.mark.slow
def test_held_requests_do_not_starve_others(deployment):
    deployment.serve("--no-worker")
    client = deployment.client
    path = submit(client, "repair-maps", small_request())
    # More of them than the server has threads.
    with ThreadPoolExecutor(60) as threads:
        held = [threads.submit(ended, client, path) for _ in range(60)]
        time.sleep(1)
        assert client.get("/v1/jobs", params={"status": "queued"}).json()["total"] == 1
        assert not any(request.done() for request in held)
        deployment.worker()
        assert {request.result()["status"] for request in held} == {"succeeded"}


@pytest.mark.slow
def test_after_kill_9_the_job_finishes_and_old_maps_project_as_before(deployment):
    server, client = deployment.serve(), deployment.client
    projections = f"/v1/repair-maps/{make(client, 'repair-maps', small_request())['id']}/projections"
    rows = {"data": {"rows": [{"id": at, "score": 10 + at % 31} for at in range(200)]}, "key": "id"}
    before = client.post(projections, json=rows).json()["rows"]
    path = under_way(client, submit(client, "frontiers", lengthy_request()))
    (solver,) = deployment.solvers(server)

    def is_dequeued():
        with deployment.connect() as connection:
            table = "dbos." * (connection.dialect.name == "postgresql") + "workflow_status"
            return connection.exec_driver_sql(
                f"SELECT count(*) FROM {table} WHERE status = 'PENDING'"
            ).scalar()

    # An idle server begins a job before the queue hands it over, and until then none is taken over.
    wait_until(is_dequeued, "the queue to record who has the job")
    server.kill()
    server.wait()
    wait_until(lambda: not is_alive(solver), "the solver to die with its parent")
    restarted = deployment.serve()
    assert ended(client, path)["status"] == "succeeded"
    assert "taking over" in deployment.log(restarted)
    assert client.post(projections, json=rows).json()["rows"] == before


@pytest.mark.slow
def test_sigterm_lets_the_job_in_hand_finish(deployment):
    worker, client = deployment.start("worker", drain_seconds=150), deployment.client
    deployment.serve("--no-worker")
    running = under_way(client, submit(client, "frontiers", lengthy_request()))
    waiting = submit(client, "repair-maps", small_request())
    worker.terminate()
    assert worker.wait(170) == 0
    assert [client.get(path).json()["status"] for path in (running, waiting)] == ["succeeded", "queued"]
