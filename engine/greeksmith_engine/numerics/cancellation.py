"""Checkpoints, at which a long computation can be cancelled or can yield to another.

Numerical code only marks them. Whoever runs the thread decides what happens there.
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
    """The cancellation flag shared by the threads of one computation.

    A scheduler overrides its methods to take a core before computing and release it before waiting.
    """

    def __init__(self) -> None:
        self.cancelled = False

    def checkpoint(self) -> None:
        """Raise `Cancelled` if the flag is set. Called before the thread computes."""
        self.rest()

    def rest(self) -> None:
        """Raise `Cancelled` if the flag is set. Called before the thread waits."""
        if self.cancelled:
            raise Cancelled


class _Current(threading.local):
    scope = CancelScope()


_current = _Current()


@contextlib.contextmanager
def within_scope(scope: CancelScope) -> Iterator[None]:
    """Return a context in which this thread's checkpoints answer to `scope`."""
    outer, _current.scope = _current.scope, scope
    try:
        yield
    finally:
        _current.scope = outer


def checkpoint() -> None:
    """Raise `Cancelled` if this thread's computation is no longer wanted.

    Never call it under a lock: a scheduler may hold the thread here while others run.
    """
    _current.scope.checkpoint()


def is_done(future: Future[Outcome], seconds: float = POLL_SECONDS) -> bool:
    """Return whether a future has finished, after waiting at most `seconds` for it."""
    if future.done():
        return True
    _current.scope.rest()
    return bool(wait([future], seconds).done)


def awaited(future: Future[Outcome]) -> Outcome:
    """Return a future's result, or raise `Cancelled` if this thread is cancelled first."""
    while not is_done(future):
        pass
    return future.result()
