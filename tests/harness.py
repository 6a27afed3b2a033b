"""Real Evenhand processes on a throwaway store, for tests and benchmarks."""

import os
import secrets
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import sqlalchemy as sa

from evenhand.app.settings import Settings

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("EVENHAND_SHARED", ROOT.parent / "shared")).resolve()
POSTGRES_URL = os.environ.get("EVENHAND_TEST_POSTGRES")
"""A PostgreSQL server on which tests may create and drop databases."""


def wait_until(condition, what, seconds=180):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.03)
    return value


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def postgres_database():
    """The URL of a new, empty database."""
    name = f"evenhand_test_{secrets.token_hex(6)}"
    with psycopg.connect(POSTGRES_URL, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
    try:
        yield sa.make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
    finally:
        with psycopg.connect(POSTGRES_URL, autocommit=True) as admin:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Deployment:
    """One store and the processes started on it, all of which are killed on leaving the `with` block."""

    def __init__(self, folder, database_url=None, *, command=(sys.executable, "-m", "evenhand"), **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data_dir = self.folder / "data"
        self.database_url = database_url
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(base_url=self.url, timeout=180)
        self.command = list(command)
        # Each further child takes seconds to load, and few tests need a second.
        self._settings = {"data_dir": self.data_dir, "database_url": database_url or "", "request_warm": 1}
        self._settings |= settings
        self._logs = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        for process in self._logs:
            process.kill()
            process.wait()

    def environment(self, **settings):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("EVENHAND_")}
        given = self._settings | settings
        return inherited | {f"EVENHAND_{name.upper()}": str(value) for name, value in given.items()}

    def run(self, *arguments, **settings):
        """Run a command to its end."""
        return subprocess.run(
            [*self.command, *arguments],
            env=self.environment(**settings),
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=180,
        )

    def start(self, *arguments, **settings):
        """Start a command without waiting for it."""
        path = self.folder / f"{arguments[0]}-{len(self._logs)}.log"
        with path.open("w") as log:
            process = subprocess.Popen(
                [*self.command, *arguments],
                env=self.environment(**settings),
                cwd=self.folder,
                stdout=log,
                stderr=log,
            )
        self._logs[process] = path
        return process

    def ready(self, process):
        def has_started():
            if process.poll() is not None:
                raise RuntimeError(f"{process.args} exited:\n{self.log(process)}")
            return "is ready" in self.log(process)

        wait_until(has_started, f"{process.args} to start")
        return process

    def serve(self, *flags, **settings):
        return self.ready(self.start("serve", "--port", str(self.port), *flags, **settings))

    def worker(self, **settings):
        return self.ready(self.start("worker", **settings))

    def log(self, process=None):
        """What one process has printed, or all of them."""
        return "".join(path.read_text() for owner, path in self._logs.items() if process in (None, owner))

    def connect(self):
        """A connection to the store itself."""
        url = Settings(data_dir=self.data_dir, database_url=self.database_url).engine_url
        return sa.create_engine(url, poolclass=sa.NullPool).connect()

    def solvers(self, process):
        """The living solver children of a server or worker."""
        return self.children(process, "solver")

    def children(self, process, role):
        found = []
        for child in psutil.Process(process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if is_alive(child) and role in child.cmdline():
                    found.append(child)
        return found

    def key(self, name, role="writer"):
        """The `Authorization` header of a new key."""
        return {"Authorization": f"Bearer {self.run('keys', 'create', name, '--role', role).stdout.strip()}"}


def make(client, kind, body):
    """Post a job, wait for it, and return the resource, which must have succeeded."""
    response = client.post(f"/v1/{kind}", params={"wait": 170}, json=body)
    assert response.status_code == 201, response.text[:2000]
    resource = response.json()
    assert resource["status"] == "succeeded", resource["error"]
    return resource


def submit(client, kind, body):
    """Post a job without waiting, and return its path."""
    response = client.post(f"/v1/{kind}", json=body)
    assert response.status_code == 202, response.text[:2000]
    return response.headers["location"]


def under_way(client, path):
    """Wait until a job is in mid-solve."""
    wait_until(
        lambda: (job := client.get(path).json())["status"] == "running" and job["progress"] > 0, "progress"
    )
    return path


def ended(client, path):
    return client.get(path, params={"wait": 120}).json()


def upload(client, content, **query):
    """Upload bytes, text or a file, and return the reference that requests take as `data`."""
    content = content.read_bytes() if isinstance(content, Path) else content
    response = client.post("/v1/datasets", params=query, content=content)
    assert response.status_code == 201, response.text[:2000]
    return {"dataset_id": response.json()["id"]}


def codes(document):
    """The codes of a document's warnings."""
    return {warning["code"] for warning in document["warnings"]}


def refusal(response, status=422):
    """The `detail` of a problem document with this status."""
    assert response.status_code == status, response.text[:2000]
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["detail"]
