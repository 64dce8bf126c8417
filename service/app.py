"""The web application."""

import contextlib
import functools
from collections.abc import AsyncIterator

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from engine import VERSION
from engine.schema.refusals import Refusal
from service import computing, openapi, status
from service.admission import Admission
from service.problems import InternalError, MethodNotAllowed, NotFound
from service.responses import problem_response
from service.settings import Settings

_DESCRIPTION = """Monte Carlo prices and Greeks, each with a confidence interval.

Times are in years, or ISO dates with a `valuation_date`. Rates and volatilities are per year, as
fractions: 0.2 or `"20%"`. Greeks are plain derivatives. Errors are RFC 9457 problems.
"""


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    runtime = settings.runtime()
    warm_up = status.WarmUp(runtime)

    @contextlib.asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        warm_up.start()
        yield

    app = FastAPIOffline(
        title="Greeksmith",
        version=VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        exception_handlers={Refusal: _refused, HTTPException: _unrouted, Exception: _failed},
    )
    admission = Admission(runtime, settings.max_requests, settings.timeout_seconds)
    app.include_router(computing.routes(settings, admission))
    app.include_router(status.routes(settings, runtime, warm_up))
    app.get("/", include_in_schema=False)(lambda: RedirectResponse("docs"))
    app.openapi = functools.cache(lambda: openapi.document(app))  # type: ignore[method-assign]
    return app


async def _refused(_request: Request, refusal: Refusal) -> Response:
    return problem_response(refusal.problem)


async def _unrouted(request: Request, failure: HTTPException) -> Response:
    path = request.scope["path"][:200].encode(errors="replace").decode()
    refusal: Refusal = NotFound(f"There is no route {path}; /docs lists those that there are.")
    if failure.status_code == MethodNotAllowed.status:
        refusal = MethodNotAllowed(f"{path} does not take {request.method}; see /docs.")
    response = problem_response(refusal.problem)
    response.headers.update(failure.headers or {})
    return response


async def _failed(_request: Request, _fault: Exception) -> Response:
    return problem_response(
        InternalError("This is a fault in Greeksmith; its log has more.").problem
    )
