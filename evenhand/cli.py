"""The `evenhand` command."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from evenhand import __version__
from evenhand.app.loading import loading


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evenhand",
        description="Group-blind bias repair, fair forecasts and fairness audits.",
        epilog="Data is kept in EVENHAND_DATA_DIR (./evenhand-data), or at EVENHAND_DATABASE_URL.",
    )
    parser.add_argument("--version", action="version", version=f"evenhand {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    serve = commands.add_parser("serve", help="run the API and the dashboard, with a worker")
    serve.add_argument("--host", default="127.0.0.1", help="any but loopback needs an API key to exist")
    serve.add_argument("--port", type=int, default=8000, help="default: %(default)s")
    serve.add_argument("--no-worker", action="store_true", help="leave jobs to `evenhand worker` processes")
    serve.add_argument(
        "--processes",
        type=int,
        choices=range(1, 65),
        default=1,
        metavar="N",
        help="API processes; default: 1",
    )

    commands.add_parser("worker", help="run jobs from the queue")
    backup = commands.add_parser("backup", help="copy everything stored to a new file, while it is in use")
    backup.add_argument("file", type=Path)
    commands.add_parser("restore", help="fill an empty store from a backup").add_argument("file", type=Path)

    demo = commands.add_parser("demo", help="run the generated examples on a running server")
    demo.add_argument(
        "--url", default="http://127.0.0.1:8000", help="its API key is read from EVENHAND_API_KEY"
    )

    keys = commands.add_parser("keys", help="make, list and revoke API keys")
    actions = keys.add_subparsers(dest="action", required=True)
    create = actions.add_parser("create", help="make a key and print it, once")
    create.add_argument("name", help="who or what holds it, for the access log")
    create.add_argument("--role", choices=["writer", "auditor"], default="writer")
    actions.add_parser("list", help="list keys, without their secrets")
    actions.add_parser("revoke", help="revoke a key at once").add_argument("id", help="as `list` shows it")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    # Read when NumPy loads. Requests share the cores among themselves, so BLAS threads only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imported late, so that --help does not wait for the whole service to load.
    with loading():
        from evenhand.app.commands import run_command

    try:
        return run_command(options)
    except KeyboardInterrupt:
        return 130
