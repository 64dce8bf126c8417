"""Copying a SQLite store into another database."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import insert, select

from greeksmith_service.jobs.databases import FILE_NAME, Database, Sqlite, StoreUnusable
from greeksmith_service.jobs.tables import jobs, outcomes, requests


def copy_jobs(file: Path, target: Database) -> tuple[int, int]:
    """Return how many jobs were copied, and how many were there already.

    The file stays as it is, whatever its version. A job that was running is queued.
    """
    with tempfile.TemporaryDirectory() as folder:
        _snapshot(file, Path(folder, FILE_NAME))
        source = Sqlite(Path(folder))
        source.open()
        source.verify()
        target.open()
        with source.transaction(writes=False) as old:
            rows = old.execute(select(jobs)).mappings().all()
        return (copied := sum(_copy(dict(row), source, target) for row in rows)), len(rows) - copied


def _snapshot(file: Path, copy: Path) -> None:
    try:
        with (
            closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=rw", uri=True)) as old,
            closing(sqlite3.connect(copy)) as new,
        ):
            old.backup(new)
    except sqlite3.Error as fault:
        raise StoreUnusable(
            f"{file} cannot be read ({fault})", "Name a job store's file."
        ) from None


def _copy(job: dict[str, Any], source: Database, target: Database) -> bool:
    """One transaction a job, so that servers on the target go on, and a second run resumes."""
    with source.transaction(writes=False) as old:
        parts = {
            table: old.execute(select(table).where(table.c.id == job["id"])).mappings().all()
            for table in (requests, outcomes)
        }
    with target.transaction(writes=True) as new:
        if new.execute(select(jobs.c.id).where(jobs.c.id == job["id"])).first():
            return False
        same_key = (
            jobs.c.owner == job["owner"],
            jobs.c.idempotency_key == (job["idempotency_key"] or ""),
        )
        if new.execute(select(jobs.c.id).where(*same_key)).first():  # it names a newer job now
            job["idempotency_key"] = None
        if job["status"] == "running":
            job |= {"status": "queued", "holder": None, "lease_end": None, "estimates": None}
        new.execute(insert(jobs), job)
        for table, rows in parts.items():
            for row in rows:
                new.execute(insert(table), dict(row))
    return True
