"""The job store's tables, in its current format, and the way there from earlier ones."""

from sqlalchemy import (
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
)

VERSION = 2
# Entry n takes a SQLite store of version n to version n + 1. A released entry never changes.
SQLITE_MIGRATIONS = {
    1: (
        "ALTER TABLE requests ADD COLUMN query TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE jobs ADD COLUMN is_short BOOLEAN NOT NULL DEFAULT 0",
        "ALTER TABLE jobs ADD COLUMN holder TEXT",
        "ALTER TABLE jobs ADD COLUMN lease_end DOUBLE",
        "ALTER TABLE jobs ADD COLUMN estimates TEXT",
        "ALTER TABLE jobs ADD COLUMN idempotency_key TEXT",
        "ALTER TABLE jobs ADD COLUMN digest TEXT",
        "CREATE UNIQUE INDEX jobs_by_key ON jobs (owner, idempotency_key)",
        "CREATE INDEX jobs_by_owner ON jobs (owner, created)",
    )
}

metadata = MetaData()

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("path", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("progress", Double, nullable=False),
    Column("created", Double, nullable=False),
    Column("finished", Double),
    Column("is_short", Boolean, nullable=False, server_default=false()),
    Column("holder", Text),
    Column("lease_end", Double),
    Column("estimates", Text),
    Column("idempotency_key", Text),
    Column("digest", Text),
    Index("jobs_by_end", "finished"),
    Index("jobs_by_key", "owner", "idempotency_key", unique=True),
    Index("jobs_by_owner", "owner", "created"),
)
requests = Table(
    "requests",
    metadata,
    Column("id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("content_type", Text, nullable=False),
    Column("valuation_date", Text),
    Column("day_count", Text),
    Column("body", LargeBinary, nullable=False),
    Column("query", Text, nullable=False, server_default=""),
)
outcomes = Table(
    "outcomes",
    metadata,
    Column("id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("json", Text, nullable=False),
)
