"""A full disk is named as such, loses nothing, and can be cleared through the API."""

import errno
import os
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import polars as pl
import pytest

from evenhand.app.errors import InvalidInput
from evenhand.app.storage.room import is_out_of_room
from tests.harness import Deployment, make, refusal, upload, wait_until
from tests.repairs import project, small_request

SIZE = 64 << 20
SECRET = "Zq-confidential"
EVENHAND = [sys.executable, "-m", "evenhand"]


def table(megabytes):
    """It takes about twice this in the database."""
    rows = (f"{SECRET}{os.urandom(500).hex()}\n" for _ in range(int(1000 * megabytes)))
    return "who\n" + "".join(rows)


def is_full(response):
    return "disk is full" in refusal(response, 507) and response.json()["code"] == "disk_full"


def still_reads(client, repair_map, data):
    path = f"/repair-maps/{repair_map['id']}"
    for address in ("/", "/metrics", path, f"/v1{path}", f"/v1{path}/report", f"/v1{path}/workbook"):
        assert client.get(address).status_code == 200, address
    assert len(project(client, repair_map, [{"score": 20}])["rows"]) == 1
    rows = client.get(f"/v1/datasets/{data['dataset_id']}/rows", headers={"Accept": "text/csv"})
    return rows.text


@pytest.mark.slow
def test_a_disk_that_something_else_has_filled(tmp_path):
    (tmp_path / "data").mkdir()
    # A file system of its own, which only the server's processes see.
    mount = f"mount -t tmpfs -o size={SIZE} evenhand {shlex.quote(str(tmp_path / 'data'))}"
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", f'{mount} && exec "$@"', "sh"]
    if subprocess.run([*command, "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    with Deployment(tmp_path, command=[*command, *EVENHAND], job_slots=1) as deployment:
        server, client = deployment.serve(), deployment.client
        folder = Path(f"/proc/{server.pid}/root{deployment.data_dir}")
        wait_until((folder / "reserve").exists, "the reserve")
        repair_map = client.post("/v1/repair-maps", json=small_request()).json()
        wait_until(lambda: client.get("/v1/jobs?status=succeeded").json()["total"], "the map")
        doomed, text = upload(client, table(6)), table(2).replace(SECRET, "kept")
        kept = upload(client, text)
        assert is_full(client.post("/v1/datasets", content=table(15)))
        assert client.get("/readyz").status_code == 200

        def fill():
            assert os.statvfs(folder).f_blocks * os.statvfs(folder).f_frsize == SIZE
            with suppress(OSError), (folder / "filler").open("ab", buffering=0) as filler:
                for _ in range(SIZE >> 12):
                    filler.write(bytes(1 << 12))

        fill()
        assert is_full(client.get("/readyz"))
        assert is_full(client.post("/v1/datasets", content=table(0.2)))
        assert is_full(client.post("/v1/audits", content=table(1)))
        assert still_reads(client, repair_map, kept) == text

        fill()
        assert client.delete(f"/v1/datasets/{doomed['dataset_id']}").status_code == 204
        wait_until(lambda: client.get("/readyz").status_code == 200, "room")
        files = folder.glob
        wait_until(
            lambda: all(SECRET.encode() not in f.read_bytes() for f in files("evenhand.db*")), "a scrub"
        )
        make(client, "repair-maps", small_request())
        assert still_reads(client, repair_map, kept) == text
        log = client.get("/v1/access-log", params={"object_id": repair_map["id"]}).json()["items"]
        assert {entry["action"] for entry in log} == {"made", "read"}


@pytest.mark.slow
def test_a_file_size_limit(tmp_path):
    with Deployment(
        tmp_path, command=["prlimit", f"--fsize={12 << 20}", *EVENHAND], job_slots=1
    ) as deployment:
        deployment.serve()
        client, text, stored = deployment.client, table(1), []
        repair_map = make(client, "repair-maps", small_request())
        while (answer := client.post("/v1/datasets", content=text)).status_code == 201:
            stored.append({"dataset_id": answer.json()["id"]})
        assert is_full(answer)
        assert client.get("/v1/datasets").json()["total"] == len(stored) >= 4
        assert still_reads(client, repair_map, stored[-1]) == text
        assert client.delete(f"/v1/datasets/{stored[0]['dataset_id']}").status_code == 204
        upload(client, text)
    with closing(sqlite3.connect(deployment.data_dir / "evenhand.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_full_disk_is_known_behind_whatever_it_was_taken_for():
    with pytest.raises((OSError, pl.exceptions.PolarsError)) as polars_error:
        pl.DataFrame({"a": range(10_000)}).write_parquet("/dev/full")
    blamed = InvalidInput("The workbook cannot be read.")
    blamed.__context__ = OSError(errno.EFBIG, "File too large")
    assert is_out_of_room(polars_error.value)
    assert is_out_of_room(blamed)
    assert not is_out_of_room(InvalidInput("There is no column 'os error 28'."))
    assert not is_out_of_room(sqlite3.OperationalError("database is locked"))
