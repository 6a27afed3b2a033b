"""A crash or an overrun fails its own request, and no other."""

import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from evenhand.app.settings import Settings
from tests.harness import Deployment, is_alive, make, refusal, upload, wait_until
from tests.repairs import small_request

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
TABLE = "group,hired\n" + "a,1\nb,0\na,0\nb,1\n" * 10


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"job_slots": 1, "request_slots": 1, "request_seconds": 6, "request_memory_mb": 600}
    with Deployment(tmp_path_factory.mktemp("strict"), **limits) as deployment:
        yield deployment, deployment.serve()


def next_child(deployment, server):
    """The child that served the last request, and so will serve the next."""
    children = deployment.children(server, "request")

    def wakings():
        return [sum(child.num_ctx_switches()) for child in children]

    def have_loaded():
        before = wakings()
        time.sleep(0.3)
        return before == wakings()

    wait_until(have_loaded, "the children to be idle")
    idle = wakings()
    upload(deployment.client, TABLE)
    return next(child for child, then, now in zip(children, idle, wakings(), strict=True) if now > then)


def interrupted(strict, call, then):
    """The answer to a call whose child is frozen before it begins, and then gets a signal, if any."""
    deployment, server = strict
    child = next_child(deployment, server)
    child.suspend()
    with ThreadPoolExecutor(1) as threads:
        answer = threads.submit(call)
        wait_until(lambda: scratch_files(server) >= 4, "the request to be handed over")
        assert deployment.client.get("/healthz").status_code == 200
        make(deployment.client, "repair-maps", small_request())
        if then:
            with suppress(psutil.NoSuchProcess):
                child.send_signal(then)
                child.resume()
        return answer.result()


def scratch_files(server):
    found = 0
    for link in Path(f"/proc/{server.pid}/fd").iterdir():
        with suppress(OSError):
            found += "scratch" in str(link.readlink())
    return found


@pytest.mark.parametrize(
    ("then", "status", "cause"),
    [(signal.SIGABRT, 422, "crashed"), (signal.SIGKILL, 503, "Try again"), (None, 413, "time limit of 6 s")],
)
def test_an_upload_that_crashes_or_hangs_fails_alone(strict, then, status, cause):
    client = strict[0].client
    before = client.get("/v1/datasets").json()["total"]
    assert cause in refusal(
        interrupted(strict, lambda: client.post("/v1/datasets", content=TABLE), then), status
    )
    assert client.get("/v1/datasets").json()["total"] == before + 1


@pytest.mark.slow
def test_small_work_passes_large_work_which_stops_when_its_caller_has_gone(tmp_path):
    with Deployment(tmp_path, request_slots=1, request_warm=Settings().request_warm) as deployment:
        server, client = deployment.serve("--no-worker"), deployment.client
        assert len(deployment.children(server, "request")) == 2, "the first small request finds one loaded"
        data = upload(client, "a,b,c,d\n" + "1,2,3,4\n" * 1_000_000)
        path, scratch = f"/v1/datasets/{data['dataset_id']}/rows", deployment.data_dir / "scratch"
        leavers = [socket.create_connection(("127.0.0.1", deployment.port)) for _ in range(3)]
        for leaver in leavers:
            leaver.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAccept: {XLSX}\r\n\r\n".encode())
        # Frozen in mid-workbook, the child would hold the only slot for ever.
        (folder,) = wait_until(lambda: [*scratch.glob("*/*/")], "the workbook to be begun")
        (writer := psutil.Process(int(folder.parent.name))).suspend()
        upload(client, TABLE)
        assert is_alive(writer)

        for leaver in reversed(leavers):
            leaver.close()
        assert client.get(path, params={"limit": 1}).json()["total"] == 1_000_000
        assert not is_alive(writer)
        wait_until(lambda: not [*scratch.glob("*/*")], "its files to be swept away")
        assert len(deployment.children(server, "request")) <= 2


def test_a_body_that_swells_past_the_memory_limit_is_refused_by_name(strict):
    client = strict[0].client
    body = b'{"data": {"rows": [' + b'{"a":[]},' * 5_000_000 + b'{}]}, "group_by": ["a"], "prediction": "a"}'
    assert "memory limit of 600 MB" in refusal(client.post("/v1/audits", content=body), 413)


def test_a_page_whose_chart_kills_its_child_still_shows_its_tables(strict):
    client = strict[0].client
    path = f"/repair-maps/{make(client, 'repair-maps', small_request())['id']}"
    whole, bare = client.get(path).text, interrupted(strict, lambda: client.get(path), signal.SIGABRT).text
    assert ("<svg" in whole, "<svg" in bare) == (True, False)
    assert bare.count("<table") == whole.count("<table") > 0


def test_an_answer_too_long_to_hold_back_streams_whole_and_is_counted_under_its_route(client):
    text = "n,word\n" + "".join(f"{n},{'x' * 200}{n}\n" for n in range(60_000))
    path = f"/v1/datasets/{upload(client, text)['dataset_id']}/rows"
    assert client.get(path, headers={"Accept": "text/csv"}).text == text
    assert 'route="/v1/datasets/{id}/rows",status="200"' in client.get("/metrics").text


def test_one_row_gets_the_same_answer_by_the_short_cut_and_the_ordinary_way(client):
    path = f"/v1/repair-maps/{make(client, 'repair-maps', small_request())['id']}/projections"
    for row in ({"id": 7, "score": 20}, {"id": 7, "score": None}, {"id": 7, "score": "high"}, {"id": 7}):
        body = {"data": {"rows": [row]}, "key": "id"}
        short, ordinary = (client.post(path + query, json=body) for query in ("", "?ordinary"))
        assert short.status_code == ordinary.status_code
        assert short.json() | {"request_id": 0} == ordinary.json() | {"request_id": 0}
