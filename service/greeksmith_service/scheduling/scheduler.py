"""Keeping long computations out of the way of short ones.

Blocks of paths share the pool. What a request does on its own thread, such as planning, pilots and
formulas, is done in turns, so only a few such threads hold memory and compete at any time. New
requests have a lane of their own.
"""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from greeksmith_engine.numerics.cancellation import POLL_SECONDS, CancelScope, within_scope

Outcome = TypeVar("Outcome")

_HEAD_START_SECONDS = 0.05  # of the thread's own processor time
_TURN_SECONDS = 0.02


class FairSemaphore:
    """A semaphore that serves in order."""

    def __init__(self, count: int) -> None:
        self._free, self._lock = count, threading.Lock()
        self._queue: deque[threading.Event] = deque()

    def acquire(self, gives_up: Callable[[], bool]) -> bool:
        with self._lock:
            if self._free:
                self._free -= 1
                return True
            self._queue.append(mine := threading.Event())
        while not mine.wait(2 * POLL_SECONDS):
            with self._lock:
                if gives_up() and not mine.is_set():
                    self._queue.remove(mine)
                    return False
        return True

    def release(self) -> None:
        with self._lock:
            if self._queue:
                self._queue.popleft().set()
            else:
                self._free += 1


class Scheduler:
    def __init__(self, threads: int) -> None:
        self.short, self.long = FairSemaphore(threads + 2), FairSemaphore(max(threads // 2, 1))


class ScheduledScope(CancelScope):
    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.semaphore: FairSemaphore | None = None
        """Where it holds a turn."""
        self._free_until = self._head_start_ends = 0.0

    def run(self, work: Callable[[], Outcome]) -> Outcome:
        self._head_start_ends = time.thread_time() + _HEAD_START_SECONDS
        try:
            with within_scope(self):
                return work()
        except Exception as fault:
            traceback.clear_frames(fault.__traceback__)  # or their arrays wait for the collector
            raise
        finally:
            self._give_up_turn()

    def checkpoint(self) -> None:
        if time.monotonic() > self._free_until:
            is_new = time.thread_time() < self._head_start_ends
            if not (is_new and self.semaphore):
                self.rest()
                semaphore = self._scheduler.short if is_new else self._scheduler.long
                self.semaphore = semaphore if semaphore.acquire(lambda: self.cancelled) else None
            super().rest()
            self._free_until = time.monotonic() + _TURN_SECONDS

    def rest(self) -> None:
        self._give_up_turn()
        super().rest()

    def _give_up_turn(self) -> None:
        self._free_until = 0.0
        if (semaphore := self.semaphore) is not None:
            self.semaphore = None
            semaphore.release()
