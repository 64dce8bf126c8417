"""From the bytes of a spreadsheet's export to a header and rows."""

import codecs
import csv
import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

from greeksmith_engine.pricing.batch import MOST_REQUESTS
from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_engine.schema.spec import Notice
from greeksmith_service.problems import MalformedBody

MOST_COLUMNS = 500
_CLOSES = re.compile(r'"[",;|\s]|"$')
TITLE_LINES = _LINES_IN_A_ROW = 50
_TEXT_ENCODINGS = ("utf", "cp", "iso", "mac", "shift", "gb", "euc", "big")
_ENCODING_ASSUMED = Notice(
    code="encoding_assumed",
    message="The book is not UTF-8, so it was read as Windows-1252, and names may be garbled. "
    "Save it as UTF-8, or give its charset in the Content-Type.",
)
_BLANK = ',;|" \t\r\n'
_FILLED_LINE = re.compile(rf"[^{_BLANK}][^\r\n]*")
_SHEET_LINES = 2**20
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


def find_table(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Return the table under the first line whose cells pass for a header, or None."""
    end = re.compile(r"[^\r\n]*\r?\n?").match(text, len(text.rstrip(_BLANK)))
    text = text[: end.end() if end else None]
    breaks, most = max(text.count("\n"), text.count("\r")), MOST_REQUESTS + TITLE_LINES
    if breaks > 2 * _SHEET_LINES or (
        breaks > most and next(islice(_FILLED_LINE.finditer(text), most, None), None)
    ):
        raise _too_long()
    lines = io.StringIO(text, newline="").readlines()
    try:
        for start, line in enumerate(lines[:TITLE_LINES]):
            for delimiter in ",;\t|":
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if is_header(header):
                    table = _rows(header, lines[start + 1 :], start + 2, delimiter)
                    return replace(table, title=tuple(lines[:start]))
    except csv.Error as fault:
        raise MalformedBody(f"The body is not CSV: {fault}.") from None
    return None


def _rows(header: list[str], lines: list[str], first_line: int, delimiter: str) -> Table:
    if len(header) > MOST_COLUMNS:
        raise LimitExceeded(f"The file has more than the limit of {MOST_COLUMNS} columns.")
    rows, taken = [], 0
    if '"' not in (text := "".join(lines)):  # then a line is a row
        is_padded, taken = bool(re.search(r"[^\S\r\n]", text)), len(lines)
        for number, line in enumerate(lines, first_line):
            cells = line.rstrip("\r\n").split(delimiter)
            if any(cells := [cell.strip() for cell in cells] if is_padded else cells):
                rows.append((number, cells))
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
    if len(rows) > MOST_REQUESTS + 1:  # the last may be one of totals
        raise _too_long()
    return Table([name.strip() for name in header], rows, delimiter)


def _too_long() -> LimitExceeded:
    return LimitExceeded(f"The file has more than the limit of {MOST_REQUESTS:,} lines.")
