"""Asking a server, for the command line."""

import contextlib
import json
import os
from collections.abc import Callable
from typing import Any

import httpx


class NoAnswer(Exception):
    """The server could not be reached, or is not Greeksmith."""


def ask(url: str, path: str, advance: Callable[[float], None] | None, **request: Any) -> Any:
    """Return a server's result or problem, as parsed JSON.

    With `advance`, the request goes as a job, whose progress is reported to it.
    """
    key = os.environ.get("GREEKSMITH_API_KEY", "").strip()
    try:
        with httpx.Client(
            base_url=url if "://" in url else f"http://{url}",
            headers={b"Authorization": f"Bearer {key}".encode()} if key else {},
            timeout=httpx.Timeout(None, connect=10),
        ) as client:
            if advance is not None:
                as_job = request | {"headers": request["headers"] | {"Prefer": "respond-async"}}
                response = client.post(path, **as_job)
                if response.status_code == httpx.codes.ACCEPTED:
                    return _follow(client, response.headers["location"], advance)
                if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                    return _read(response)
            return _read(client.post(path, **request))
    except (httpx.HTTPError, httpx.InvalidURL) as fault:
        raise NoAnswer(f"cannot reach {url}: {fault}") from None


def _follow(client: httpx.Client, job: str, advance: Callable[[float], None]) -> Any:
    try:
        with client.stream("GET", f"{job}/events") as events:
            for line in events.iter_lines():
                if line.startswith("data:"):
                    state = json.loads(line.removeprefix("data:"))
                    advance(state["progress"])
                    if state["status"] == "cancelled":
                        raise NoAnswer("the job was cancelled")
                    if outcome := state.get("result") or state.get("problem"):
                        return outcome
    except KeyboardInterrupt:
        with contextlib.suppress(httpx.HTTPError):
            client.delete(job, timeout=2)
        raise
    except httpx.HTTPError:
        pass
    raise NoAnswer(f"the server went away; the job goes on at {job} when it is back")


def _read(response: httpx.Response) -> Any:
    with contextlib.suppress(ValueError):
        if isinstance(answer := response.json(), dict) and answer.keys() & {"code", "run"}:
            return answer
    raise NoAnswer(
        f"{response.url} answered with status {response.status_code}, but not as Greeksmith does"
    )
