"""The durable queue, as those who add to it see it."""

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from evenhand.app.storage.database import Database

APPLICATION = "evenhand"
QUEUE = "jobs"
WORKFLOW = "job"
# DBOS only resumes workflows of its own version. A workflow is just an id, so every release shares one.
WORKFLOW_VERSION = "1"


class Queue:
    def __init__(self, database: Database) -> None:
        self._client = DBOSClient(
            system_database_engine=database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            retry_connection_errors=False,
        )

    def enqueue(self, connection: sa.Connection, job_id: str, workflow_id: str | None = None) -> None:
        """Queue a job in the transaction that stores it, so that neither exists without the other."""
        options: EnqueueOptions = {
            "queue_name": QUEUE,
            "workflow_name": WORKFLOW,
            "workflow_id": workflow_id or job_id,
            "app_version": WORKFLOW_VERSION,
        }
        self._client.enqueue_in_transaction(connection, options, job_id)
