import os
from contextlib import contextmanager, nullcontext

# Set before NumPy loads: test processes run side by side, and BLAS threads would only fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.harness", "tests.reference", "tests.repairs")

from tests.harness import POSTGRES_URL, SHARED, Deployment, postgres_database  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests too")
    parser.addoption(
        "--postgres",
        action="store_true",
        help="run only the tests that take any store, on PostgreSQL at EVENHAND_TEST_POSTGRES",
    )


def pytest_collection_modifyitems(config, items):
    left_out = {
        item
        for item in items
        if (item.get_closest_marker("slow") and not config.getoption("--slow"))
        or (config.getoption("--postgres") and "fresh_store" not in item.fixturenames)
    }
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything that tests need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def fresh_store(pytestconfig):
    """Makes a context that gives a new database's URL, or None for SQLite."""
    return postgres_database if pytestconfig.getoption("--postgres") else nullcontext


@pytest.fixture(scope="session")
def shared():
    """The folder with `data/` and `reference/`."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the public data: set EVENHAND_SHARED to its folder")
    return SHARED


@pytest.fixture(scope="session")
def new_server(tmp_path_factory, fresh_store):
    """Makes a context that gives a running server with its worker, on a store of its own."""

    @contextmanager
    def running():
        with fresh_store() as url, Deployment(tmp_path_factory.mktemp("server"), url) as deployment:
            deployment.serve()
            yield deployment

    return running


@pytest.fixture(scope="session")
def server(new_server):
    """Shared by many tests: expect others' resources in its lists."""
    with new_server() as deployment:
        yield deployment


@pytest.fixture(scope="session")
def client(server):
    return server.client


@pytest.fixture
def deployment(tmp_path, fresh_store):
    """An empty store with nothing started, for tests that need their own settings or processes."""
    with fresh_store() as url, Deployment(tmp_path, url, job_slots=1) as fresh:
        yield fresh


@pytest.fixture
def postgres_deployment(tmp_path):
    if POSTGRES_URL is None:
        pytest.skip("needs PostgreSQL: set EVENHAND_TEST_POSTGRES to a server's URL")
    with postgres_database() as url, Deployment(tmp_path, url, job_slots=1) as fresh:
        yield fresh
