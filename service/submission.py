"""A request as it arrived, and the way from there to its answer."""

import re
from dataclasses import dataclass
from typing import Any

from engine.execution.runtime import Runtime
from engine.schema.spec import Result
from service.bodies import parse_json
from service.books.reading import CsvBook
from service.books.table import decode, read_table
from service.operations import BATCH, OPERATIONS
from service.sniffing import looks_like_json

_BY_PATH = {operation.path: operation for operation in OPERATIONS}
_CHARSET = re.compile(r"charset=\"?([\w-]{1,40})", re.IGNORECASE)


@dataclass(frozen=True)
class Submission:
    path: str
    body: bytes
    content_type: str = ""
    valuation_date: str | None = None
    """With `day_count`, the default for the rows of a CSV book."""
    day_count: str | None = None

    def answer(self, runtime: Runtime) -> Result:
        is_csv = "csv" in self.content_type or not looks_like_json(self.body)
        if self.path != BATCH.path or not is_csv:
            result: Result = _BY_PATH[self.path].run(parse_json(self.body), runtime)
            return result
        charset = _CHARSET.search(self.content_type)
        text, notices = decode(self.body, charset and charset[1])
        book = CsvBook(read_table(text))
        dates: dict[str, Any] = {"valuation_date": self.valuation_date, "day_count": self.day_count}
        return book.answered(BATCH.run({"requests": book.requests, **dates}, runtime), notices)
