"""The local executor. It is our own pool: Numba's can abort when two requests use it at once."""

import contextlib
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from greeksmith_engine.numerics.cancellation import (
    CancelScope,
    awaited,
    checkpoint,
    is_done,
    within_scope,
)
from greeksmith_engine.streams.cache import StreamCache

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_INLINE_BELOW = 1e6
_PATIENCE_SECONDS = 0.001


class Threads:
    """An `Executor` on `count` threads, whose priority is lowered by `niceness` on Linux."""

    def __init__(self, count: int, niceness: int = 0) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, "blocks", lambda: _lower_priority(niceness))

    def map(
        self,
        function: Callable[[Task, StreamCache | None], Outcome],
        tasks: Iterable[Task],
        cache: StreamCache | None,
        work: float,
    ) -> Iterator[Outcome]:
        """Yield `function(task, cache)` for each task, in order.

        Little `work` is done on the calling thread. Closing the iterator cancels the remaining
        tasks.
        """
        if work < _INLINE_BELOW:
            yield from (function(task, cache) for task in tasks)
            return
        scope = CancelScope()
        # A short window shares the pool between requests, and bounds the memory of each.
        window: deque[tuple[Task, Future[Outcome]]] = deque()

        def pooled(task: Task) -> Outcome:
            with within_scope(scope):
                return function(task, cache)

        def oldest() -> Outcome:
            task, future = window.popleft()
            if not (future.running() or is_done(future, _PATIENCE_SECONDS) or future.running()):
                # The pool is busy with other requests, so this one need not wait behind them.
                checkpoint()
                if future.cancel():
                    return function(task, cache)
            return awaited(future)

        try:
            for task in tasks:
                window.append((task, self._pool.submit(pooled, task)))
                if len(window) > 2 * self.count:
                    yield oldest()
            while window:
                yield oldest()
        finally:
            scope.cancelled = True
            for _, future in window:
                future.cancel()


def _lower_priority(niceness: int) -> None:
    """Only Linux gives each thread a priority of its own."""
    if niceness and sys.platform == "linux":
        with contextlib.suppress(OSError):
            thread = threading.get_native_id()
            now = os.getpriority(os.PRIO_PROCESS, thread)
            os.setpriority(os.PRIO_PROCESS, thread, now + niceness)
