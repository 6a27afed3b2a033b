from evenhand.app.jobs.children import ChildPool, Limits

IDLER = """
import sys
from multiprocessing.connection import Connection
from evenhand.app.jobs.protocol import Tag, send
send(connection := Connection(int(sys.argv[1])), Tag.READY)
connection.poll(60)
"""


def test_a_used_child_is_replaced_for_work_that_would_not_fit_beside_what_it_holds(tmp_path, monkeypatch):
    (tmp_path / "idler.py").write_text(IDLER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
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
