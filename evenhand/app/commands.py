"""What each subcommand does, and how its failures are worded."""

import sys
from argparse import Namespace

from pydantic import ValidationError

from evenhand.app.errors import ServiceError
from evenhand.app.loading import loading
from evenhand.app.logs import configure_logging
from evenhand.app.settings import Settings
from evenhand.app.storage import keys
from evenhand.app.storage.backup import back_up, restore
from evenhand.app.storage.database import CONNECTION_ERRORS, Database
from evenhand.app.storage.leases import outlast_leases
from evenhand.app.storage.records import to_datetime
from evenhand.app.storage.room import NoRoom, is_out_of_room, may_use_reserve


def run_command(options: Namespace) -> int:
    """Run the parsed command, and return its exit status."""
    try:
        settings = Settings()
    except ValidationError as error:
        return _fail("; ".join(f"EVENHAND_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors()))
    try:
        _dispatch(options, settings)
    except (ServiceError, OSError, *CONNECTION_ERRORS) as error:
        if is_out_of_room(error):
            return _fail(NoRoom().message)
        if isinstance(error, ServiceError | OSError):
            return _fail(str(error))
        return _fail(f"Cannot use the database at {settings.engine_url}: {getattr(error, 'orig', error)}")
    return 0


def _dispatch(options: Namespace, settings: Settings) -> None:
    # Imports are late, since each command needs only a part of the service.
    if options.command == "demo":
        from evenhand.app.demo import run_demo

        run_demo(options.url)
        return
    configure_logging(settings.log_level)
    if options.command == "backup":
        back_up(settings, options.file)
        print(f"Backed up to {options.file}.")
        return
    if options.command == "restore":
        restore(settings, options.file)
        print(f"Restored {options.file}.")
        return
    database = Database(settings)
    may_use_reserve.set(True)
    database.migrate()
    may_use_reserve.set(options.command == "keys")
    if options.command == "keys":
        _manage_keys(options, database)
        outlast_leases()
    elif options.command == "serve":
        _serve(options, settings, database)
    else:
        with loading():
            from evenhand.app.processes import work

        work(settings, database)


def _serve(options: Namespace, settings: Settings, database: Database) -> None:
    with loading():
        from evenhand.app.processes import serve

    with_worker = not options.no_worker
    serve(
        settings, database, options.host, options.port, with_worker=with_worker, processes=options.processes
    )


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
