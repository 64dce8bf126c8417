"""Pricing a data frame."""

from typing import Any

from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.books.frames import Frame
from greeksmith_service.books.reading import Book
from greeksmith_service.books.valuing import ValuedBook
from greeksmith_service.core.operations import BATCH
from greeksmith_service.core.submission import book_defaults


def priced_table(table: Any, valuation_date: Any, day_count: str | None, runtime: Runtime) -> Any:
    """Return a table of the same kind, with each row's figures by `best` or its own method."""
    frame, defaults = Frame(table), book_defaults(valuation_date, day_count, "best")
    return frame.like(ValuedBook(Book(frame.sheet), defaults, BATCH.run, runtime, []).columns())
