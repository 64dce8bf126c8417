"""Where and within what limits the engine works. The caller brings all of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

from greeksmith_engine.execution.limits import Limits
from greeksmith_engine.execution.machine import prepare_process, usable_cores
from greeksmith_engine.execution.threads import Outcome, Task, Threads
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.streams.cache import StreamCache

Preview = Callable[[], dict[str, Estimate]]
Watcher = Callable[[float, Preview], None]
"""Told the share that is done, between tasks, and how to get the running estimates."""


class Executor(Protocol):
    """Whatever runs tasks: a pool of threads, or a cluster."""

    def map(
        self,
        function: Callable[[Task, StreamCache | None], Outcome],
        tasks: Iterable[Task],
        cache: StreamCache | None,
        work: float,
    ) -> Iterator[Outcome]:
        """Yield `function(task, cache)` for each task, in order.

        `work` is that of all the tasks, in the unit of `Limits.work`.
        """


def _unwatched(_progress: float, _preview: Preview) -> None:
    pass


@dataclass(frozen=True)
class Runtime:
    """The executor, stream cache, limits and progress callback of a computation."""

    executor: Executor
    cache: StreamCache
    limits: Limits = field(default_factory=Limits)
    watcher: Watcher = _unwatched

    @classmethod
    def local(
        cls,
        threads: int | None = None,
        cache_bytes: int = 2**28,
        limits: Limits | None = None,
        niceness: int = 0,
    ) -> "Runtime":
        """Return a runtime on this process's threads: by default, one for each usable core."""
        prepare_process()
        pool = Threads(threads or usable_cores(), niceness)
        return cls(pool, StreamCache(cache_bytes), limits or Limits())

    def part(self, done: int, total: int) -> "Runtime":
        """Return the runtime for the next of `total` equal parts, after `done` of them.

        It reports the part's progress as a share of the whole.
        """
        self.watcher(done / total, dict)
        return replace(self, watcher=lambda share, _: self.watcher((done + share) / total, dict))

    def unwatched(self) -> "Runtime":
        """Return a runtime that reports no progress, for preliminary work such as a pilot."""
        return replace(self, watcher=_unwatched)

    def without_cache(self) -> "Runtime":
        """Return a runtime that draws every normal afresh and keeps none."""
        return replace(self, cache=StreamCache(0))
