"""The connection to a Dask scheduler, kept up on a thread of its own."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import distributed

from greeksmith_service.cluster import remote
from greeksmith_service.monitoring.logs import log

_LOOK_SECONDS, _ANSWER_SECONDS = 1.0, 5.0
_SILENT_SECONDS = 15.0  # heartbeats come every 0.5 to 5 s; Dask itself would wait five minutes


class Lost(Exception):
    """The cluster cannot do a task."""


@dataclass(frozen=True)
class ClusterState:
    client: Any = None
    threads: dict[str, int] = field(default_factory=dict)
    """Of each worker in use, by its address."""
    refused: dict[str, str] = field(default_factory=dict)
    """What each worker of another version has."""
    silent: frozenset[str] = frozenset()


class Link:
    def __init__(self, address: str) -> None:
        self.state, self.first_look = ClusterState(), Future[None]()
        self._address, self._loop = address, asyncio.new_event_loop()
        self._heard: dict[tuple[str, float], float] = {}
        self._keeping = self._loop.create_task(self._keep())
        self._thread = threading.Thread(target=self._work, name="cluster", daemon=True)
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # `_note` says it once
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._keeping.cancel)
        self._thread.join(_ANSWER_SECONDS)

    def hold(self, payload: bytes) -> Any:
        """A stand-in for data that many tasks need."""
        return self._submit(remote.hold, payload)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Cancelling it withdraws the task, unless a worker has started on it."""
        return asyncio.run_coroutine_threadsafe(self._call(function, *arguments), self._loop)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not (state := self.state).threads:
            raise Lost("it has no workers")
        return state.client.submit(function, *arguments, pure=False, workers=list(state.threads))

    async def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        allowed, task = set(self.state.threads), self._submit(function, *arguments)
        outcome = asyncio.ensure_future(task)
        try:
            # Dask would wait for ever for one of the workers that the task is tied to.
            while not (await asyncio.wait([outcome], timeout=_LOOK_SECONDS / 4))[0]:
                if allowed.isdisjoint(self.state.threads):
                    raise Lost("its workers are gone")
                if allowed & self.state.silent:
                    raise Lost("a worker hangs")
            return outcome.result()
        finally:
            outcome.cancel()
            task.release()

    def _work(self) -> None:
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._keeping)

    async def _keep(self) -> None:
        while True:
            client: Any = None
            try:
                # TLS comes from Dask's own settings, for an address that starts with tls://.
                client = distributed.Client(
                    self._address, asynchronous=True, set_as_default=False, timeout=_ANSWER_SECONDS
                )
                await asyncio.wait_for(client, _ANSWER_SECONDS)
                while client.status == "running":
                    self._note(await self._observed(client))
                    await asyncio.sleep(_LOOK_SECONDS)
                self._note(ClusterState(), "the connection closed")
            except Exception as fault:
                self._note(ClusterState(), str(fault) or type(fault).__name__)
            finally:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), _LOOK_SECONDS)
            await asyncio.sleep(_LOOK_SECONDS)

    async def _observed(self, client: Any) -> ClusterState:
        workers = (
            await asyncio.wait_for(client.scheduler.identity(n_workers=-1), _ANSWER_SECONDS)
        )["workers"]
        # The scheduler's clock may differ from ours, so what counts is when a heartbeat changed.
        beats, now = [(a, one["last_seen"]) for a, one in workers.items()], time.monotonic()
        self._heard = {beat: self._heard.get(beat, now) for beat in beats}
        silent = frozenset(a for (a, _), at in self._heard.items() if now > at + _SILENT_SECONDS)
        present = {a: one["nthreads"] for a, one in workers.items() if a not in silent}
        last = self.state
        found = dict.fromkeys(last.threads, remote.fingerprint()) | last.refused
        if new := [address for address in present if address not in found]:
            with contextlib.suppress(TimeoutError):  # they are still importing; ask again
                asking = client.run(remote.fingerprint, workers=new, on_error="return")
                found |= await asyncio.wait_for(asking, _ANSWER_SECONDS)
        known = {a: found[a] for a in present if not isinstance(found.get(a, OSError()), OSError)}
        return ClusterState(
            client,
            {a: present[a] for a, has in known.items() if has == remote.fingerprint()},
            {a: str(has) for a, has in known.items() if has != remote.fingerprint()},
            silent,
        )

    def _note(self, state: ClusterState, fault: str = "") -> None:
        last, self.state = self.state, state
        if fault and (last.client or not self.first_look.done()):
            log.warning(f"The Dask scheduler is out of reach, so work stays local: {fault}")
        for address in state.refused.keys() - last.refused.keys():
            has = state.refused[address]
            log.warning(f"Worker {address} is refused: it has {has}, not {remote.fingerprint()}.")
        if not self.first_look.done():
            self.first_look.set_result(None)
