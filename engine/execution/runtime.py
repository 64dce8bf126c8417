"""Where and within what limits the engine works. The caller brings all of it."""

import ctypes
import functools
import math
import os
import platform
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from pydantic import Field
from threadpoolctl import threadpool_limits

from engine.schema.refusals import LimitExceeded
from engine.schema.spec import Result
from engine.statistics.estimate import Estimate
from engine.streams.cache import StreamCache

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # from malloc.h


class Executor(Protocol):
    def map(
        self,
        function: Callable[[Task, StreamCache | None], Outcome],
        tasks: Iterable[Task],
        cache: StreamCache | None,
        work: float,
    ) -> Iterator[Outcome]:
        """The outcomes in order. `work` is that of all the tasks, in the unit of `Limits.work`."""


class Threads:
    """Our own pool: Numba's can abort the process when two requests use it at once."""

    _INLINE_BELOW = 1e6

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="greeksmith")

    def map(
        self,
        function: Callable[[Task, StreamCache | None], Outcome],
        tasks: Iterable[Task],
        cache: StreamCache | None,
        work: float,
    ) -> Iterator[Outcome]:
        if work < self._INLINE_BELOW:
            yield from (function(task, cache) for task in tasks)
            return
        # A short window shares the pool between requests, and bounds the memory of each.
        waiting: deque[Future[Outcome]] = deque()
        try:
            for task in tasks:
                waiting.append(self._pool.submit(function, task, cache))
                if len(waiting) > 2 * self.count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()


class Limits(Result):
    """The most that one request may ask."""

    paths: int = Field(2**30, ge=1)
    """Paths."""
    work: float = Field(2e10, gt=0)
    """Paths × random numbers per path × valuations of each path. A core does about 1e8 a second."""

    def check(self, paths: int, work_per_path: float) -> None:
        if paths > self.paths:
            raise LimitExceeded(f"{paths:,} paths are more than the limit of {self.paths:,} paths.")
        if paths > (most := self.most_paths(work_per_path)):
            raise LimitExceeded(
                f"The work, {paths * work_per_path:.3g} (paths × random numbers × valuations), is "
                f"over the limit of {self.work:.3g}. This request can have {most:,} paths; fewer "
                "dates or Greeks would allow more."
            )

    def check_whole(self, work: float, subject: str) -> None:
        if work > self.work:
            raise LimitExceeded(
                f"The work of {subject}, {work:.3g}, is over the limit of {self.work:.3g}. "
                "Send fewer entries at a time."
            )

    def most_paths(self, work_per_path: float) -> int:
        return int(min(self.paths, self.work // work_per_path))


class Watcher:
    """Told how a computation is going, between its tasks. Raising here ends the computation."""

    def __call__(self, progress: float, estimates: Callable[[], dict[str, Estimate]]) -> None:
        pass


@dataclass(frozen=True)
class _Part(Watcher):
    whole: Watcher
    done: int
    total: int

    def __call__(self, progress: float, estimates: Callable[[], dict[str, Estimate]]) -> None:
        self.whole((self.done + progress) / self.total, dict)


@dataclass(frozen=True)
class Runtime:
    executor: Executor
    cache: StreamCache
    limits: Limits = field(default_factory=Limits)
    watcher: Watcher = field(default_factory=Watcher)

    @classmethod
    def local(
        cls, threads: int | None = None, cache_bytes: int = 2**28, limits: Limits | None = None
    ) -> "Runtime":
        _prepare_process()
        return cls(Threads(threads or usable_cores()), StreamCache(cache_bytes), limits or Limits())

    def part(self, done: int, total: int) -> "Runtime":
        """For one of several equal parts of a computation."""
        return replace(self, watcher=_Part(self.watcher, done, total))

    def preparing(self) -> "Runtime":
        """For work that comes before a computation's progress starts."""
        return self.part(0, 2**53)

    def without_cache(self) -> "Runtime":
        return replace(self, cache=StreamCache(0))


def usable_cores(quota_file: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The cores that this process may run on, or its container's quota if that is less."""
    affinity: Any = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    try:
        quota, period = quota_file.read_text().split()
        return max(1, min(cores, math.ceil(int(quota) / int(period))))
    except (OSError, ValueError):
        return cores


@functools.cache
def _prepare_process() -> None:
    threadpool_limits(1, user_api="blas")
    # Left alone, glibc hands each block's arrays back to the system and faults them in again.
    if platform.libc_ver()[0] == "glibc":
        for option, megabytes in ((_MMAP_THRESHOLD, 32), (_TRIM_THRESHOLD, 128), (_TOP_PAD, 64)):
            ctypes.CDLL(None).mallopt(option, megabytes << 20)
