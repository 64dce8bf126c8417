"""Results and refusals as HTTP responses."""

import json
from typing import Any

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response

from greeksmith_engine.schema.refusals import Problem, Refusal
from greeksmith_service.books.writing import write_csv
from greeksmith_service.json_io import as_json

CSV = {"text/csv": {"schema": {"type": "string"}}}
PROBLEM_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def json_response(result: BaseModel, status: int = 200) -> Response:
    """Return a result as a JSON response."""
    return Response(as_json(result), status, media_type="application/json")


def wants_csv(request: Request) -> bool:
    """Return whether the request's Accept header names CSV."""
    return "text/csv" in request.headers.get("accept", "")


def csv_response(batch: str) -> Response:
    """Return a CSV response from a batch's JSON.

    The hook is Python, so that other threads can run while the JSON is parsed.
    """
    parsed = json.loads(batch, object_hook=lambda fields: fields)
    return Response(write_csv(parsed), media_type="text/csv")


def problem_response(problem: Problem) -> Response:
    """Return an RFC 9457 response with the problem's status."""
    return Response(as_json(problem), problem.status, _HEADERS.get(problem.status), PROBLEM_TYPE)


def documented(*refusals: type[Refusal]) -> dict[int | str, dict[str, Any]]:
    """Return the `responses` of a route's schema for these refusals, by status."""
    content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    codes: dict[int, list[str]] = {}
    for refusal in refusals:
        codes.setdefault(refusal.status, []).append(f"`{refusal.code}`")
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in codes.items()
    }
