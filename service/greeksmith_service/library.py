"""The operations as plain functions, for use in the caller's own process."""

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from greeksmith_engine.chains.request import SurfaceRequest, SurfaceResult
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.chains.parameters import request_fields
from greeksmith_service.core import operations
from greeksmith_service.core.chain_files import read_chain
from greeksmith_service.core.operations import Answer, Operation, Request
from greeksmith_service.settings import Settings


@functools.cache
def shared_runtime() -> Runtime:
    """Return the runtime that all calls in this process share."""
    return Settings().runtime()


def _in_process(
    operation: Operation[Request, Answer],
) -> Callable[[Request | Mapping[str, Any]], Answer]:
    def function(request: Request | Mapping[str, Any]) -> Answer:
        return operation.run(request, shared_runtime())

    function.__name__ = function.__qualname__ = operation.name
    function.__doc__ = (
        f"{operation.summary}, as POST {operation.path} gives it.\n\n"
        f"Takes a {operation.request.__name__} or a dict of its fields. Raises Refusal."
    )
    return function


def surface(
    chain: SurfaceRequest | Mapping[str, Any] | str | os.PathLike[str] | bytes, /, **fields: Any
) -> SurfaceResult:
    """A smile model from an option chain, as POST /v1/surface gives it.

    Takes a SurfaceRequest, a dict of its fields, or a chain's file by its path or as bytes.
    `fields`, such as `rate`, override the chain's own. Raises Refusal.
    """
    given = request_fields(fields.items())
    if isinstance(chain, str | os.PathLike):
        chain = Path(chain).read_bytes()
    return read_chain(chain, given)(shared_runtime())


price = _in_process(operations.PRICE)
compare = _in_process(operations.COMPARE)
batch = _in_process(operations.BATCH)
portfolio = _in_process(operations.PORTFOLIO)
scenarios = _in_process(operations.SCENARIOS)
hedge = _in_process(operations.HEDGE)
implied_volatility = _in_process(operations.IMPLIED_VOLATILITY)
calibrate = _in_process(operations.CALIBRATE)
var = _in_process(operations.VAR)
credit = _in_process(operations.CREDIT)
tail = _in_process(operations.TAIL)
ruin = _in_process(operations.RUIN)
exposure = _in_process(operations.EXPOSURE)
