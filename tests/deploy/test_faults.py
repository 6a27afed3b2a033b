"""Jobs survive killed processes and cut connections. EVENHAND_FAULT_JOBS=200 runs the long version."""

import json
import os
import random
import threading
import time
from contextlib import suppress
from itertools import cycle

import httpx
import psutil
import pytest
import sqlalchemy as sa

from evenhand.app.registry import JOB_KINDS
from evenhand.app.storage.definitions import access_log, blobs
from tests.harness import ended, is_alive, make, submit, under_way, wait_until
from tests.reference import with_census
from tests.repairs import bell_request, lengthy_request

pytestmark = pytest.mark.slow

JOBS = int(os.environ.get("EVENHAND_FAULT_JOBS", "30"))
FAULTS = ("solver", "connections", "worker", "api")
REQUESTS = [
    *((name, dict(next(iter(kind.examples.values())))) for name, kind in JOB_KINDS.items()),
    ("frontiers", bell_request(500)),
    ("repair-maps", bell_request(1200)),
]


def outcome(resource):
    """All of a resource that a second run should repeat."""
    text = json.dumps([resource[part] for part in ("status", "result", "warnings")])
    return json.loads(text, object_hook=lambda fields: fields | {"seconds": None})


def post_until_accepted(client, number, requests):
    kind, body = requests[number % len(requests)]

    def post():
        with suppress(httpx.TransportError):
            answer = client.post(f"/v1/{kind}", json=body, headers={"Idempotency-Key": str(number)})
            assert answer.status_code in (202, 503), answer.text
            return answer.headers.get("location")

    return wait_until(post, "the API to accept a job")


class Cluster:
    """An API and two workers, all started at once on an empty database."""

    def __init__(self, deployment):
        self.deployment = deployment
        self.api = deployment.start("serve", "--no-worker", "--port", str(deployment.port))
        self.workers = [deployment.start("worker") for _ in range(2)]
        for process in (self.api, *self.workers):
            deployment.ready(process)
        self.solvers = set()

    def strike(self, fault, choose):
        deployment, worker = self.deployment, choose(self.workers)
        solvers = deployment.solvers(worker)
        self.solvers.update(solvers)
        if fault == "solver":
            for solver in solvers:
                with suppress(psutil.NoSuchProcess):
                    solver.kill()
        elif fault == "connections":
            others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
            with deployment.connect() as connection:
                assert connection.execute(sa.text(f"SELECT pg_terminate_backend(pid) {others}")).all()
        elif fault == "worker":
            worker.kill()
            worker.wait()
            self.workers[self.workers.index(worker)] = deployment.worker()
        else:
            self.api.kill()
            self.api.wait()
            self.api = deployment.serve("--no-worker")


def test_every_accepted_job_ends_once_with_the_undisturbed_result(postgres_deployment):
    cluster, client = Cluster(postgres_deployment), postgres_deployment.client
    requests = [(kind, with_census(client, body)) for kind, body in REQUESTS]
    undisturbed = [outcome(make(client, kind, body)) for kind, body in requests]
    paths = []

    def feed():
        for number in range(JOBS):
            paths.append(post_until_accepted(client, number, requests))
            time.sleep(0.25)

    feeder, chance = threading.Thread(target=feed), random.Random(0)
    feeder.start()
    for struck, fault in enumerate(cycle(FAULTS)):
        if struck >= len(FAULTS) and not feeder.is_alive():
            break
        time.sleep(chance.uniform(0.3, 1.5))
        cluster.strike(fault, chance.choice)
    print(f"{JOBS} jobs, {struck} faults, {postgres_deployment.log().count('taking over')} takeovers")

    assert len(set(paths)) == JOBS
    for number, path in enumerate(paths):
        assert outcome(ended(client, path)) == undisturbed[number % len(REQUESTS)]
    with postgres_deployment.connect() as connection:
        made = connection.scalars(
            sa.select(access_log.c.object_id).where(access_log.c.action == "made")
        ).all()
        results = connection.scalars(sa.select(blobs.c.resource_id).where(blobs.c.name == "result")).all()
    assert sorted(made) == sorted(results)
    assert len(results) == JOBS + len(requests) + sum("census_id" in body for _, body in requests)

    for process in (cluster.api, *cluster.workers):
        cluster.solvers.update(postgres_deployment.solvers(process))
        process.terminate()
        assert process.wait(60) == 0
    assert not [solver for solver in cluster.solvers if is_alive(solver)]


def test_a_silent_workers_job_moves_on_and_its_late_answer_is_ignored(postgres_deployment):
    deployment, client = postgres_deployment, postgres_deployment.client
    settings = {"worker_timeout_seconds": 3, "job_slots": 1}
    # No shared disk: each process has its own data folder.
    first = deployment.start("worker", data_dir=deployment.folder / "first", **settings)
    deployment.serve("--no-worker")
    path = under_way(client, submit(client, "frontiers", lengthy_request()))
    psutil.Process(first.pid).suspend()
    deployment.worker(data_dir=deployment.folder / "second", **settings)
    finished = ended(client, path)
    assert finished["status"] == "succeeded"
    psutil.Process(first.pid).resume()
    wait_until(lambda: '"outcome": "abandoned"' in deployment.log(first), "the first worker to give way")
    assert client.get(path).json() == finished
