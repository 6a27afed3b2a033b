"""One run of one job.

A worker that is taken for dead may still be running, so a job can run twice at once. Each run
stamps the resource with its own token, and only the latest token may write.
"""

import json
import logging
import time
from collections.abc import Callable
from typing import TypeVar

import sqlalchemy as sa

from evenhand.app.errors import JobFailed
from evenhand.app.jobs.children import ChildPool
from evenhand.app.jobs.resource import UNFINISHED, JobError
from evenhand.app.jobs.solving import Abandoned, Answer, solve_in_child
from evenhand.app.jobs.store import end_job
from evenhand.app.storage.blobs import read_blob, write_blob
from evenhand.app.storage.database import CONNECTION_ERRORS, Database
from evenhand.app.storage.definitions import resources
from evenhand.app.storage.records import new_id
from evenhand.app.storage.room import NoRoom

logger = logging.getLogger("evenhand.jobs")

T = TypeVar("T")

_QUEUED = sa.select(resources.c.id).where(resources.c.status == "queued").limit(2)


class Attempt:
    def __init__(self, database: Database, job_id: str) -> None:
        self._database = database
        self._job_id = job_id
        self._token = new_id()
        self._is_unfinished = sa.and_(resources.c.id == job_id, resources.c.status.in_(UNFINISHED))

    def claim(self, only_if_next: bool) -> tuple[str, bytes] | None:
        """The job's kind and input, unless it has ended. `only_if_next` yields to all other jobs and runs."""
        return self._persist(lambda db: self._claim(db, only_if_next))

    def run(self, pool: ChildPool, kind: str, inputs: bytes) -> None:
        started = time.monotonic()
        try:
            answer = solve_in_child(pool, kind, inputs, self._check_in)
        except Abandoned:
            outcome = "abandoned"
        except JobFailed as failure:
            outcome = failure.code
            error = JobError(code=failure.code, message=failure.message)
            self._persist(lambda db: end_job(db, self._job_id, "failed", error=error, attempt=self._token))
        else:
            outcome = "succeeded" if self._persist(lambda db: self._succeed(db, answer)) else "abandoned"
        seconds = round(time.monotonic() - started, 3)
        fields = {"job_id": self._job_id, "kind": kind, "outcome": outcome, "seconds": seconds}
        logger.info("job ran", extra={"fields": fields})

    def _claim(self, connection: sa.Connection, only_if_next: bool) -> tuple[str, bytes] | None:
        if only_if_next and connection.scalars(_QUEUED).all() != [self._job_id]:
            return None
        claim = resources.update().where(self._is_unfinished).values(status="running", attempt=self._token)
        kind = connection.scalar(claim.returning(resources.c.kind))
        inputs = None if kind is None else read_blob(connection, self._job_id, "input")
        return None if kind is None or inputs is None else (kind, inputs)

    def _check_in(self, progress: float) -> bool:
        update = resources.update().where(self._is_unfinished, resources.c.attempt == self._token)
        forward = sa.case((resources.c.progress < progress, progress), else_=resources.c.progress)
        try:
            with self._database.write() as connection:
                return connection.execute(update.values(progress=forward)).rowcount == 1
        except (NoRoom, *CONNECTION_ERRORS):
            return True

    def _succeed(self, connection: sa.Connection, answer: Answer) -> bool:
        if not end_job(connection, self._job_id, "succeeded", attempt=self._token):
            return False
        this = resources.c.id == self._job_id
        earlier = json.loads(connection.execute(sa.select(resources.c.warnings).where(this)).scalar_one())
        warnings = json.dumps(earlier + answer.warnings)
        connection.execute(resources.update().where(this).values(progress=1.0, warnings=warnings))
        write_blob(connection, self._job_id, "result", answer.result)
        if answer.model is not None:
            write_blob(connection, self._job_id, "model", answer.model)
        return True

    def _persist(self, change: Callable[[sa.Connection], T]) -> T:
        """Make a change that is safe to repeat, however long the database is away or its disk full."""
        pause = 0.1
        while True:
            try:
                with self._database.write() as connection:
                    return change(connection)
            except (NoRoom, *CONNECTION_ERRORS) as error:
                fields = {"job_id": self._job_id, "exception": type(error).__name__}
                logger.warning("cannot write, trying again", extra={"fields": fields})
                time.sleep(pause)
                pause = min(2 * pause, 5.0)
