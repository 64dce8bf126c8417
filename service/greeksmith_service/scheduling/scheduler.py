"""Keeping long computations out of the way of short ones.

Blocks of paths share the pool. What a request does on its own thread, such as planning, pilots and
formulas, is done in time slices, so only a few such threads hold memory and compete at any time.
New requests have a queue of their own.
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
_TIME_SLICE_SECONDS = 0.02


class FairSemaphore:
    """A semaphore that serves in order."""

    def __init__(self, count: int) -> None:
        self._free, self._lock = count, threading.Lock()
        self._queue: deque[threading.Event] = deque()

    def acquire(self, gives_up: Callable[[], bool]) -> bool:
        """Return True once a slot is taken, or False if `gives_up` holds while waiting."""
        with self._lock:
            if self._free:
                self._free -= 1
                return True
            self._queue.append(granted := threading.Event())
        while not granted.wait(2 * POLL_SECONDS):
            with self._lock:
                if gives_up() and not granted.is_set():
                    self._queue.remove(granted)
                    return False
        return True

    def release(self) -> None:
        """Free a slot, for the longest waiter if there is one."""
        with self._lock:
            if self._queue:
                self._queue.popleft().set()
            else:
                self._free += 1


class Scheduler:
    """The slots for new computations (`short`) and for those that have run a while (`long`)."""

    def __init__(self, threads: int) -> None:
        self.short, self.long = FairSemaphore(threads + 2), FairSemaphore(max(threads // 2, 1))


class ScheduledScope(CancelScope):
    """A cancel scope whose computation needs one of the scheduler's slots to go on."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.semaphore: FairSemaphore | None = None
        """The semaphore whose slot it holds."""
        self._slice_ends = self._head_start_ends = 0.0

    def run(self, work: Callable[[], Outcome]) -> Outcome:
        """Return what `work` returns, run within this scope on the calling thread."""
        self._head_start_ends = time.thread_time() + _HEAD_START_SECONDS
        try:
            with within_scope(self):
                return work()
        except Exception as fault:
            traceback.clear_frames(fault.__traceback__)  # or their arrays wait for the collector
            raise
        finally:
            self._release_slot()

    def checkpoint(self) -> None:
        """Queue for a slot if the time slice is over; raise if cancelled then."""
        if time.monotonic() > self._slice_ends:
            is_new = time.thread_time() < self._head_start_ends
            if not (is_new and self.semaphore):
                self.rest()
                semaphore = self._scheduler.short if is_new else self._scheduler.long
                self.semaphore = semaphore if semaphore.acquire(lambda: self.cancelled) else None
            super().rest()
            self._slice_ends = time.monotonic() + _TIME_SLICE_SECONDS

    def rest(self) -> None:
        """Release the slot before a wait; raise if cancelled."""
        self._release_slot()
        super().rest()

    def _release_slot(self) -> None:
        self._slice_ends = 0.0
        if (semaphore := self.semaphore) is not None:
            self.semaphore = None
            semaphore.release()
