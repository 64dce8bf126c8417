"""A request as it arrived, and the way from there to its answer."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods.results import Answer
from greeksmith_engine.pricing.price import instant_result
from greeksmith_engine.schema.intake import Intake
from greeksmith_service.books.reading import CsvBook
from greeksmith_service.books.sniffing import looks_like_json
from greeksmith_service.books.table import decode, read_table
from greeksmith_service.chains.parameters import request_fields
from greeksmith_service.core.chain_files import read_chain
from greeksmith_service.core.operations import BATCH, OPERATIONS, PRICE, SURFACE, with_intake
from greeksmith_service.json_io import parse_json

Computation: TypeAlias = Callable[[Runtime], Answer]

_BY_PATH = {operation.path: operation for operation in OPERATIONS}
_CHARSET = re.compile(r"charset=\"?([\w-]{1,40})", re.IGNORECASE)
_TINY_BYTES = 1024


@dataclass(frozen=True)
class Submission:
    """A request's path, raw body and CSV options, as a job stores them."""

    path: str
    body: bytes
    content_type: str = ""
    valuation_date: str | None = None
    """With `day_count`, the default for the rows of a CSV book."""
    day_count: str | None = None
    query: str = ""
    """For a chain, the fields that override its file's, as in a URL."""

    def read(self) -> Computation:
        """Parse and validate the body, and return the function that computes its result."""
        is_csv = "csv" in self.content_type or not looks_like_json(self.body)
        charset = found[1] if (found := _CHARSET.search(self.content_type)) else None
        if self.path == SURFACE.path:
            return read_chain(self.body, request_fields(parse_qsl(self.query)), charset)
        if self.path != BATCH.path or not is_csv:
            operation = _BY_PATH[self.path]
            return functools.partial(operation.run, operation.read(parse_json(self.body)))
        text, notices = decode(self.body, charset)
        book = CsvBook(read_table(text))
        dates: dict[str, Any] = {"valuation_date": self.valuation_date, "day_count": self.day_count}
        request = BATCH.read({"requests": book.requests, **dates})
        return lambda runtime: book.answered(BATCH.run(request, runtime), notices)

    def answer(self, runtime: Runtime) -> Answer:
        """Return the result, or raise a `Refusal`."""
        return self.read()(runtime)

    def instant_answer(self) -> Answer | None:
        """Return the result of a plain European, or None for any other request.

        Pricing one takes less time than handing it to a thread.
        """
        tiny = self.path == PRICE.path and len(self.body) <= _TINY_BYTES
        if tiny and b"european" in self.body.lower():
            intake = Intake(lists_dates=True)
            result = instant_result(intake.value(PRICE.read(parse_json(self.body))))
            return result and with_intake(result, intake)
        return None
