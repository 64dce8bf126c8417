"""Letting requests in, off the event loop, and ending those that nobody waits for."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from engine.execution.runtime import Runtime, Watcher
from engine.statistics.estimate import Estimate
from service.problems import Busy, Timeout

Outcome = TypeVar("Outcome")

_PATIENCE_SECONDS = 0.02  # most requests are done by then, and never pay for a listener


class Abandoned(Exception):
    """Ends a computation whose result is no longer wanted."""


class _Leash(Watcher):
    def __init__(self) -> None:
        self.released = False

    def __call__(self, progress: float, estimates: Callable[[], dict[str, Estimate]]) -> None:
        if self.released:
            raise Abandoned


class Admission:
    """Each request gets a thread that plans and merges. Its blocks share the runtime's pool."""

    def __init__(self, runtime: Runtime, capacity: int, timeout_seconds: float) -> None:
        self.runtime, self._capacity, self._timeout = runtime, capacity, timeout_seconds
        self._threads = ThreadPoolExecutor(capacity, thread_name_prefix="request")
        self.active = 0

    async def run(
        self, work: Callable[[Runtime], Outcome], disconnect: Callable[[], Awaitable[object]]
    ) -> Outcome:
        if self.active >= self._capacity:
            raise Busy(f"All {self._capacity} places for requests are taken; try again shortly.")
        self.active += 1
        leash, deadline = _Leash(), time.monotonic() + self._timeout
        runtime = replace(self.runtime, watcher=leash)
        outcome = asyncio.get_running_loop().run_in_executor(self._threads, work, runtime)
        outcome.add_done_callback(self._leave)
        try:
            await asyncio.wait([outcome], timeout=min(_PATIENCE_SECONDS, self._timeout))
            if not outcome.done():
                await self._outlast(outcome, disconnect, deadline)
            return outcome.result()
        finally:
            leash.released = True

    async def _outlast(
        self,
        outcome: "asyncio.Future[Outcome]",
        disconnect: Callable[[], Awaitable[object]],
        deadline: float,
    ) -> None:
        gone: asyncio.Future[Any] = asyncio.ensure_future(disconnect())
        try:
            done, _ = await asyncio.wait(
                [outcome, gone], timeout=deadline - time.monotonic(), return_when="FIRST_COMPLETED"
            )
        finally:
            gone.cancel()
        if not done:
            raise Timeout(
                f"The time limit of {self._timeout:g} seconds ran out. Ask for fewer paths."
            )
        if not outcome.done():
            raise Abandoned

    def _leave(self, outcome: "asyncio.Future[Outcome]") -> None:
        self.active -= 1
        if not outcome.cancelled():
            outcome.exception()  # an abandoned computation's end is no news
