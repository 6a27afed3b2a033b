"""A worker: takes jobs from the DBOS queue, and takes over those of workers that have died."""

import logging
import threading
import time
from collections.abc import Callable

from dbos import DBOS, DBOSPortableJSONSerializer, WorkflowStatus

from evenhand.app.jobs.attempt import Attempt
from evenhand.app.jobs.children import ChildPool
from evenhand.app.jobs.heartbeat import Heartbeat
from evenhand.app.jobs.queue import APPLICATION, QUEUE, WORKFLOW, WORKFLOW_VERSION, Queue
from evenhand.app.jobs.resource import JobError
from evenhand.app.jobs.store import end_job, unfinished_among
from evenhand.app.settings import Settings
from evenhand.app.storage.database import Database
from evenhand.app.storage.records import new_id

logger = logging.getLogger("evenhand.worker")

# A look at DBOS's queue costs a hundred times more than one at our own table, which tells when to wake it.
_LOOK_SECONDS = 0.1
_DBOS_POLL_SECONDS = 10.0
_STATES = "SELECT DISTINCT status FROM resources WHERE status IN ('queued', 'running')"
_UPKEEP_SECONDS, _IDLE_UPKEEP_SECONDS = 1.0, 60.0
_BEATS_A_TIMEOUT = 4
_MAX_RECOVERIES = 10
_ENDED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
_GIVEN_UP = JobError(
    code="interrupted",
    message="The job was given up: each worker that took it stopped or failed. See the workers' logs.",
)


class Worker:
    """DBOS is a singleton, so a process has at most one worker."""

    def __init__(self, settings: Settings, database: Database, pool: ChildPool, is_told: bool) -> None:
        """`is_told` says that whoever queues a job is likely to call `take`, so idle looks can be rare."""
        self.on_job_end: Callable[[], None] = lambda: None
        self._settings = settings
        self._database = database
        self._pool = pool
        self._queue = Queue(database)
        self._heartbeat = Heartbeat(database, settings.worker_timeout_seconds)
        self._is_draining = False
        self._stopped, self._woken = threading.Event(), threading.Event()
        self._is_told = is_told
        self._running: set[str] = set()
        self._changed = threading.Condition()
        self._has_seen_work = True
        self._threads = [
            threading.Thread(target=loop, daemon=True) for loop in (self._keep_up, self._look_out)
        ]

    def start(self) -> None:
        DBOS(
            config={
                "name": APPLICATION,
                "system_database_url": self._database.url,
                "sys_db_pool_size": self._settings.job_slots + 4,
                "application_version": WORKFLOW_VERSION,
                "executor_id": self._heartbeat.worker_id,
                "serializer": DBOSPortableJSONSerializer(),
                "run_migrations": False,
                "notification_listener_polling_interval_sec": _DBOS_POLL_SECONDS,
                "log_level": "WARNING",
            }
        )

        @DBOS.workflow(name=WORKFLOW, max_recovery_attempts=_MAX_RECOVERIES)
        def job(job_id: str) -> None:
            with self._changed:
                self._changed.wait_for(lambda: job_id not in self._running)
                self._running.add(job_id)
            # An attempt is safe to repeat, so it is not made a step, whose record would cost a write.
            self._attempt(job_id, is_early=False)

        self._pool.wait_until_warm()
        self._heartbeat.beat()
        DBOS.launch()
        DBOS.register_queue(
            QUEUE,
            worker_concurrency=self._settings.job_slots,
            polling_interval_sec=_DBOS_POLL_SECONDS,
            on_conflict="always_update",
        )
        for thread in self._threads:
            thread.start()

    def take(self, job_id: str) -> None:
        """This process has queued a job. An idle worker begins it at once, while DBOS is still dequeuing it.

        The workflow waits for that attempt, and makes another unless the job has ended. So a job survives a
        crash just as it would have.
        """
        with self._changed:
            if self._is_told and not self._running and not self._is_draining:
                self._running.add(job_id)
                threading.Thread(target=self._attempt, args=[job_id, True], daemon=True).start()
                return
        self.wake()

    def wake(self) -> None:
        """Look at the queue now rather than at the next poll."""
        if not self._is_draining:
            DBOS.wake_queue(QUEUE)
            self._woken.set()

    def stop(self) -> None:
        """Take no more jobs and let those in hand finish. Any that outlast the drain go to another worker."""
        self._is_draining = True
        logger.info("draining", extra={"fields": {"running_jobs": len(self._running)}})
        deadline = time.monotonic() + self._settings.drain_seconds
        DBOS.destroy(workflow_completion_timeout_sec=self._settings.drain_seconds if self._running else 0)
        with self._changed:
            self._changed.wait_for(lambda: not self._running, deadline - time.monotonic())
        self._pool.close()
        self._stopped.set()
        self._woken.set()
        for thread in self._threads:
            thread.join()
        self._heartbeat.stop()

    def _attempt(self, job_id: str, is_early: bool) -> None:
        """For a job that has been added to those running."""
        attempt = Attempt(self._database, job_id)
        try:
            claimed = attempt.claim(only_if_next=is_early)
            if is_early:
                self.wake()
            if claimed is not None:
                attempt.run(self._pool, *claimed)
        finally:
            self._has_seen_work = True
            self.on_job_end()
            with self._changed:
                self._running.discard(job_id)
                self._changed.notify_all()

    def _look_out(self) -> None:
        """Notice jobs that other processes queued."""
        while not self._stopped.is_set():
            try:
                with self._database.read() as connection:
                    cursor = connection.connection.cursor()
                    while not self._stopped.wait(_LOOK_SECONDS):
                        self._woken.clear()
                        cursor.execute(_STATES)
                        if states := [state for (state,) in cursor.fetchall()]:
                            self._has_seen_work = True
                        elif self._is_told:
                            self._woken.wait(_UPKEEP_SECONDS)
                        if "queued" in states and len(self._running) < self._settings.job_slots:
                            self.wake()
            except Exception as error:
                logger.warning("look-out failed", extra={"fields": {"exception": type(error).__name__}})
                self._stopped.wait(_UPKEEP_SECONDS)

    def _keep_up(self) -> None:
        beat_seconds = self._settings.worker_timeout_seconds / _BEATS_A_TIMEOUT
        beaten = tidied = time.monotonic()
        while True:
            try:
                if time.monotonic() - beaten > beat_seconds - _UPKEEP_SECONDS:
                    self._heartbeat.beat()
                    beaten = time.monotonic()
                is_due = self._has_seen_work or time.monotonic() - tidied > _IDLE_UPKEEP_SECONDS
                if is_due and not self._is_draining:
                    self._has_seen_work, tidied = False, time.monotonic()
                    self._recover_orphans()
                    self._clear_ended()
                    self.wake()
            except Exception as error:
                logger.warning("upkeep failed", extra={"fields": {"exception": type(error).__name__}})
            if self._stopped.wait(_UPKEEP_SECONDS):
                return

    def _recover_orphans(self) -> None:
        # Owners are read before the living: a worker beats before it takes a job, so none is missed.
        owners = {workflow.executor_id for workflow in _workflows(["PENDING"]) if workflow.executor_id}
        if dead := sorted(owners - self._heartbeat.live_workers()):
            logger.warning("taking over from dead workers", extra={"fields": {"workers": dead}})
            DBOS.recover_workflows(dead)

    def _clear_ended(self) -> None:
        """Forget workflows that have ended, first settling any whose resource has not."""
        ended = {workflow.workflow_id: workflow for workflow in _workflows(_ENDED)}
        if not ended:
            return
        job_ids = {workflow_id: workflow_id.partition("-")[0] for workflow_id in ended}
        with self._database.write() as connection:
            unfinished = unfinished_among(connection, set(job_ids.values()))
            for workflow_id, job_id in job_ids.items():
                if job_id not in unfinished:
                    continue
                if ended[workflow_id].status == "SUCCESS":
                    # Its attempt gave way to one that DBOS does not track, which may never finish.
                    self._queue.enqueue(connection, job_id, f"{job_id}-{new_id()}")
                else:
                    end_job(connection, job_id, "failed", error=_GIVEN_UP)
        DBOS.delete_workflows(list(ended))


def _workflows(statuses: list[str]) -> list[WorkflowStatus]:
    return DBOS.list_workflows(status=statuses, limit=1000, load_input=False, load_output=False)
