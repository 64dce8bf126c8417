"""The HTTP side of jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from greeksmith_engine.schema.refusals import Refusal
from greeksmith_service.core.operations import BATCH
from greeksmith_service.http.middleware import OWNER
from greeksmith_service.http.responses import (
    TABLES,
    batch_columns,
    documented,
    table_response,
    wanted_table,
)
from greeksmith_service.jobs.job import Job, job_json
from greeksmith_service.jobs.runner import Runner
from greeksmith_service.jobs.store import Record
from greeksmith_service.problems import Busy, NotFound
from greeksmith_service.scheduling.admission import Admission

_EVENT_SECONDS, _HEARTBEAT_SECONDS = 0.1, 10
_EVENTS = "text/event-stream"
_REFUSALS = documented(NotFound, Busy)
# Read from the request: FastAPI would document a validation error that cannot happen.
_ID: dict[str, Any] = {
    "parameters": [{"name": "id", "in": "path", "required": True, "schema": {"type": "string"}}]
}


def accepted(record: Record) -> Response:
    """Return the 202 response for a new job, with its address in `Location`."""
    headers = {"Location": f"/v1/jobs/{record.id}", "Preference-Applied": "respond-async"}
    return Response(job_json(record), 202, headers, "application/json")


def routes(runner: Runner, admission: Admission) -> APIRouter:
    """Return a router that reads, cancels and follows jobs."""
    router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=_REFUSALS)

    @router.get(
        "/{id}",
        summary="A job's state, and its result",
        response_model=Job,
        responses={200: {"content": TABLES}},
        openapi_extra=_ID,
    )
    def get_job(request: Request) -> Response:
        """A batch that is done comes as CSV or a workbook, if `Accept` names one."""
        record, estimates = runner.find(*_id_and_owner(request))
        if (
            (kind := wanted_table(request))
            and record.path == BATCH.path
            and record.status == "done"
        ):
            return table_response(batch_columns(record.outcome or ""), kind)
        return Response(job_json(record, estimates), media_type="application/json")

    @router.delete("/{id}", summary="Cancel a job", response_model=Job, openapi_extra=_ID)
    def cancel_job(request: Request) -> Response:
        """A job that has ended stays as it is."""
        return Response(
            job_json(runner.cancel(*_id_and_owner(request))), media_type="application/json"
        )

    @router.get(
        "/{id}/events",
        summary="Follow a job",
        response_class=Response,
        responses={200: {"content": {_EVENTS: {"schema": {"type": "string"}}}}},
        openapi_extra=_ID,
    )
    def follow_job(request: Request) -> Response:
        """Server-sent events, each a `Job`, until one with a final status."""
        runner.find(*_id_and_owner(request))
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return StreamingResponse(events(*_id_and_owner(request)), 200, headers, _EVENTS)

    async def events(name: str, owner: str) -> AsyncIterator[str]:
        last, last_sent = "", time.monotonic()
        while not admission.is_draining:
            try:
                record, estimates = await run_in_threadpool(runner.find, name, owner)
            except Refusal:
                return
            if (text := job_json(record, estimates)) != last:
                last, last_sent = text, time.monotonic()
                yield f"data: {text}\n\n"
            elif time.monotonic() > last_sent + _HEARTBEAT_SECONDS:
                last_sent = time.monotonic()
                yield ":\n\n"
            if record.finished is not None:
                return
            await asyncio.sleep(_EVENT_SECONDS)

    return router


def _id_and_owner(request: Request) -> tuple[str, str]:
    return request.path_params["id"], request.scope[OWNER]
