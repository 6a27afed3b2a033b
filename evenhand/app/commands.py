"""What each subcommand does, and how its failures are worded."""

import sys
from argparse import Namespace

from pydantic import ValidationError

from evenhand.app.errors import ServiceError
from evenhand.app.logs import configure_logging
from evenhand.app.settings import Settings
from evenhand.app.storage import keys
from evenhand.app.storage.database import CONNECTION_ERRORS, Database
from evenhand.app.storage.records import to_datetime


def run_command(options: Namespace) -> int:
    """Run the parsed command, and return its exit status."""
    try:
        settings = Settings()
    except ValidationError as error:
        return _fail("; ".join(f"EVENHAND_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors()))
    try:
        _dispatch(options, settings)
    except ServiceError as error:
        return _fail(error.message)
    except CONNECTION_ERRORS as error:
        return _fail(f"Cannot use the database at {settings.engine_url}: {getattr(error, 'orig', error)}")
    except OSError as error:
        return _fail(str(error))
    return 0


def _dispatch(options: Namespace, settings: Settings) -> None:
    # Imports are late, since each command needs only a part of the service.
    if options.command == "demo":
        from evenhand.app.demo import run_demo

        run_demo(options.url)
        return
    configure_logging(settings.log_level)
    database = Database(settings)
    database.migrate()
    if options.command == "keys":
        _manage_keys(options, database)
        return
    from evenhand.app.processes import serve, work

    if options.command == "serve":
        serve(settings, database, options.host, options.port, with_worker=not options.no_worker)
    else:
        work(settings, database)


def _manage_keys(options: Namespace, database: Database) -> None:
    if options.action == "create":
        with database.write() as connection:
            key_id, secret = keys.create_key(connection, options.name, options.role)
        print(
            f"Made the {options.role} key {key_id}. Keep its secret, which is shown only now:",
            file=sys.stderr,
        )
        print(secret)
    elif options.action == "revoke":
        with database.write() as connection:
            keys.revoke_key(connection, options.id)
        print(f"Revoked {options.id}.")
    else:
        with database.read() as connection:
            for key in keys.list_keys(connection):
                state = "revoked" if key.revoked_at else "active"
                print(
                    f"{key.id}  {key.role:<7}  {state:<7}  {to_datetime(key.created_at):%Y-%m-%d}  {key.name}"
                )


def _fail(message: str) -> int:
    print(f"evenhand: {message}", file=sys.stderr)
    return 1
