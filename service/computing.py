"""The HTTP side of the computing routes."""

from typing import Any

from fastapi import APIRouter, Request, Response

from engine.execution.runtime import Runtime
from engine.schema.refusals import InvalidRequest, LimitExceeded, NotApplicable
from service.admission import Abandoned, Admission
from service.bodies import parse_json
from service.operations import OPERATIONS, Operation
from service.problems import BodyTooLarge, Busy, MalformedBody, Timeout
from service.responses import documented, json_response
from service.settings import Settings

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
        openapi_extra={"requestBody": _request_body(operation)},
    )
    async def compute(request: Request) -> Response:
        def work(runtime: Runtime) -> Response:
            return json_response(operation.run(parse_json(body), runtime))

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
    content = {"application/json": {"schema": _reference(operation.result)}}
    return {"description": operation.result.__doc__, "content": content}


def _request_body(operation: Operation[Any, Any]) -> dict[str, Any]:
    examples = {name: {"summary": name, "value": body} for name, body in operation.examples.items()}
    content = {"application/json": {"schema": _reference(operation.request), "examples": examples}}
    return {"required": True, "content": content}
