"""The jobs on disk, in SQLite."""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Literal

import filelock

from greeksmith_service.core.submission import Submission

Status = Literal["queued", "running", "done", "failed", "cancelled"]

FILE_NAME = "jobs.sqlite3"
# Entry n takes a store of version n to version n + 1. A released entry never changes.
_MIGRATIONS = (
    """
    CREATE TABLE jobs (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, path TEXT NOT NULL, status TEXT NOT NULL,
        attempts INTEGER NOT NULL, progress REAL NOT NULL, created REAL NOT NULL, finished REAL
    );
    CREATE INDEX jobs_by_end ON jobs (finished);
    CREATE TABLE requests (
        id TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
        content_type TEXT NOT NULL, valuation_date TEXT, day_count TEXT, body BLOB NOT NULL
    );
    CREATE TABLE outcomes (
        id TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, json TEXT NOT NULL
    );
    """,
    "ALTER TABLE requests ADD COLUMN query TEXT NOT NULL DEFAULT '';",
)
VERSION = len(_MIGRATIONS)
_COLUMNS = "id, owner, path, status, attempts, progress, created, finished"


class StoreUnusable(Exception):
    """The store cannot be read or written. The message is fit to show to a client."""


@dataclass
class Record:
    """A job's stored state. Times are seconds since the epoch, and the outcome is JSON."""

    id: str
    owner: str
    path: str
    status: Status
    attempts: int
    """Starts that have not ended. Outside a run, each is one that the server did not survive."""
    progress: float
    created: float
    finished: float | None = None
    outcome: str | None = None
    """The result or the problem, as JSON."""


class Store:
    """One server holds it at a time. A change is on disk, whole, when its call returns."""

    def __init__(self, folder: Path) -> None:
        self._lock = threading.Lock()
        with _explained(), contextlib.ExitStack() as opened:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            claim = filelock.FileLock(folder / "jobs.lock", blocking=False, thread_local=False)
            opened.enter_context(claim)
            self._db = sqlite3.connect(folder / FILE_NAME, timeout=1, check_same_thread=False)
            opened.callback(self._db.close)
            self._migrate()
            self._opened = opened.pop_all()

    def _migrate(self) -> None:
        (stored_version,) = self._db.execute("PRAGMA user_version").fetchone()
        if stored_version > VERSION:
            raise StoreUnusable(
                f"it has version {stored_version}, and this release reads up to {VERSION}"
            )
        self._db.execute("PRAGMA foreign_keys = ON")
        if not stored_version:
            self._db.execute("PRAGMA auto_vacuum = FULL")  # so that retention frees the disk
        for version, script in enumerate(_MIGRATIONS[stored_version:], stored_version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {version}; COMMIT;")

    def close(self) -> None:
        """Close the database and release its lock."""
        with self._lock:
            self._opened.close()

    def add(self, job: Record, submission: Submission) -> None:
        """Insert a new job with its request."""
        request = (
            submission.content_type,
            submission.valuation_date,
            submission.day_count,
            submission.body,
            submission.query,
        )
        with self._transaction() as db:
            db.execute("INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", astuple(job)[:-1])
            db.execute("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?)", (job.id, *request))

    def update(self, job: Record) -> None:
        """Save a job's state and outcome. A finished job's request is deleted."""
        state = (job.status, job.attempts, job.progress, job.finished, job.id)
        with self._transaction() as db:
            db.execute(
                "UPDATE jobs SET status = ?, attempts = ?, progress = ?, finished = ? WHERE id = ?",
                state,
            )
            if job.finished is not None:
                db.execute("DELETE FROM requests WHERE id = ?", [job.id])
            if job.outcome is not None:
                db.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?)", (job.id, job.outcome))

    def probe(self) -> None:
        """Raise `StoreUnusable` unless a write succeeds. Nothing is changed."""
        with self._transaction() as db:
            db.execute(f"PRAGMA user_version = {VERSION}")

    def find(self, name: str, owner: str) -> Record | None:
        """Return the owner's job with this id, or None."""
        query = f"SELECT {_COLUMNS}, json FROM jobs LEFT JOIN outcomes USING (id)"
        with self._transaction() as db:
            row = db.execute(f"{query} WHERE id = ? AND owner = ?", (name, owner)).fetchone()
        return row and Record(*row)

    def submission(self, name: str) -> Submission:
        """Return the request of an unfinished job."""
        query = "SELECT path, body, content_type, valuation_date, day_count, query FROM requests"
        with self._transaction() as db:
            cursor = db.execute(f"{query} JOIN jobs USING (id) WHERE id = ?", [name])
            return Submission(*cursor.fetchone())

    def unfinished(self) -> list[Record]:
        """Return the queued and running jobs, oldest first."""
        query = f"SELECT {_COLUMNS} FROM jobs WHERE finished IS NULL ORDER BY rowid"
        with self._transaction() as db:
            return [Record(*row) for row in db.execute(query)]

    def purge(self, older_than_hours: float, beyond: int) -> None:
        """Delete finished jobs that are too old, or are not among the newest `beyond`."""
        with self._transaction() as db:
            db.execute(
                "DELETE FROM jobs WHERE finished < ? OR id IN (SELECT id FROM jobs "
                "WHERE finished IS NOT NULL ORDER BY finished DESC LIMIT -1 OFFSET ?)",
                (time.time() - 3600 * older_than_hours, beyond),
            )

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, _explained(), self._db:
            yield self._db


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except filelock.Timeout:
        raise StoreUnusable("another server holds it; each needs its own data folder") from None
    except OSError as fault:
        raise StoreUnusable(f"its folder cannot be written ({fault.strerror})") from fault
    except sqlite3.Error as fault:
        if getattr(fault, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise StoreUnusable("its disk is full or failing") from fault
        raise StoreUnusable(str(fault)) from fault
