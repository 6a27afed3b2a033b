"""The client, against a real server, and through a proxy that loses answers."""

import inspect
import os
import pickle
import subprocess
import sys
import threading
from datetime import date
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import polars as pl
import psutil
import pytest

from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.registry import JOB_KINDS
from evenhand.client import Client, EvenhandError, EvenhandWarning, JobFailed, Problem
from evenhand.client import client as client_module
from evenhand.client.making import Making
from tests.harness import ROOT, free_port, is_alive, wait_until
from tests.repairs import GROUPS, project, sample_tv, slow_request, small_request

pytestmark = pytest.mark.filterwarnings("ignore::evenhand.client.EvenhandWarning")


@pytest.fixture(scope="module")
def evenhand(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture(scope="module")
def repair_map(evenhand):
    return evenhand.make("repair-maps", **small_request())


def people(copies):
    scores = np.concatenate(
        [np.repeat([10, 20, 30, 40], np.array(counts) * copies // 10) for counts in GROUPS.values()]
    )
    count = len(scores)
    columns = {
        "id": [f"{at:05}" for at in range(count)],
        "group": pd.Categorical(np.repeat(["a", "NA"], count // 2)),
        "score": scores.astype(np.int16),
        "odd": [[1, "1.10", None, date(2020, 1, 1)][at % 4] for at in range(count)],
        7: pd.date_range("2020-01-01", periods=count, freq="h", tz="Asia/Tokyo"),
    }
    return pd.DataFrame(columns).set_axis(np.arange(count)[::-1] // 2)


@pytest.mark.parametrize("copies", [1, 100], ids=["inline", "uploaded"])
def test_a_pandas_frame_keeps_its_index_types_and_other_columns(client, evenhand, repair_map, copies):
    frame, stored = people(copies), client.get("/v1/datasets").json()["total"]
    applied = evenhand.apply(repair_map, frame, key="id")
    pd.testing.assert_frame_equal(applied.rows.assign(score=frame["score"].to_numpy()), frame)
    assert applied.rows["score"].dtype == np.int16
    assert applied.report["rows_in"] == len(frame)
    by_http = project(client, repair_map, frame[["id", "score"]].tail(150).to_dict("records"), key="id")
    assert applied.rows["score"].tail(150).tolist() == [row["score"] for row in by_http["rows"]]
    assert client.get("/v1/datasets").json()["total"] == stored, "a frame is not left on the server"
    assert copies == 1 or sample_tv(applied.rows["score"], frame["group"] == "a") < 0.04


def test_polars_rows_and_files_each_come_back_in_kind(evenhand, repair_map, tmp_path):
    frame = pl.DataFrame(
        {"id": [1, 2], "Score": pl.Series([10, None], dtype=pl.UInt8), "on": [date(2020, 1, 2)] * 2}
    )
    repaired = evenhand.apply(repair_map.id, frame, key="id").rows
    assert (repaired.schema, repaired["Score"][1]) == (frame.schema, None)
    assert (
        evenhand.apply(repair_map, frame.drop("on").to_dicts(), key="id").rows
        == repaired.drop("on").to_dicts()
    )
    split = evenhand.apply(repair_map, frame, mode="split").rows
    assert split.group_by("id").agg(pl.col("_weight").sum())["_weight"].to_list() == pytest.approx([1, 1])
    assert split.filter(id=1)["Score"].n_unique() > 1

    frame.write_csv(source := tmp_path / "in.csv")
    assert evenhand.apply(repair_map, source, key="id", to=tmp_path / "out.parquet").report["missing"] == 1
    assert pl.read_parquet(tmp_path / "out.parquet").rows() == repaired.rows()
    with pytest.raises(Problem, match="no column"):
        evenhand.apply(repair_map, source, key="nobody", to=source)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.parquet"]
    assert pl.read_csv(source).height == 2


def test_an_audit_is_made_listed_reported_and_deleted(evenhand):
    dataset = evenhand.upload(people(1)[["group", "score"]], name="People")
    assert evenhand.rows(dataset)["group"].value_counts()["count"].to_list() == [100, 100]
    audit = evenhand.make("audits", data=dataset, group_by=["group"], score="score", threshold=np.int64(30))
    assert {name: group["selection_rate"] for name, group in audit.result["groups"].items()} == {
        "a": 0.2,
        "NA": 0.5,
    }
    assert next(evenhand.items("audits")).id == audit.id
    assert audit.id in evenhand.report(audit)
    for _ in range(2):
        evenhand.delete(audit)
    with pytest.raises(Problem, match="404 not_found"):
        evenhand.get("audits", audit.id)


def test_refusals_failures_and_warnings_reach_the_caller(evenhand, repair_map):
    with pytest.raises(Problem) as refused:
        evenhand.make("repair-maps", **small_request(epsilon=-1))
    problem = pickle.loads(pickle.dumps(refused.value))
    assert (problem.status, problem.errors[0]["field"]) == (422, "epsilon")
    job = evenhand.make("repair-maps", wait=False, **slow_request())
    evenhand.cancel(job)
    with pytest.raises(JobFailed, match="cancelled"):
        evenhand.wait(job)
    with pytest.warns(EvenhandWarning, match="parity_not_guaranteed") as caught:
        evenhand.apply(repair_map, [{"score": 10}], mode="mean")
    assert caught[0].filename == __file__
    with pytest.raises(EvenhandError, match="No answer"):
        Client(f"http://127.0.0.1:{free_port()}", retries=1).get("jobs", "0")


@pytest.fixture
def forgetful(client):
    """The URL of a proxy that passes every POST on, and drops the answer to every other one."""
    posts = []

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            key = {name: value for name, value in self.headers.items() if name == "Idempotency-Key"}
            answer = client.request(self.command, self.path, content=body, headers=key)
            posts.extend([self.path] * (self.command == "POST"))
            if self.command == "GET" or len(posts) % 2 == 0:
                self.send_response(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

        do_GET = do_POST

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}", posts
        proxy.shutdown()


def test_a_lost_answer_is_asked_for_again_and_the_work_counts_once(evenhand, forgetful):
    url, posts = forgetful
    with Client(url) as unlucky:
        unlucky.make("repair-maps", **small_request(name="asked twice"))
        assert [job["name"] for job in evenhand.items("repair-maps")].count("asked twice") == 1
        monitor = unlucky.make("monitors", group_by=["group"], score="score", threshold=30)
        for _ in range(2):
            unlucky.observe(monitor, people(1), batch_id="Monday")
        assert len(posts) == 8
        assert evenhand.get("monitors", monitor.id)["row_count"] == 200
        with pytest.raises(EvenhandError, match="No answer"):
            unlucky.upload(people(1))
        assert len(posts) == 9, "an upload that may have been stored is not sent again"


def test_listing_skips_nothing_while_items_are_deleted(evenhand, monkeypatch):
    monkeypatch.setattr(client_module, "_PAGE", 2)
    made = {evenhand.monitor(group_by=["group"], prediction="hired").id for _ in range(7)}
    met = []
    for monitor in evenhand.items("monitors"):
        if monitor.id in made:
            met.append(monitor.id)
            if len(met) % 3:
                evenhand.delete(monitor)
    assert sorted(met) == sorted(made)


def test_any_batch_id_counts_once(evenhand):
    monitor = evenhand.monitor(group_by=["group"], score="score", threshold=Decimal("29.5"))
    ids = [0, 7, "März-1", "Marz-1", " padded\n", "long" * 100, date(2024, 3, 1)]
    rows = [{"group": "a", "score": Decimal("30.0")}, {"group": "b", "score": np.float32(1), "on": pd.NaT}]
    for batch_id in [*ids, *ids, np.int64(7), "7"]:
        evenhand.observe(monitor, rows, batch_id=batch_id)
    assert evenhand.get("monitors", monitor.id)["row_count"] == 2 * len(ids)
    for odd in (7, "März-1", "a/b?c"):
        with pytest.raises(Problem, match="404"):
            evenhand.get("audits", odd)


def test_what_can_never_be_sent_is_refused_at_once_without_the_key(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("retried"))
    assert Client(api_key="secret\n")._http.headers["authorization"] == "Bearer secret"
    for attempt in (
        lambda: Client(api_key="secret\nmore"),
        lambda: Client(api_key="secret’"),
        lambda: Client("nowhere", api_key="secret").get("jobs", "0"),
    ):
        with pytest.raises(EvenhandError) as refused:
            attempt()
        assert "secret" not in str(refused.value)


def test_each_typed_method_names_only_its_kinds_fields():
    class Recording(Making):
        def make(self, kind, /, **fields):
            return kind, fields

    requests = {name: kind.request for name, kind in JOB_KINDS.items()} | {"monitors": MonitorRequest}
    methods = [name for name in vars(Making) if name[0] != "_" and name != "make"]
    for method in (getattr(Recording(), name) for name in methods):
        names = set(inspect.signature(method).parameters) - {"fields"}
        kind, sent = method(**dict.fromkeys(names, "x"), name="n")
        assert set(sent) == names | {"name"} <= set(requests[kind].model_fields)
    assert len(methods) == 9


@pytest.mark.slow
def test_a_private_server_is_its_own_and_ends_with_its_client(monkeypatch, tmp_path):
    monkeypatch.setenv("EVENHAND_DATA_DIR", str(tmp_path))
    with Client.private() as private:
        server = psutil.Process(private._server.process.pid)
        assert private.repair_map(**small_request()).result["tv_after"] < 0.011
        with pytest.raises(Problem, match="401"):
            next(Client(private.url).items("jobs"))
        folder, children = server.environ()["EVENHAND_DATA_DIR"], server.children()
    wait_until(lambda: not any(map(is_alive, [server, *children])), "the server to end")
    assert not os.path.exists(folder) and not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_private_server_ends_when_its_clients_process_is_killed():
    code = "from evenhand.client import Client; c = Client.private(); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as user:
        user.stdout.readline()
        (server,) = psutil.Process(user.pid).children()
        folder = server.environ()["EVENHAND_DATA_DIR"]
        user.kill()
    wait_until(lambda: not is_alive(server), "the server to end")
    assert not os.path.exists(folder)
