"""What a release stored opens in every later one.

Each fixture is a database that a release wrote, and a JSON file of requests to it with that release's
answers. Format 1 is from release 0.1.0 (commit 356e36b), and format 2 from 0.2.0 (commit 942f744). The
`sqlite` and `postgresql` pairs hold an API key, and examples of every kind both finished and still queued.
Format 2's also hold two monitors with open alerts. Never regenerate one: for a new format, add new pairs.
"""

import gzip
import json
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from evenhand.app.jobs.store import to_job
from evenhand.app.storage.definitions import metadata
from tests.harness import Deployment, ended

HERE = Path(__file__).parent


def assert_holds(answer, recorded):
    """Later releases may add fields, and arithmetic may differ in its last digits."""
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_holds(answer[name], value)
    elif isinstance(recorded, list):
        for pair in zip(answer, recorded, strict=True):
            assert_holds(*pair)
    else:
        assert answer == (pytest.approx(recorded, rel=1e-9) if isinstance(recorded, float) else recorded)


def unpacked(name):
    return gzip.decompress((HERE / f"{name}.gz").read_bytes())


def assert_opens_whole(deployment, name):
    recorded, client = json.loads(unpacked(f"{name}.json")), deployment.client
    deployment.serve()
    client.headers.update(recorded.get("headers", {}))
    for method, path, body, answer in recorded["calls"]:
        assert_holds(client.request(method, path, json=body).json(), answer)
    queued = recorded["queued"]
    for path in [queued] if isinstance(queued, str) else queued:
        assert ended(client, path)["status"] == "succeeded", path
    for job in client.get("/v1/jobs").json()["items"]:
        for path in (f"/v1/{job['kind']}/{job['id']}/report", f"/{job['kind']}/{job['id']}"):
            assert client.get(path).status_code == 200, path
    for dataset in client.get("/v1/datasets").json()["items"]:
        assert client.get(f"/datasets/{dataset['id']}").status_code == 200
    for path in recorded.get("monitors", ()):
        assert_carries_on(client, path, recorded["batch"])


def assert_carries_on(client, monitor, batch):
    """It counts a further batch of 40 on top of its 1,500 people, can withdraw it, and closes its alert."""
    before = client.get(monitor).json()
    number = client.post(f"{monitor}/observations", json={"data": batch}).json()["batch"]
    assert client.get(monitor).json()["row_count"] == 1540
    for path in (f"{monitor}/report", monitor.removeprefix("/v1")):
        assert client.get(path).status_code == 200, path
    after = client.post(f"{monitor}/withdrawals", json={"batch": number}).json()
    assert_holds(after, {name: before[name] for name in ("groups", "evidence", "alert", "row_count")})
    assert client.post(f"{monitor}/acknowledgements", json={"alert": 1}).json()["alert"] is None


@pytest.mark.parametrize("name", ["format-1", "format-1-sqlite", "format-2-sqlite"])
def test_an_sqlite_database_opens_whole_and_its_queue_finishes(tmp_path, name):
    with Deployment(tmp_path, job_slots=1) as deployment:
        deployment.data_dir.mkdir()
        (deployment.data_dir / "evenhand.db").write_bytes(unpacked(f"{name}.db"))
        assert_opens_whole(deployment, name)
        with deployment.connect() as connection:
            assert connection.exec_driver_sql("PRAGMA auto_vacuum").scalar() == 2, "the file can now shrink"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1-postgresql", "format-2-postgresql"])
def test_a_postgresql_database_opens_whole_and_its_queue_finishes(postgres_deployment, name):
    with psycopg.connect(postgres_deployment.database_url) as connection:
        connection.execute(unpacked(f"{name}.sql"))
    assert_opens_whole(postgres_deployment, name)


def test_the_migrations_make_the_declared_tables_and_a_later_format_is_refused(deployment):
    assert deployment.run("keys", "list").returncode == 0
    with deployment.connect() as connection:
        ours = {"include_name": lambda name, kind, _: kind != "table" or name in metadata.tables}
        assert compare_metadata(MigrationContext.configure(connection, opts=ours), metadata) == []
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
        connection.commit()
    assert "later release" in deployment.run("keys", "list").stderr


def test_an_old_results_warnings_quote_no_cell_to_an_auditor():
    quoting = [{"code": "ambiguous_date", "message": "In 'born', '01/02/1961' could have its day first."}]
    provenance = {"software_version": "0.1.0", "tables": []}
    blank = dict.fromkeys(("name", "case_name", "finished_at", "error"))
    row = SimpleNamespace(
        id="0",
        kind="audits",
        status="queued",
        progress=0,
        created_at=0,
        warnings=json.dumps(quoting),
        provenance=json.dumps(provenance),
        **blank,
    )
    assert ["1961" in to_job(row, sees_cells).model_dump_json() for sees_cells in (True, False)] == [
        True,
        False,
    ]
