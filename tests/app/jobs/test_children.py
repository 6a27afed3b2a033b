from contextlib import closing

import pytest

from evenhand.app.jobs.children import ChildPool, Limits

IDLER = """
import sys
from multiprocessing.connection import Connection
from evenhand.app.jobs.protocol import Tag, send
send(connection := Connection(int(sys.argv[1])), Tag.READY)
connection.poll(60)
"""


@pytest.fixture(autouse=True)
def idler(tmp_path, monkeypatch):
    (tmp_path / "idler.py").write_text(IDLER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")


def test_large_work_leaves_a_loaded_child_for_small_work():
    with (
        closing(ChildPool(["idler"], Limits(seconds=60, memory_mb=1000), warm=1, most=3)) as pool,
        pool.lease(is_large=True),
        pool.lease(is_large=True),
    ):
        assert [child.has_loaded for child in pool._idle] == [True]


def test_a_used_child_is_replaced_for_work_that_would_not_fit_beside_what_it_holds():
    pool = ChildPool(["idler"], Limits(seconds=60, memory_mb=1000), warm=1, most=1)

    def leased(needs_mb):
        with pool.lease(needs_mb) as child:
            return child.process.pid

    try:
        first = leased(5000)
        assert leased(10) == first
        assert leased(999) != first
    finally:
        pool.close()
