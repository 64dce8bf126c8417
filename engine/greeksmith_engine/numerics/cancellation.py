"""Places where a long computation can be stopped, or can let another go first.

The mathematics only marks them. What happens there is up to whoever runs the thread.
"""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

Outcome = TypeVar("Outcome")

POLL_SECONDS = 0.05


class Cancelled(Exception):
    """Ends a computation whose result is no longer wanted."""


class CancelScope:
    """Holds the threads of one computation."""

    def __init__(self) -> None:
        self.cancelled = False

    def checkpoint(self) -> None:
        """The thread is about to compute."""
        self.rest()

    def rest(self) -> None:
        """The thread is about to wait."""
        if self.cancelled:
            raise Cancelled


class _Current(threading.local):
    scope = CancelScope()


_current = _Current()


@contextlib.contextmanager
def within_scope(scope: CancelScope) -> Iterator[None]:
    outer, _current.scope = _current.scope, scope
    try:
        yield
    finally:
        _current.scope = outer


def checkpoint() -> None:
    """Never under a lock: the thread may stay here while others run."""
    _current.scope.checkpoint()


def is_done(future: Future[Outcome], seconds: float = POLL_SECONDS) -> bool:
    """After waiting that long at most."""
    if future.done():
        return True
    _current.scope.rest()
    return bool(wait([future], seconds).done)


def awaited(future: Future[Outcome]) -> Outcome:
    while not is_done(future):
        pass
    return future.result()
