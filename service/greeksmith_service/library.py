"""The operations as plain functions, for use in the caller's own process."""

import functools
import os
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from greeksmith_engine.chains.request import SurfaceRequest, SurfaceResult
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.chains.parameters import request_fields
from greeksmith_service.core import operations
from greeksmith_service.core.chain_files import read_chain
from greeksmith_service.core.operations import Answer, Operation, Request
from greeksmith_service.settings import Settings

Table = TypeVar("Table")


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


def price_table(
    table: Table, /, *, valuation_date: date | str | None = None, day_count: str | None = None
) -> Table:
    """Return a table of the same kind, with the price and Greeks of each row's trade.

    `table` is a pandas or Polars frame, or a dict of arrays and scalars, with the columns of a CSV
    book. Each row is priced by `best`. One that is refused has its reason in `problem`.

    >>> import greeksmith
    >>> book = {"option": "call", "strike": [90, 100], "expiry": 1, "spot": 100}
    >>> greeksmith.price_table(book | {"volatility": 0.2, "rate": 0.05})["price"].round(3)
    array([16.699, 10.451])
    """
    from greeksmith_service.core.tables import priced_table  # only it needs narwhals

    priced: Table = priced_table(table, valuation_date, day_count, shared_runtime())
    return priced
