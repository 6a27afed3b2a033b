"""A server of the client's own, on a free port of this machine, with a store that ends with it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import weakref
from importlib.util import find_spec
from pathlib import Path

from evenhand.client.answers import EvenhandError

_START_SECONDS, _STOP_SECONDS = 120, 15
# They would point it at a store that others use, or open it to other origins.
_NOT_INHERITED = ("EVENHAND_DATABASE_URL", "EVENHAND_PUBLIC_URL", "EVENHAND_CORS_ORIGINS")
# The server stops when its input closes, which happens however the client's process ends.
_PROGRAM = """
import os, shutil, signal, sys, threading
from evenhand.cli import main

def watch():
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)

try:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    threading.Thread(target=watch, daemon=True).start()
    sys.exit(main(["keys", "create", "private"]) or main(["serve", "--port", "0"]))
finally:
    shutil.rmtree(os.environ["EVENHAND_DATA_DIR"], ignore_errors=True)
"""
_READY = re.compile(r"(?s)(?P<key>\S+)\nEvenhand is ready.*?(?P<url>http://[\d.:]+)/\n")


class PrivateServer:
    """It has an API key that only this object knows, since others may use the same machine."""

    def __init__(self) -> None:
        if find_spec("evenhand.app") is None:
            raise EvenhandError(
                "A private server needs the whole of Evenhand, and this is evenhand-skinny. Install "
                "evenhand in its place, or give the URL of a server."
            )
        folder = tempfile.mkdtemp(prefix="evenhand-private-")
        environment = {
            name: value for name, value in os.environ.items() if name.upper() not in _NOT_INHERITED
        }
        environment |= {"EVENHAND_DATA_DIR": folder, "EVENHAND_DRAIN_SECONDS": "0"}
        # Opened to append, so that reading them here does not move where the server writes.
        with tempfile.TemporaryFile("a+b") as output, tempfile.TemporaryFile("a+b") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                env=environment | _search_path(),
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
                # An interrupt in a notebook is meant for the cell.
                start_new_session=True,
            )
            self.stop = weakref.finalize(self, _stop, self.process, folder, os.getpid())
            deadline, ready = time.monotonic() + _START_SECONDS, None
            try:
                while ready is None and self.process.poll() is None and time.monotonic() < deadline:
                    time.sleep(0.05)
                    output.seek(0)
                    ready = _READY.search(output.read().decode(errors="replace"))
            finally:
                if ready is None:
                    self.stop()
            if ready is None:
                log.seek(0)
                said = log.read().decode(errors="replace")[-1000:]
                raise EvenhandError(f"The private server did not start. It said: {said}")
        self.url, self.api_key = ready["url"], ready["key"]


def _search_path() -> dict[str, str]:
    """A checkout that is not installed is found here only through the working directory."""
    root = Path(__file__).parents[2]
    if not (root / "pyproject.toml").exists():
        return {}
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))}


def _stop(process: "subprocess.Popen[bytes]", folder: str, owner: int) -> None:
    if os.getpid() != owner:
        return
    process.terminate()
    try:
        process.communicate(timeout=_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
    shutil.rmtree(folder, ignore_errors=True)
