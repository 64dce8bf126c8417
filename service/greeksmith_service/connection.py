"""Asking a server, for the command line and the Python client. It does not load the engine."""

import contextlib
import email.utils
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import httpx

SYNCHRONOUS_SECONDS = 2.0
_LARGE_BYTES = 2**20  # such a body is long work, and is not sent twice
_CONNECT_SECONDS, _READ_SECONDS = 10, 300
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.05, 0.5
_TRY_LATER = (429, 503)
_GATEWAY = (502, 504)


class NoAnswer(ConnectionError):
    """The server could not be reached, or is not Greeksmith."""


class Connection:
    """A server. A request waits up to `patience` seconds for one that is busy or restarting."""

    def __init__(self, url: str, api_key: str | None = None, patience: float = 60.0) -> None:
        key = (api_key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise NoAnswer("an API key has printable ASCII characters only")
        self._patience = patience
        try:
            self._http = httpx.Client(
                base_url=url if "://" in url else f"http://{url}",
                headers={"Authorization": f"Bearer {key}"} if key else {},
                timeout=httpx.Timeout(_READ_SECONDS, connect=_CONNECT_SECONDS),
            )
        except httpx.InvalidURL as fault:
            raise NoAnswer(f"cannot reach {url}: {fault}") from None
        self.url = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")

    def close(self) -> None:
        """Close the sockets that are kept open between requests."""
        self._http.close()

    def ask(
        self,
        path: str,
        body: bytes,
        content_type: str,
        query: Mapping[str, str],
        advance: Callable[[float], None],
    ) -> dict[str, Any]:
        """Return the server's result or problem, as parsed JSON.

        Work that takes long starts again as a job, whose progress is reported to `advance`.
        """

        def post(seconds: float | None, **headers: str) -> httpx.Response:
            limit = httpx.Timeout(_READ_SECONDS, connect=_CONNECT_SECONDS, read=seconds)
            headers["Content-Type"] = content_type
            return self._http.post(path, content=body, params=query, headers=headers, timeout=limit)

        try:
            if len(body) < _LARGE_BYTES:
                # The server stops the work when its caller hangs up.
                with contextlib.suppress(httpx.ReadTimeout):
                    response = self._patiently([lambda: post(SYNCHRONOUS_SECONDS)], advance)
                    if response.status_code != httpx.codes.GATEWAY_TIMEOUT:
                        return _read(response)
            as_job = {"Prefer": "respond-async", "Idempotency-Key": uuid.uuid4().hex}
            # A server that has no room for jobs may still answer directly.
            ways = [lambda: post(_READ_SECONDS, **as_job), lambda: post(None)]
            response = self._patiently(ways, advance)
            if response.status_code == httpx.codes.ACCEPTED:
                return self._follow(_read(response, "id")["id"], advance)
            return _read(response)
        except httpx.HTTPError as fault:
            raise NoAnswer(f"cannot reach {self.url}: {fault}") from None

    def _patiently(
        self, ways: list[Callable[[], httpx.Response]], advance: Callable[[float], None]
    ) -> httpx.Response:
        """The first response that does not say to try later, or the last. `ways` take turns."""
        deadline, tries = time.monotonic() + self._patience, 0
        while (response := ways[tries % len(ways)]()).status_code in _TRY_LATER:
            if time.monotonic() + (pause := _retry_after(response)) > deadline:
                break
            advance(0.0)
            time.sleep(pause)
            tries += 1
        return response

    def _follow(self, name: str, advance: Callable[[float], None]) -> dict[str, Any]:
        path, pause = f"/v1/jobs/{name}", _FIRST_POLL_SECONDS
        try:
            while True:
                if "code" in (job := self._job(path)):
                    return job
                if outcome := job.get("result") or job.get("problem"):
                    return dict(outcome)
                if job["status"] == "cancelled":
                    raise NoAnswer("the job was cancelled")
                advance(job["progress"])
                time.sleep(pause)
                pause = min(1.5 * pause, _LAST_POLL_SECONDS)
        except KeyboardInterrupt:
            with contextlib.suppress(httpx.HTTPError):
                self._http.delete(path, timeout=2)
            raise

    def _job(self, path: str) -> dict[str, Any]:
        """A job's state, or a problem. Jobs outlast a restart, so this waits for the server."""
        deadline = time.monotonic() + self._patience
        while True:
            pause = _LAST_POLL_SECONDS
            with contextlib.suppress(httpx.TransportError):
                response = self._http.get(path)
                if response.status_code not in _TRY_LATER + _GATEWAY:
                    return _read(response, "progress")
                pause = _retry_after(response)
            if time.monotonic() + pause > deadline:
                raise NoAnswer(f"the server went away; the job goes on at {path} when it is back")
            time.sleep(pause)


def _retry_after(response: httpx.Response) -> float:
    """The seconds to wait. The header has a number of them, or a date."""
    text = response.headers.get("retry-after", "").strip()
    try:
        if text.replace(".", "", 1).isdecimal():
            seconds = float(text)
        else:
            seconds = email.utils.parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        seconds = 1.0
    return max(seconds, _FIRST_POLL_SECONDS)


def _read(response: httpx.Response, expected: str = "run") -> dict[str, Any]:
    """A body that has the `expected` field, or is a problem."""
    with contextlib.suppress(ValueError):
        fields = {expected} if response.is_success else {"status", "title", "detail", "code"}
        if isinstance(answer := response.json(), dict) and answer.keys() >= fields:
            return answer
    place = response.url.copy_with(userinfo=b"")
    raise NoAnswer(
        f"{place} answered with status {response.status_code}, but not as Greeksmith does"
    )
