"""The database's tables. A change here needs a migration; a test compares the two.

JSON is kept as text and served as it was written, so that a later release cannot reinterpret
an earlier result. Times are seconds since the epoch.
"""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()

resources = Table(
    "resources",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", Text),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("finished_at", Double),
    # Names the one run of the job that may write to this row.
    Column("attempt", Text),
    Column("idempotency_key", Text, unique=True),
    Column("request_hash", Text),
    Column("error", Text),
    Column("warnings", Text, nullable=False),
    Column("provenance", Text, nullable=False),
    Column("case_name", Text),
    # A cache of the result's headline, as JSON, for lists and search.
    Column("finding", Text),
    Index("resources_by_case", "case_name"),
    Index("resources_by_kind", "kind", "created_at"),
    Index("resources_by_status", "status"),
)

# A resource's large values (request, job input, result, model), in chunks. They are apart from its row,
# which is rewritten at every report of progress.
blobs = Table(
    "blobs",
    metadata,
    Column("resource_id", Text, ForeignKey("resources.id", ondelete="CASCADE"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text),
    Column("created_at", Double, nullable=False),
    Column("row_count", BigInteger, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("columns", Text, nullable=False),
    Column("inferred", Text, nullable=False),
    Column("warnings", Text, nullable=False),
    # Where the table lies in its file, and the guesses to pass on. Null in format 1.
    Column("source", Text),
    Column("case_name", Text),
    # For saved rows: a JSON list of the ids that they came from.
    Column("made_from", Text),
    Index("datasets_by_case", "case_name"),
)

# What a case's report says of it. Its members name it in their `case_name`.
cases = Table(
    "cases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("client", Text),
    Column("author", Text),
    Column("summary", Text),
    Column("created_at", Double, nullable=False),
)

# An upload as it came, in compressed chunks.
dataset_files = Table(
    "dataset_files",
    metadata,
    Column("dataset_id", Text, ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

dataset_parts = Table(
    "dataset_parts",
    metadata,
    Column("dataset_id", Text, ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True),
    Column("first_row", BigInteger, primary_key=True),
    Column("parquet", LargeBinary, nullable=False),
)

# One row holds all that a monitor remembers, so that locking it puts batches in order.
monitors = Table(
    "monitors",
    metadata,
    Column("id", Text, primary_key=True),
    Column("created_at", Double, nullable=False),
    Column("idempotency_key", Text, unique=True),
    Column("request_hash", Text),
    Column("summary", Text, nullable=False),
    Column("state", LargeBinary, nullable=False),
    Column("census", LargeBinary),
    Column("rule", LargeBinary),
    Column("case_name", Text),
    Index("monitors_by_case", "case_name"),
)

# A monitor's latest batches, from which its state is recomputed when one is withdrawn.
monitor_batches = Table(
    "monitor_batches",
    metadata,
    Column("monitor_id", Text, ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("summary", Text, nullable=False),
    Column("counts", LargeBinary, nullable=False),
    # On some: the monitor's state before this batch.
    Column("checkpoint", LargeBinary),
)

# Digests of the batches that chance would not repeat.
monitor_digests = Table(
    "monitor_digests",
    metadata,
    Column("monitor_id", Text, ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True),
    Column("digest", Text, primary_key=True),
    Column("batch", BigInteger, primary_key=True),
)

# The batches that came with an Idempotency-Key.
monitor_receipts = Table(
    "monitor_receipts",
    metadata,
    Column("monitor_id", Text, ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True),
    Column("idempotency_key", Text, primary_key=True),
    Column("request_hash", Text, nullable=False),
    Column("batch", BigInteger, nullable=False),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("machine", Text, nullable=False),
    Column("pid", Integer, nullable=False),
    Column("seen_at", Double, nullable=False),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("digest", Text, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("key_id", Text, ForeignKey("api_keys.id"), nullable=False),
    Column("expires_at", Double, nullable=False),
)

access_log = Table(
    "access_log",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("at", Double, nullable=False),
    Column("key_id", Text),
    Column("key_name", Text),
    Column("action", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("object_id", Text, nullable=False),
    Column("request_id", Text, nullable=False),
    Index("access_log_by_object", "object_id"),
)
