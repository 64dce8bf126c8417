"""The executor that hands tasks to a cluster, and takes them back if the cluster fails."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

import cloudpickle

from engine.execution.runtime import Executor
from engine.execution.threads import Outcome, Task
from engine.numerics.pauses import Abandoned, awaited
from engine.schema.refusals import Refusal
from engine.streams.cache import StreamCache
from service.cluster import remote
from service.cluster.link import Link
from service.health import ClusterReport
from service.logs import log

LOCAL_BELOW = 2e7  # a fifth of a second on one core
_BUNDLE_SECONDS = 0.25  # long beside Dask's cost per task; a cancellation waits for no more
_FIRST_BUNDLE, _LARGEST_BUNDLE = 4, 256


class Cluster:
    def __init__(self, address: str, local: Executor, local_below: float = LOCAL_BELOW) -> None:
        self._link, self._local, self._local_below = Link(address), local, local_below
        self.tasks_done = 0

    def close(self) -> None:
        self._link.close()

    def report(self) -> ClusterReport:
        survey = self._link.survey
        return ClusterReport(
            scheduler="unreachable" if survey.client is None else "connected",
            workers=len(survey.threads),
            refused_workers=len(survey.refused),
        )

    def map(
        self,
        function: Callable[[Task, StreamCache | None], Outcome],
        tasks: Iterable[Task],
        cache: StreamCache | None,
        work: float,
    ) -> Iterator[Outcome]:
        left = iter(tasks)
        window: deque[tuple[list[Task], Future[Any]]] = deque()
        if work >= self._local_below:
            awaited(self._link.first_look)
        if work >= self._local_below and self._link.survey.threads:
            try:
                yield from self._remotely(function, left, window)
                return
            except (Abandoned, Refusal, ArithmeticError):
                raise
            except Exception as fault:  # a fault of the task's own will show again here
                log.warning(f"The cluster failed, so a run goes on locally: {fault!r}")
            finally:
                for _, future in window:
                    future.cancel()
        undone = itertools.chain(*(bundle for bundle, _ in window), left)
        yield from self._local.map(function, undone, cache, work)

    def _remotely(
        self, function: Any, tasks: Iterator[Task], window: deque[tuple[list[Task], Future[Any]]]
    ) -> Iterator[Any]:
        """What is in the window when this fails has not been handed out."""
        link, size = self._link, _FIRST_BUNDLE
        payload = link.hold(cloudpickle.dumps(function))
        while True:
            while len(window) <= 2 * sum(link.survey.threads.values()) and (
                bundle := list(itertools.islice(tasks, size))
            ):
                window.append(
                    (bundle, link.call(remote.run, remote.fingerprint(), payload, bundle))
                )
            if not window:
                return
            outcomes, seconds = awaited(window[0][1])
            window.popleft()
            self.tasks_done += 1
            fitting = int(len(outcomes) * _BUNDLE_SECONDS / max(seconds, 1e-6))
            size = max(min(fitting, 2 * size, _LARGEST_BUNDLE), 1)
            yield from outcomes
