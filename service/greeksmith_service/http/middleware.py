"""What every request passes through: its id, its key, its log line and its metrics."""

import random
import re
import time
from collections.abc import Awaitable, Callable, Mapping

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from greeksmith_engine.schema.refusals import Refusal
from greeksmith_service.http.auth import Keys
from greeksmith_service.http.responses import problem_response
from greeksmith_service.monitoring import logs
from greeksmith_service.monitoring.metrics import Metrics
from greeksmith_service.problems import InternalError

Handler = Callable[[Request], Awaitable[Response]]

OWNER = "greeksmith.owner"
"""In the scope: whose key the request carries."""
_USABLE_ID = re.compile(rb"[\w.:-]{1,128}")
_METHODS = {"GET", "POST", "DELETE"}  # any other would be a new series of metrics


class RequestMiddleware:
    """Plain ASGI, since Starlette's own middleware class hides a client's disconnect.

    A POST to a path in `direct` skips FastAPI's routing, which costs more than a formula does.
    """

    def __init__(
        self, app: ASGIApp, keys: Keys, metrics: Metrics, direct: Mapping[str, Handler]
    ) -> None:
        self._app, self._keys, self._metrics, self._direct = app, keys, metrics, direct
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
                added = [(b"x-request-id", name), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        try:
            if scope["path"].startswith("/v1"):
                scope[OWNER] = self._keys.owner(headers.get(b"authorization", b""))
            if scope["method"] == "POST" and (handler := self._direct.get(scope["path"])):
                await (await handler(Request(scope, receive)))(scope, receive, labelled)
            else:
                await self._app(scope, receive, labelled)
        except Refusal as refusal:
            await problem_response(refusal.problem)(scope, receive, labelled)
        except Exception:
            logs.log.exception("A request failed.", extra={"fields": fields})
            if not status:
                await problem_response(InternalError().problem)(scope, receive, labelled)
        finally:
            seconds, path = time.perf_counter() - start, scope["path"]
            route = path if path in self._direct else getattr(scope.get("route"), "path", "")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self._metrics.latency(method, route or "other", status).observe(seconds)
            fields |= {"path": path[:200], "status": status, "seconds": round(seconds, 6)}
            logs.event("request", fields | {"client": (scope.get("client") or [None])[0]})
        return None
