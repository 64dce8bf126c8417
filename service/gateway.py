"""What every request passes through: its id, its key, its log line and its metrics."""

import random
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import logs
from service.access import Keys
from service.metrics import Metrics
from service.problems import InternalError, Unauthorized
from service.responses import problem_response

OWNER = "greeksmith.owner"
"""In the scope: whose key the request carries."""
_USABLE_ID = re.compile(rb"[\w.:-]{1,128}")
_METHODS = {"GET", "POST", "DELETE"}  # any other would be a new series of metrics


class Gateway:
    """Plain ASGI, since Starlette's own middleware class hides a client's disconnect."""

    def __init__(self, app: ASGIApp, keys: Keys, metrics: Metrics) -> None:
        self._app, self._keys, self._metrics = app, keys, metrics
        self._random = random.Random()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        name = headers.get(b"x-request-id", b"")
        if not _USABLE_ID.fullmatch(name):
            name = b"%032x" % self._random.getrandbits(128)
        fields = {"request_id": name.decode(), "method": scope["method"]}

        async def labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                own = [(b"x-request-id", name), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *own]
            await send(message)

        try:
            if scope["path"].startswith("/v1"):
                scope[OWNER] = self._keys.owner(headers.get(b"authorization", b""))
            await self._app(scope, receive, labelled)
        except Unauthorized as refusal:
            await problem_response(refusal.problem)(scope, receive, labelled)
        except Exception:
            logs.log.exception("A request failed.", extra={"fields": fields})
            if not status:
                await problem_response(InternalError().problem)(scope, receive, labelled)
        finally:
            seconds, route = time.perf_counter() - start, getattr(scope.get("route"), "path", "")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self._metrics.latency(method, route or "other", status).observe(seconds)
            fields |= {"path": scope["path"][:200], "status": status, "seconds": round(seconds, 6)}
            logs.event("request", fields | {"client": (scope.get("client") or [None])[0]})
        return None
