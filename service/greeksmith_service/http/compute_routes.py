"""The HTTP side of the computing routes."""

import re
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from greeksmith_engine.numerics.cancellation import Cancelled
from greeksmith_engine.schema.refusals import InvalidRequest, LimitExceeded, NotApplicable
from greeksmith_service.chains import PARAMETERS
from greeksmith_service.core.operations import BATCH, OPERATIONS, SURFACE, Operation
from greeksmith_service.core.submission import Submission
from greeksmith_service.http.job_routes import accepted
from greeksmith_service.http.middleware import OWNER, Handler
from greeksmith_service.http.responses import (
    TABLES,
    batch_columns,
    documented,
    json_response,
    table_response,
    wanted_table,
)
from greeksmith_service.http.state import ServerState
from greeksmith_service.http.uploads import Upload
from greeksmith_service.jobs.dry_run import dry_run
from greeksmith_service.jobs.job import Job
from greeksmith_service.json_io import as_json
from greeksmith_service.problems import BodyTooLarge, Busy, MalformedBody, Timeout

_CLIENT_GONE = 499
_AS_A_JOB = re.compile(r"(^|,)\s*respond-async\s*($|[,;])", re.IGNORECASE)
_OTHER_ANSWERS: dict[int | str, dict[str, Any]] = {
    202: {"model": Job, "description": "Accepted as a job, at the address in `Location`."},
    **documented(
        MalformedBody, BodyTooLarge, InvalidRequest, NotApplicable, LimitExceeded, Busy, Timeout
    ),
}


def handlers(state: ServerState) -> dict[str, Handler]:
    """Return the handler of each computing route, by its path."""
    return {operation.path: _handler(operation, state) for operation in OPERATIONS}


def routes(by_path: Mapping[str, Handler]) -> APIRouter:
    """Return a router with the computing routes and their OpenAPI descriptions."""
    router = APIRouter()
    for operation in OPERATIONS:
        router.post(
            operation.path,
            operation_id=operation.name,
            summary=operation.summary,
            description=operation.request.__doc__,
            tags=[operation.tag],
            responses={200: _success(operation), **_OTHER_ANSWERS},
            openapi_extra={"requestBody": _body(operation), "parameters": _parameters(operation)},
        )(by_path[operation.path])
    return router


def _handler(operation: Operation[Any, Any], state: ServerState) -> Handler:
    # The body is read here, not by FastAPI, which would parse and validate it on the event loop.
    async def compute(request: Request) -> Response:
        try:
            with Upload(state.upload_budget) as upload:
                submission = _submission(operation, request, await upload.read(request))
                return await _answer(submission, request, state)
        except Cancelled:
            return Response(status_code=_CLIENT_GONE)

    return compute


def _submission(operation: Operation[Any, Any], request: Request, body: bytes) -> Submission:
    if operation is not BATCH and operation is not SURFACE:
        return Submission(operation.path, body)
    query, kind = request.query_params, request.headers.get("content-type", "")
    if operation is SURFACE:
        return Submission(SURFACE.path, body, kind, query=str(query))
    dates = query.get("valuation_date"), query.get("day_count")
    return Submission(BATCH.path, body, kind, *dates, query=str(query))


async def _answer(submission: Submission, request: Request, state: ServerState) -> Response:
    if any(map(_AS_A_JOB.search, request.headers.getlist("prefer"))):
        owner, key = request.scope[OWNER], request.headers.get("idempotency-key")
        if (job := await run_in_threadpool(state.jobs.repeated, owner, submission, key)) is None:
            short = await dry_run(submission, state.runtime, state.admission, request.receive)
            job = await run_in_threadpool(state.jobs.submit, owner, submission, short, key)
        return accepted(job, state.settings.root_path)
    if (result := submission.instant_answer()) is not None:
        return json_response(result)

    def work() -> Response:
        kind = wanted_table(request) if submission.path == BATCH.path else None
        if kind and submission.is_book():
            book = submission.valued_book(state.runtime)
            state.metrics.paths.inc(book.run.paths)
            return table_response(book.columns(), kind)
        result = submission.answer(state.runtime)
        state.metrics.paths.inc(result.run.paths)
        if kind:
            return table_response(batch_columns(as_json(result)), kind)
        return json_response(result)

    return await state.admission.run(work, request.receive)


def _reference(kind: type) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{kind.__name__}"}


def _success(operation: Operation[Any, Any]) -> dict[str, Any]:
    content: dict[str, Any] = {"application/json": {"schema": _reference(operation.result)}}
    return {
        "description": operation.result.__doc__,
        "content": content | TABLES if operation is BATCH else content,
    }


def _body(operation: Operation[Any, Any]) -> dict[str, Any]:
    examples = {name: {"summary": name, "value": body} for name, body in operation.examples.items()}
    content: dict[str, Any] = {
        "application/json": {"schema": _reference(operation.request), "examples": examples}
    }
    takes_files = operation is BATCH or operation is SURFACE
    return {"required": True, "content": content | TABLES if takes_files else content}


def _parameters(operation: Operation[Any, Any]) -> list[dict[str, Any]]:
    parameters = [("Prefer", "header", "`respond-async` runs the request as a job.")]
    parameters += [
        ("Idempotency-Key", "header", "With it, a job that is sent again is the same job.")
    ]
    if operation is BATCH:
        names = ("valuation_date", "day_count", "method")
        parameters += [
            (name, "query", f"For a book: the {name} of rows that have none.") for name in names
        ]
    if operation is SURFACE:
        parameters += [(name, "query", meaning) for name, meaning in PARAMETERS.items()]
    return [
        {"name": name, "in": place, "schema": {"type": "string"}, "description": meaning}
        for name, place, meaning in parameters
    ]
