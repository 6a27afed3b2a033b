"""Stored format 3: cases, and a monitor's batches. It only adds to format 2."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table in ("resources", "datasets", "monitors"):
        op.add_column(table, sa.Column("case_name", sa.Text))
        op.create_index(f"{table}_by_case", table, ["case_name"])
    op.add_column("resources", sa.Column("finding", sa.Text))
    op.add_column("datasets", sa.Column("made_from", sa.Text))
    op.add_column("monitors", sa.Column("rule", sa.LargeBinary))
    op.create_table(
        "cases",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("client", sa.Text),
        sa.Column("author", sa.Text),
        sa.Column("summary", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_table(
        "monitor_batches",
        sa.Column("monitor_id", sa.Text, sa.ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("counts", sa.LargeBinary, nullable=False),
        sa.Column("checkpoint", sa.LargeBinary),
    )
    op.create_table(
        "monitor_digests",
        sa.Column("monitor_id", sa.Text, sa.ForeignKey("monitors.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("batch", sa.BigInteger, primary_key=True),
    )
