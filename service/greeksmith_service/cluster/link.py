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

_POLL_SECONDS, _ANSWER_SECONDS = 1.0, 5.0
_SILENT_SECONDS = 15.0  # heartbeats come every 0.5 to 5 s; Dask itself would wait five minutes


class ClusterUnavailable(Exception):
    """The cluster cannot do a task."""


@dataclass(frozen=True)
class ClusterState:
    """The Dask client and its workers at the last poll."""

    client: Any = None
    threads: dict[str, int] = field(default_factory=dict)
    """Of each worker in use, by its address."""
    refused: dict[str, str] = field(default_factory=dict)
    """What each worker of another version has."""
    silent: frozenset[str] = frozenset()


class Link:
    """A connection to a Dask scheduler that reconnects, and polls its workers."""

    def __init__(self, address: str) -> None:
        self.state, self.first_poll = ClusterState(), Future[None]()
        self._address, self._loop = address, asyncio.new_event_loop()
        self._heartbeat_times: dict[tuple[str, float], float] = {}
        self._connection_task = self._loop.create_task(self._stay_connected())
        self._thread = threading.Thread(target=self._work, name="cluster", daemon=True)
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # `_update_state` says it once
        self._thread.start()

    def close(self) -> None:
        """Disconnect, and stop the connection's thread."""
        self._loop.call_soon_threadsafe(self._connection_task.cancel)
        self._thread.join(_ANSWER_SECONDS)

    def hold(self, payload: bytes) -> Any:
        """Return a Dask future for data that many tasks need, so that it is sent once."""
        return self._submit(remote.hold, payload)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Return a future for the call on a worker.

        Cancelling it withdraws the task, unless a worker has started on it.
        """
        return asyncio.run_coroutine_threadsafe(self._call(function, *arguments), self._loop)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not (state := self.state).threads:
            raise ClusterUnavailable("it has no workers")
        return state.client.submit(function, *arguments, pure=False, workers=list(state.threads))

    async def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        allowed, task = set(self.state.threads), self._submit(function, *arguments)
        outcome = asyncio.ensure_future(task)
        try:
            # Dask would wait for ever for one of the workers that the task is tied to.
            while not (await asyncio.wait([outcome], timeout=_POLL_SECONDS / 4))[0]:
                if allowed.isdisjoint(self.state.threads):
                    raise ClusterUnavailable("its workers are gone")
                if allowed & self.state.silent:
                    raise ClusterUnavailable("a worker hangs")
            return outcome.result()
        finally:
            outcome.cancel()
            task.release()

    def _work(self) -> None:
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._connection_task)

    async def _stay_connected(self) -> None:
        while True:
            client: Any = None
            try:
                # TLS comes from Dask's own settings, for an address that starts with tls://.
                client = distributed.Client(
                    self._address, asynchronous=True, set_as_default=False, timeout=_ANSWER_SECONDS
                )
                await asyncio.wait_for(client, _ANSWER_SECONDS)
                while client.status == "running":
                    self._update_state(await self._observed(client))
                    await asyncio.sleep(_POLL_SECONDS)
                self._update_state(ClusterState(), "the connection closed")
            except Exception as fault:
                self._update_state(ClusterState(), str(fault) or type(fault).__name__)
            finally:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), _POLL_SECONDS)
            await asyncio.sleep(_POLL_SECONDS)

    async def _observed(self, client: Any) -> ClusterState:
        workers = (
            await asyncio.wait_for(client.scheduler.identity(n_workers=-1), _ANSWER_SECONDS)
        )["workers"]
        # The scheduler's clock may differ from ours, so what counts is when a heartbeat changed.
        beats, now = (
            [(address, worker["last_seen"]) for address, worker in workers.items()],
            time.monotonic(),
        )
        self._heartbeat_times = {beat: self._heartbeat_times.get(beat, now) for beat in beats}
        silent = frozenset(
            address
            for (address, _), at in self._heartbeat_times.items()
            if now > at + _SILENT_SECONDS
        )
        present = {
            address: worker["nthreads"]
            for address, worker in workers.items()
            if address not in silent
        }
        last = self.state
        fingerprints = dict.fromkeys(last.threads, remote.fingerprint()) | last.refused
        if new := [address for address in present if address not in fingerprints]:
            with contextlib.suppress(TimeoutError):  # they are still importing; ask again
                asking = client.run(remote.fingerprint, workers=new, on_error="return")
                fingerprints |= await asyncio.wait_for(asking, _ANSWER_SECONDS)
        known = {
            address: fingerprints[address]
            for address in present
            if not isinstance(fingerprints.get(address, OSError()), OSError)
        }
        return ClusterState(
            client,
            {
                address: present[address]
                for address, fingerprint in known.items()
                if fingerprint == remote.fingerprint()
            },
            {
                address: str(fingerprint)
                for address, fingerprint in known.items()
                if fingerprint != remote.fingerprint()
            },
            silent,
        )

    def _update_state(self, state: ClusterState, fault: str = "") -> None:
        last, self.state = self.state, state
        if fault and (last.client or not self.first_poll.done()):
            log.warning(f"The Dask scheduler is out of reach, so work stays local: {fault}")
        for address in state.refused.keys() - last.refused.keys():
            fingerprint = state.refused[address]
            log.warning(
                f"Worker {address} is refused: it has {fingerprint}, not {remote.fingerprint()}."
            )
        if not self.first_poll.done():
            self.first_poll.set_result(None)
