"""Deleting, shrinking, pruning and backing up, while the store is in use."""

import os
import sqlite3
import threading
import time
from contextlib import closing, contextmanager

import pytest
import sqlalchemy as sa

from evenhand.app.errors import Conflict, InvalidInput, NotFound
from evenhand.app.settings import Settings
from evenhand.app.storage.access_log import prune
from evenhand.app.storage.backup import back_up, restore
from evenhand.app.storage.database import Database
from evenhand.app.storage.definitions import access_log
from tests.harness import Deployment, make, upload, wait_until
from tests.repairs import project, small_request

ENTRY = {"action": "read", "kind": "audits", "object_id": "0", "request_id": ""}


@pytest.fixture
def database(tmp_path):
    database = Database(Settings(data_dir=tmp_path / "data", database_url=None))
    database.migrate()
    return database


@pytest.mark.slow
def test_a_delete_during_a_long_read_holds_no_one_up_and_is_scrubbed_after_it(tmp_path):
    secret = "Zq-confidential"
    with Deployment(tmp_path, access_log_days=30) as deployment:
        deployment.serve("--no-worker")
        client, file = deployment.client, deployment.data_dir / "evenhand.db"

        def stored():
            return b"".join(path.read_bytes() for path in deployment.data_dir.glob("evenhand.db*"))

        data = upload(client, "who\n" + "".join(f"{secret}{os.urandom(40).hex()}\n" for _ in range(50_000)))
        with closing(sqlite3.connect(file, isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM dataset_parts").fetchall()
            # The reader never gives way, so a delete that waited for it would meet this timeout.
            assert client.delete(f"/v1/datasets/{data['dataset_id']}", timeout=30).status_code == 204
            upload(client, "a,b\n1,2\n")
            assert secret.encode() in stored()
            assert len(stored()) > 4_000_000
            reader.execute("COMMIT")
            wait_until(lambda: secret.encode() not in stored() and len(stored()) < 1_000_000, "the scrub", 30)


def test_pruning_takes_only_the_expired_entries(database):
    with database.write() as connection:
        connection.execute(access_log.insert(), [ENTRY | {"at": at} for at in range(5000)])
    prune(database, 4500)
    with database.read() as connection:
        assert connection.scalars(sa.select(access_log.c.at)).all() == list(range(4500, 5000))


@contextmanager
def constant_writes(deployment):
    """Writes entries in pairs, so that a backup which is not of one moment would hold an odd number."""
    stop = threading.Event()

    def write():
        with deployment.connect() as connection:
            while not stop.wait(0.002):
                for _ in range(2):
                    connection.execute(access_log.insert(), ENTRY | {"at": time.time()})
                connection.commit()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        yield
    finally:
        stop.set()
        writer.join()


@pytest.mark.slow
def test_a_backup_taken_under_writes_restores_to_a_working_store(deployment, fresh_store, tmp_path):
    deployment.serve()
    repair_map, rows = make(deployment.client, "repair-maps", small_request()), [{"id": 1, "score": 40}]
    data = upload(deployment.client, "a,b\n1,2\n")
    before = project(deployment.client, repair_map, rows, key="id")
    with constant_writes(deployment):
        assert deployment.run("backup", "copy").returncode == 0
    copy = deployment.folder / "copy"
    assert copy.stat().st_mode & 0o077 == 0
    assert "empty" in deployment.run("restore", "copy").stderr

    with fresh_store() as url, Deployment(tmp_path / "restored", url, access_log_days=1) as restored:
        assert restored.run("restore", str(copy)).returncode == 0
        with restored.connect() as connection:
            connection.execute(access_log.update().where(access_log.c.action == "made").values(at=0))
            connection.commit()
        restored.serve("--no-worker")
        client = restored.client
        assert project(client, repair_map, rows, key="id") == before
        assert client.get(f"/v1/datasets/{data['dataset_id']}/rows").json()["rows"] == [{"a": 1, "b": 2}]
        written = client.get("/v1/access-log?object_id=0").json()["total"]
        assert (written > 0, written % 2) == (True, 0)
        wait_until(
            lambda: '"made"' not in client.get(f"/v1/access-log?object_id={data['dataset_id']}").text,
            "pruning",
        )


def test_a_postgresql_url_may_have_spaces_in_its_options(postgres_deployment, tmp_path):
    url = f"{postgres_deployment.database_url}?options=-c%20statement_timeout%3D0&application_name=a%2Bb+c"
    back_up(Settings(data_dir=tmp_path, database_url=url), tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes().startswith(b"PGDMP")


def test_a_backup_or_restore_that_cannot_be_made_changes_nothing(database, tmp_path):
    empty, notes = Settings(data_dir=tmp_path / "empty", database_url=None), tmp_path / "notes"
    notes.write_text("not a database " * 100)
    with pytest.raises(Conflict, match="exists"):
        back_up(Settings(data_dir=tmp_path / "data", database_url=None), notes)
    with pytest.raises(NotFound, match="no database"):
        back_up(empty, tmp_path / "copy")
    with pytest.raises(InvalidInput, match="not a database"):
        restore(empty, notes)
    assert list(empty.data_dir.iterdir()) == []
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "empty", "notes"]
