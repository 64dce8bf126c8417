"""A job in memory, and any job as JSON."""

import contextlib
import itertools
import time
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from greeksmith_engine.execution.runtime import Preview, Runtime
from greeksmith_engine.methods.results import Answer
from greeksmith_engine.numerics.cancellation import Cancelled
from greeksmith_engine.schema.refusals import Problem, Refusal
from greeksmith_engine.schema.spec import Result
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_service.core.submission import Submission
from greeksmith_service.jobs.store import Record, Status
from greeksmith_service.json_io import as_json
from greeksmith_service.scheduling.scheduler import ScheduledScope

_PREVIEW_SECONDS = 0.1
_PREVIEW_COST = 0.05  # of the job's time, at most
_MOST_PREVIEWED = 200


class Job(Result):
    """A computation that runs apart from its request."""

    id: str
    """Its name under `/v1/jobs`."""
    status: Status
    """`done`, `failed` and `cancelled` are final."""
    progress: float
    """From 0 to 1. With a tolerance, or in a calibration, it is a guess."""
    created: datetime
    """When it was accepted."""
    finished: datetime | None = None
    """When its status became final."""
    estimates: dict[str, Estimate] | None = None
    """While it runs, its main figures so far."""
    result: dict[str, Any] | None = None
    """When it is done, what its route would have answered."""
    problem: Problem | None = None
    """When it has failed, why."""


def job_json(record: Record, estimates: dict[str, Estimate] | None = None) -> str:
    """Return a job as JSON. The outcome goes in as stored, whichever release wrote it."""
    created, finished = (
        seconds and datetime.fromtimestamp(seconds, UTC)
        for seconds in (record.created, record.finished)
    )
    fields = {"id": record.id, "status": record.status, "progress": record.progress}
    times = {"created": created, "finished": finished}
    text = as_json(Job.model_validate(fields | times | {"estimates": estimates or None}))
    if record.outcome is None:
        return text
    return f'{text[:-1]},"{"result" if record.status == "done" else "problem"}":{record.outcome}}}'


class LiveJob:
    """A job in memory. Its state may be ahead of the store's, if the disk is full."""

    def __init__(self, record: Record, is_short: bool = False) -> None:
        self.is_short, self.record = is_short, record
        """Replaced, never changed, so that a reader sees one state."""
        self.saved: Record | None = record
        self.scope: ScheduledScope | None = None
        self.started = self._next_preview = self._progress = 0.0
        self._estimates: dict[str, Estimate] = {}

    def state(self) -> tuple[Record, dict[str, Estimate]]:
        """Return the job's record and, while it runs, its estimates so far."""
        if (record := self.record).status != "running":
            return record, {}
        return replace(record, progress=self._progress), self._estimates

    def end(self, status: Status, outcome: str | None = None) -> None:
        """Set the final status and the outcome's JSON, and stop the computation."""
        progress = 1.0 if status == "done" else self._progress
        self.record = replace(
            self.record, status=status, progress=progress, finished=time.time(), outcome=outcome
        )
        self.stop()

    def stop(self) -> None:
        """Cancel the computation at its next checkpoint, if it is running."""
        if self.scope is not None:
            self.scope.cancelled = True

    def compute(self, submission: Submission, runtime: Runtime) -> Answer:
        """Return the job's result, keeping its progress and estimates up to date meanwhile."""
        assert self.scope is not None
        return self.scope.run(lambda: submission.answer(replace(runtime, watcher=self._watch)))

    def _watch(self, progress: float, preview: Preview) -> None:
        if self.scope is None or self.scope.cancelled:
            raise Cancelled
        self._progress = max(self._progress, round(min(progress, 0.99), 4))
        if (start := time.monotonic()) >= self._next_preview:
            # Too few paths may give no figure yet; the job itself is none the worse.
            with contextlib.suppress(Refusal, ValidationError, ArithmeticError):
                self._estimates = dict(itertools.islice(preview().items(), _MOST_PREVIEWED))
            cost = time.monotonic() - start
            self._next_preview = start + max(_PREVIEW_SECONDS, cost / _PREVIEW_COST)
