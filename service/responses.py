"""Results and refusals as HTTP responses."""

import json
from typing import Any

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from engine.schema.refusals import Problem, Refusal
from service.books.writing import write_csv

CSV = {"text/csv": {"schema": {"type": "string"}}}
PROBLEM_TYPE = "application/problem+json"
_FEW_ENTRIES = 16
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def as_json(result: BaseModel) -> str:
    for name in ("results", "positions", "scenarios"):
        # Entry by entry, or one long call would hold the interpreter and stall the server.
        if len(entries := vars(result).get(name, ())) > _FEW_ENTRIES:
            before, _, after = as_json(result.model_copy(update={name: []})).partition(
                f'"{name}":[]'
            )
            parts = ",".join(entry.model_dump_json(exclude_none=True) for entry in entries)
            return f'{before}"{name}":[{parts}]{after}'
    return result.model_dump_json(exclude_none=True)


def json_response(result: BaseModel, status: int = 200) -> Response:
    return Response(as_json(result), status, media_type="application/json")


def wants_csv(request: Request) -> bool:
    return "text/csv" in request.headers.get("accept", "")


def csv_response(batch: str) -> Response:
    """From JSON. The hook is Python, so other threads get their turns while it is parsed."""
    parsed = json.loads(batch, object_hook=lambda fields: fields)
    return Response(write_csv(parsed), media_type="text/csv")


def problem_response(problem: Problem) -> Response:
    return Response(as_json(problem), problem.status, _HEADERS.get(problem.status), PROBLEM_TYPE)


def documented(*refusals: type[Refusal]) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route's schema."""
    content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    codes: dict[int, list[str]] = {}
    for refusal in refusals:
        codes.setdefault(refusal.status, []).append(f"`{refusal.code}`")
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in codes.items()
    }
