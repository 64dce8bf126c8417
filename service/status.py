"""Routes that tell about the server itself."""

import logging
import threading
from typing import Literal

from fastapi import APIRouter, Response

from engine import VERSION
from engine.execution.runtime import Runtime
from engine.market.curves import MOST_KNOTS
from engine.market.schedules import MOST_DATES
from engine.models.multi_black_scholes import MOST_ASSETS
from engine.pricing.capabilities import Catalogue, catalogue
from engine.schema.spec import Result
from engine.streams.cache import CacheReport
from service import examples
from service.bodies import MOST_NESTING
from service.operations import PRICE
from service.problems import Busy
from service.responses import documented, json_response
from service.settings import Settings

_log = logging.getLogger("greeksmith")


class Health(Result):
    """The server is up."""

    status: Literal["ok"] = "ok"
    """Always `ok`."""


class ServerLimits(Result):
    """The most that a request may ask."""

    paths: int
    """Paths."""
    work: float
    """Paths × random numbers per path × valuations of each path."""
    body_bytes: int
    """The size of a body, in bytes."""
    nesting: int = MOST_NESTING
    """Levels of JSON objects and lists."""
    dates: int = MOST_DATES
    """Dates in a schedule."""
    knots: int = MOST_KNOTS
    """Knots in a curve."""
    assets: int = MOST_ASSETS
    """Assets in a model."""
    requests: int
    """Requests in progress at once."""
    timeout_seconds: float
    """The time for one request, in seconds."""


class Capabilities(Catalogue):
    """Which models, instruments, Greeks and estimators go together, and the limits in force."""

    version: str = VERSION
    """The version of Greeksmith."""
    limits: ServerLimits
    """The limits in force."""


class WarmUp:
    """Compiles or loads the common kernels. The rarer ones wait for their first use."""

    def __init__(self, runtime: Runtime) -> None:
        self.done = threading.Event()
        self._runtime = Runtime(runtime.executor, runtime.cache).without_cache()

    def start(self) -> None:
        threading.Thread(target=self._run, name="warm-up", daemon=True).start()

    def _run(self) -> None:
        try:
            for request in examples.WARM_UP:
                PRICE.run(request, self._runtime)
        except Exception:
            _log.exception("The warm-up failed, so this server will not report ready.")
        else:
            self.done.set()


def routes(settings: Settings, runtime: Runtime, warm_up: WarmUp) -> APIRouter:
    router = APIRouter(tags=["operation"])
    limits = ServerLimits(
        paths=settings.max_paths,
        work=settings.max_work,
        body_bytes=settings.max_body_bytes,
        requests=settings.max_requests,
        timeout_seconds=settings.timeout_seconds,
    )

    @router.get("/v1/capabilities", summary="What goes with what", response_model=Capabilities)
    def capabilities() -> Response:
        return json_response(Capabilities(**dict(catalogue()), limits=limits))

    @router.get("/v1/streams", summary="The cache of random numbers")
    def streams() -> CacheReport:
        return runtime.cache.report()

    @router.delete("/v1/streams", summary="Empty the cache of random numbers")
    def clear_streams() -> CacheReport:
        runtime.cache.clear()
        return runtime.cache.report()

    @router.get("/healthz", summary="Liveness")
    async def health() -> Health:
        return Health()

    @router.get("/readyz", summary="Readiness", responses=documented(Busy))
    async def readiness() -> Health:
        if not warm_up.done.is_set():
            raise Busy("The kernels are still being compiled.")
        return Health()

    return router
