"""From the bytes of a spreadsheet's export to a header and rows."""

import codecs
import csv
import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from greeksmith_engine.pricing.batch import MOST_REQUESTS
from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_engine.schema.spec import Notice, spelt
from greeksmith_service.problems import MalformedBody

MOST_COLUMNS = 500
_CLOSES = re.compile(r'"[",;|\s]|"$')
_TITLE_LINES = _LINES_IN_A_ROW = 50
_TEXT_ENCODINGS = ("utf", "cp", "iso", "mac", "shift", "gb", "euc", "big")
_ENCODING_ASSUMED = Notice(
    code="encoding_assumed",
    message="The book is not UTF-8, so it was read as Windows-1252, and names may be garbled. "
    "Save it as UTF-8, or give its charset in the Content-Type.",
)
_OTHER_COLUMNS = {"model", "spot", "rate", "strike", "expiry", "option"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


@dataclass(frozen=True)
class Table:
    """A CSV file's header and rows, as text."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    """Each with the line on which it starts, from 1. A row with an unclosed quote has no cells."""
    delimiter: str
    title: tuple[str, ...] = ()
    """The lines above the header."""


def decode(body: bytes, charset: str | None = None) -> tuple[str, list[Notice]]:
    """Return a file's text, and a warning if its encoding had to be assumed.

    It goes by the byte-order mark; or tries UTF-8, the declared charset and Windows-1252 in turn.
    """
    for encoding in filter(None, [json.detect_encoding(body), charset]):
        try:
            if codecs.lookup(encoding).name.startswith(_TEXT_ENCODINGS):
                return body.decode(encoding).translate(_INVISIBLE).encode().decode(), []
        except (UnicodeError, LookupError, ValueError):
            continue
    # Western text seldom has accented letters side by side; other scripts have little else.
    doubtful = re.search(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]", body)
    text = body.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace").translate(_INVISIBLE)
    return text, [_ENCODING_ASSUMED] if doubtful else []


def read_table(text: str) -> Table:
    """Return the header and rows of a book's CSV text.

    The header is the first line with `instrument` and another field; above it is a title.
    """
    if (table := find_table(text, _heads_a_book)) is None:
        raise MalformedBody(
            "The body is neither JSON nor CSV with a header that names the column instrument and "
            "its fields."
        )
    return table


def find_table(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Return the table under the first line whose cells pass for a header, or None."""
    breaks = text.count("\n") or text.count("\r")
    if breaks > MOST_REQUESTS + 1 or text.count("\r") > 4 * MOST_REQUESTS:
        raise _too_long()
    lines = io.StringIO(text, newline="").readlines()
    try:
        for start, line in enumerate(lines[:_TITLE_LINES]):
            for delimiter in ",;\t|":
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if is_header(header):
                    table = _rows(header, lines[start + 1 :], start + 2, delimiter)
                    return replace(table, title=tuple(lines[:start]))
    except csv.Error as fault:
        raise MalformedBody(f"The body is not CSV: {fault}.") from None
    return None


def _heads_a_book(header: list[str]) -> bool:
    return "instrument" in (names := set(map(spelt, header))) and bool(names & _OTHER_COLUMNS)


def _rows(header: list[str], lines: list[str], first_line: int, delimiter: str) -> Table:
    if len(header) > MOST_COLUMNS:
        raise LimitExceeded(f"The file has more than the limit of {MOST_COLUMNS} columns.")
    rows, taken = [], 0
    while taken < len(lines):
        reader = csv.reader(
            lines[taken : taken + _LINES_IN_A_ROW], delimiter=delimiter, skipinitialspace=True
        )
        cells, used = next(reader, []), reader.line_num
        # An unclosed quote swallows the line's end, and then whole rows.
        swallowed = [cell for cell in cells if "\n" in cell or "\r" in cell]
        unpaired = swallowed and "".join(lines[taken : taken + used]).count('"') % 2
        # Or the quote that opens a later row's first cell seems to close it.
        joined = swallowed and any(
            line.startswith('"') and not _CLOSES.match(line)
            for line in lines[taken + 1 : taken + used]
        )
        if (
            unpaired
            or joined
            or any(cell.count(delimiter) >= len(header) - 2 for cell in swallowed)
        ):
            rows.append((first_line + taken, list[str]()))
            used = 1
        elif any(cells := [cell.strip() for cell in cells]):
            rows.append((first_line + taken, cells))
        taken += max(used, 1)
    if len(rows) > MOST_REQUESTS:
        raise _too_long()
    return Table([name.strip() for name in header], rows, delimiter)


def _too_long() -> LimitExceeded:
    return LimitExceeded(f"The file has more than the limit of {MOST_REQUESTS:,} lines.")
