"""The HTTP side of the computing routes."""

from typing import Any

from fastapi import APIRouter, Request, Response

from engine.execution.runtime import Runtime
from engine.schema.refusals import InvalidRequest, LimitExceeded, NotApplicable
from service.admission import Abandoned, Admission
from service.books.writing import write_csv
from service.operations import BATCH, OPERATIONS, Operation
from service.problems import BodyTooLarge, Busy, MalformedBody, Timeout
from service.responses import documented, json_response
from service.settings import Settings
from service.submission import Submission

_REFUSALS = (
    MalformedBody,
    BodyTooLarge,
    InvalidRequest,
    NotApplicable,
    LimitExceeded,
    Busy,
    Timeout,
)
_CLIENT_GONE = 499
_CSV = {"text/csv": {"schema": {"type": "string"}}}
_CSV_DATES = [
    {
        "name": name,
        "in": "query",
        "schema": {"type": "string"},
        "description": f"For CSV: the {name} of rows that have none.",
    }
    for name in ("valuation_date", "day_count")
]


def routes(settings: Settings, admission: Admission) -> APIRouter:
    router = APIRouter()
    for operation in OPERATIONS:
        _add(router, operation, settings, admission)
    return router


def _add(
    router: APIRouter, operation: Operation[Any, Any], settings: Settings, admission: Admission
) -> None:
    # The body is read here, not by FastAPI, which would parse and validate it on the event loop.
    @router.post(
        operation.path,
        operation_id=operation.name,
        summary=operation.summary,
        description=operation.request.__doc__,
        tags=[operation.tag],
        responses={200: _success(operation), **documented(*_REFUSALS)},
        openapi_extra={
            "requestBody": _request_body(operation),
            "parameters": _CSV_DATES if operation is BATCH else [],
        },
    )
    async def compute(request: Request) -> Response:
        def work(runtime: Runtime) -> Response:
            query, kind = request.query_params, request.headers.get("content-type", "")
            dates = (query.get("valuation_date"), query.get("day_count"))
            result = Submission(operation.path, body, kind, *dates).answer(runtime)
            if operation is BATCH and "text/csv" in request.headers.get("accept", ""):
                return Response(
                    write_csv(result.model_dump(exclude_none=True)), media_type="text/csv"
                )
            return json_response(result)

        try:
            body = await _read(request, settings.max_body_bytes)
            return await admission.run(work, request.receive)
        except Abandoned:
            return Response(status_code=_CLIENT_GONE)


async def _read(request: Request, limit: int) -> bytes:
    declared = request.headers.get("content-length", "")
    size, parts = int(declared) if declared.isdecimal() else 0, bytearray()
    while size <= limit:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise Abandoned
        parts += message.get("body", b"")
        size = len(parts)
        if size <= limit and not message.get("more_body"):
            return bytes(parts)
    raise BodyTooLarge(f"The body is over the limit of {limit:,} bytes.")


def _reference(kind: type) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{kind.__name__}"}


def _success(operation: Operation[Any, Any]) -> dict[str, Any]:
    content: dict[str, Any] = {"application/json": {"schema": _reference(operation.result)}}
    return {
        "description": operation.result.__doc__,
        "content": content | _CSV if operation is BATCH else content,
    }


def _request_body(operation: Operation[Any, Any]) -> dict[str, Any]:
    examples = {name: {"summary": name, "value": body} for name, body in operation.examples.items()}
    content: dict[str, Any] = {
        "application/json": {"schema": _reference(operation.request), "examples": examples}
    }
    return {"required": True, "content": content | _CSV if operation is BATCH else content}
