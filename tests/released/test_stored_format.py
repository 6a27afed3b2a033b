"""What a release stored opens in every later one.

format-1.db.gz is a database that release 0.1.0 wrote from the API reference's examples, with one job left
queued. format-1.json.gz holds requests to it and that release's answers. Never regenerate either: for a new
format, add a new pair.
"""

import gzip
import json
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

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


def test_a_format_1_database_opens_whole_and_projects_as_it_did(tmp_path):
    recorded = json.loads(gzip.decompress((HERE / "format-1.json.gz").read_bytes()))
    with Deployment(tmp_path, job_slots=1) as deployment:
        deployment.data_dir.mkdir()
        (deployment.data_dir / "evenhand.db").write_bytes(
            gzip.decompress((HERE / "format-1.db.gz").read_bytes())
        )
        deployment.serve()
        client = deployment.client
        for method, path, body, answer in recorded["calls"]:
            assert_holds(client.request(method, path, json=body).json(), answer)
        assert ended(client, recorded["queued"])["status"] == "succeeded"
        for job in client.get("/v1/jobs").json()["items"]:
            assert client.get(f"/v1/{job['kind']}/{job['id']}/report").status_code == 200


def test_the_migrations_make_the_declared_tables_and_a_later_format_is_refused(deployment):
    assert deployment.run("keys", "list").returncode == 0
    with deployment.connect() as connection:
        ours = {"include_name": lambda name, kind, _: kind != "table" or name in metadata.tables}
        assert compare_metadata(MigrationContext.configure(connection, opts=ours), metadata) == []
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
        connection.commit()
    assert "later release" in deployment.run("keys", "list").stderr
