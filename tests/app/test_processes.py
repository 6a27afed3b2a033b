"""`evenhand serve --processes`."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import psutil
import pytest

from tests.harness import is_alive, make, wait_until
from tests.prometheus import promtool
from tests.repairs import small_request

ROW = {"data": {"rows": [{"score": 20}]}}


@pytest.mark.slow
def test_several_processes_act_as_one_server(deployment, monkeypatch):
    (temporary := deployment.folder / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    key, leaver = deployment.key("stayer"), deployment.key("leaver")
    leaver_id = deployment.run("keys", "list").stdout.splitlines()[-1].split()[0]
    server = deployment.serve("--processes", "2")
    client, (other,) = deployment.client, deployment.children(server, "api")
    client.headers.update(key)
    path = f"/v1/repair-maps/{make(client, 'repair-maps', small_request())['id']}"

    # A connection stays with the process that accepted it, and a frozen process accepts none.
    def connection_to_all_but(frozen):
        frozen.suspend()
        connection = httpx.Client(
            base_url=deployment.url, timeout=90, limits=httpx.Limits(keepalive_expiry=60)
        )
        connection.get("/healthz")
        frozen.resume()
        return closing(connection)

    with connection_to_all_but(psutil.Process(server.pid)) as there, connection_to_all_but(other) as here:

        def status(headers, connection=there):
            return connection.post(f"{path}/projections", json=ROW, headers=headers).status_code

        assert [status(key, connection) for connection in (here, there, there)] == [200] * 3
        counted = re.search(
            r'requests_total\{.*projections",status="200"\} (\d+)', client.get("/metrics").text
        )
        assert counted[1] == "3"

        assert [*temporary.iterdir()] == [], "there is nothing that a kill could leave behind"

        def alerts():
            texts = [connection.get("/metrics", headers=key).text for connection in (here, there)]
            for text in texts:
                promtool("check", "metrics", input=text)
            return [re.findall(r"^evenhand_monitor_alert\{.* (\d)", text, re.MULTILINE) for text in texts]

        settings = {"group_by": ["sex"], "prediction": "hired"}
        monitor = here.post("/v1/monitors", json=settings, headers=key).headers["location"]
        rows = [{"sex": "F", "hired": False}, {"sex": "M", "hired": True}] * 200
        there.post(f"{monitor}/observations", json={"data": {"rows": rows}}, headers=key)
        assert alerts() == [["1"], ["1"]]
        here.post(f"{monitor}/acknowledgements", json={}, headers=key)
        assert alerts() == [["0"], ["0"]]
        there.delete(monitor, headers=key)
        assert alerts() == [[], []]

        # The other process is kept busy, so it holds a lease on what is taken away.
        def refused_at_once(change, headers, expected):
            with ThreadPoolExecutor(1) as threads:
                changing = threads.submit(change)
                while not changing.done():
                    status(headers, here), status(headers)
            assert status(headers) == expected

        refused_at_once(lambda: deployment.run("keys", "revoke", leaver_id), leaver, 401)
        refused_at_once(lambda: client.delete(path), key, 404)

    other.kill()
    wait_until(lambda: deployment.children(server, "api") not in ([], [other]), "a new process")
    family = psutil.Process(server.pid).children(recursive=True)
    server.terminate()
    assert server.wait(60) == 0
    wait_until(lambda: not any(map(is_alive, family)), "every child to end")
