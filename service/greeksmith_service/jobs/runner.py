"""The queue of jobs: taking them in, running them, and keeping the store up with them."""

import contextlib
import secrets
import threading
import time
from collections import Counter
from dataclasses import replace

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.numerics.cancellation import Cancelled
from greeksmith_engine.schema.refusals import Refusal
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_service.core.submission import Submission
from greeksmith_service.jobs.job import LiveJob
from greeksmith_service.jobs.store import Record, Status, Store, StoreUnusable
from greeksmith_service.json_io import as_json
from greeksmith_service.monitoring import logs
from greeksmith_service.monitoring.metrics import Metrics
from greeksmith_service.problems import Busy, InternalError, NotFound, Timeout
from greeksmith_service.scheduling.scheduler import ScheduledScope, Scheduler
from greeksmith_service.settings import Settings

_SLOTS, _SLOTS_FOR_SHORT_JOBS = 4, 2
MOST_CRASHES = 3  # the last try runs alone, so that no job fails for a neighbour's fault
_POLL_SECONDS = 0.5


class Runner:
    """The job queue. A supervisor thread starts jobs and saves their state."""

    def __init__(
        self, settings: Settings, runtime: Runtime, scheduler: Scheduler, metrics: Metrics
    ):
        self._settings, self._runtime = settings, runtime
        self._scheduler, self._metrics = scheduler, metrics
        self._live: dict[str, LiveJob] = {}
        self._changed, self._saving = threading.Condition(), threading.Lock()
        self._store: Store | None = None
        self._supervisor = threading.Thread(target=self._supervise, name="jobs", daemon=True)
        self.store_error: str | None = None
        """Why the store cannot be written, while it cannot."""
        self.is_closing = False

    def start(self) -> None:
        """Open the store, queue its unfinished jobs again, and start the supervisor."""
        self._open()
        self._supervisor.start()

    def close(self) -> None:
        """What is running goes back in the queue, and does not count as a crash."""
        with self._changed:
            self.is_closing = True
            self._changed.notify()
        self._supervisor.join()
        with self._changed:
            for job in self._live.values():
                job.stop()
                if job.record.status == "running":
                    job.record = replace(
                        job.record, status="queued", attempts=job.record.attempts - 1
                    )
        self._save_all()
        if self._store is not None:
            self._store.close()

    def count(self, status: Status) -> int:
        """Return how many jobs in memory have this status."""
        return sum(job.record.status == status for job in list(self._live.values()))

    def submit(self, owner: str, submission: Submission, is_short: bool) -> Record:
        """Store and queue a job and return its record, or raise `Busy`."""
        record = Record(
            secrets.token_hex(16), owner, submission.path, "queued", 0, 0.0, time.time()
        )
        with self._saving:
            if len(self._live) >= self._settings.max_jobs:
                raise Busy(f"The queue holds its limit of {self._settings.max_jobs:,} jobs.")
            try:
                self._opened().add(record, submission)
            except StoreUnusable as fault:
                self._set_store_error(str(fault))
                raise _unusable(fault, "The job was not accepted") from None
            with self._changed:
                self._live[record.id] = LiveJob(record, is_short)
                self._changed.notify()
        return record

    def find(self, name: str, owner: str) -> tuple[Record, dict[str, Estimate]]:
        """Return a job's record and estimates so far, or raise `NotFound`."""
        if (job := self._live.get(name)) is not None and job.record.owner == owner:
            return job.state()
        try:
            if (record := self._opened().find(name, owner)) is not None:
                return record, {}
        except StoreUnusable as fault:
            raise _unusable(fault, "The job cannot be looked up") from None
        raise NotFound("There is no such job: it may have expired, or belong to another key.")

    def cancel(self, name: str, owner: str) -> Record:
        """Cancel a job and return its record. A job that has ended stays as it is."""
        if (job := self._live.get(name)) is not None and job.record.owner == owner:
            self._end(job, "cancelled")
        return self.find(name, owner)[0]

    def _opened(self) -> Store:
        if self._store is None:
            raise StoreUnusable(self.store_error or "it is not open yet")
        return self._store

    def _open(self) -> None:
        try:
            store = Store(self._settings.data_dir)
            self._live |= {
                record.id: LiveJob(replace(record, status="queued"))
                for record in store.unfinished()
            }
        except StoreUnusable as fault:
            self._set_store_error(str(fault))
        else:
            self._store = store
            self._set_store_error(None)

    def _set_store_error(self, store_error: str | None) -> None:
        if store_error and store_error != self.store_error:
            fields = {"data_dir": str(self._settings.data_dir)}
            logs.log.warning(f"The job store is unusable: {store_error}.", extra={"fields": fields})
        self.store_error = store_error

    def _maintain(self, store: Store) -> None:
        with contextlib.suppress(StoreUnusable):
            store.purge(self._settings.job_retention_hours, self._settings.job_retention_count)
            if self.store_error and all(
                job.saved is job.record for job in list(self._live.values())
            ):
                store.probe()
                self._set_store_error(None)

    def _supervise(self) -> None:
        while not self.is_closing:
            if self._store is None:
                self._open()
            else:
                self._maintain(self._store)
            self._fail_crashed_and_overdue()
            self._save_all()
            with self._changed:
                if not self.is_closing:
                    self._start_next()
                    self._changed.wait(_POLL_SECONDS)

    def _fail_crashed_and_overdue(self) -> None:
        limit = self._settings.job_timeout_seconds
        for job in list(self._live.values()):
            if job.record.status == "queued" and job.record.attempts >= MOST_CRASHES:
                reason = f"The server stopped abruptly {MOST_CRASHES} times while running this job."
                self._fail(job, InternalError(reason))
            elif job.record.status == "running" and time.monotonic() > job.started + limit:
                self._fail(job, Timeout(f"The time limit for jobs, {limit:g} seconds, ran out."))

    def _start_next(self) -> None:
        """The key with the fewest running goes first; among its jobs, the oldest."""
        while True:
            running = [job.record for job in self._live.values() if job.scope is not None]
            queued = [job for job in self._live.values() if job.record.status == "queued"]
            queued = [job for job in queued if job.is_short or len(running) < _SLOTS]
            if not queued or len(running) >= _SLOTS + _SLOTS_FOR_SHORT_JOBS:
                return
            shares = Counter(record.owner for record in running)
            job = min(queued, key=lambda waiting: shares[waiting.record.owner])
            record = replace(job.record, status="running", attempts=job.record.attempts + 1)
            if running and max(other.attempts for other in [record, *running]) >= MOST_CRASHES:
                return
            job.record, job.scope, job.started = (
                record,
                ScheduledScope(self._scheduler),
                time.monotonic(),
            )
            threading.Thread(target=self._run, args=[job], name="job", daemon=True).start()

    def _run(self, job: LiveJob) -> None:
        try:
            self._save(job)
            with self._saving:  # a cancellation takes the request out of the store
                if job.record.status != "running":
                    return
                submission = self._opened().submission(job.record.id)
            answer = job.compute(submission, self._runtime)
            self._metrics.paths.inc(answer.run.paths)
            self._end(job, "done", as_json(answer))
        except Refusal as refusal:
            self._fail(job, refusal)
        except Cancelled:
            pass
        except Exception:
            logs.log.exception("A job failed.", extra={"fields": {"job": job.record.id}})
            self._fail(job, InternalError())
        finally:
            with self._changed:
                job.scope = None
                self._changed.notify()

    def _fail(self, job: LiveJob, refusal: Refusal) -> None:
        self._end(job, "failed", as_json(refusal.problem))

    def _end(self, job: LiveJob, status: Status, outcome: str | None = None) -> None:
        with self._changed:
            if job.record.finished is not None or (self.is_closing and status != "cancelled"):
                return
            job.end(status, outcome)
        self._save(job)
        self._metrics.jobs.labels(status).inc()
        logs.event("job", {"job": job.record.id, "status": status})

    def _save_all(self) -> None:
        for job in list(self._live.values()):
            self._save(job)

    def _save(self, job: LiveJob) -> None:
        """What does not fit on the disk stays here, to be tried again."""
        with self._saving:
            if (record := job.record) is not job.saved:
                try:
                    self._opened().update(record)
                except StoreUnusable as fault:
                    return self._set_store_error(str(fault))
                job.saved = record
            if record.finished is not None:
                with self._changed:
                    self._live.pop(record.id, None)
        return None


def _unusable(fault: StoreUnusable, consequence: str) -> Busy:
    return Busy(f"{consequence}, because the job store is unusable: {fault}.")
