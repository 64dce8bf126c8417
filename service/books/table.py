"""From the bytes of a spreadsheet's export to a header and rows."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import charset_normalizer

from engine.pricing.batch import MOST_REQUESTS
from engine.schema.refusals import LimitExceeded
from engine.schema.spec import spelt
from service.problems import MalformedBody

MOST_COLUMNS = 500
_CLOSES = re.compile(r'"[",;|\s]|"$')
_TITLE_LINES = _LINES_IN_A_ROW = 50
_TEXT_ENCODINGS = ("utf", "cp", "iso", "mac", "shift", "gb", "euc", "big")
_CODE_PAGES = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp1250"]
_OTHER_COLUMNS = {"model", "spot", "rate", "strike", "expiry", "option"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[tuple[int, list[str]]]
    """Each with the line on which it starts, from 1. A row with an unclosed quote has no cells."""
    delimiter: str


def decode(body: bytes, charset: str | None = None) -> str:
    """By the byte-order mark; or as UTF-8, the declared charset, or the likeliest code page."""
    for encoding in filter(None, _encodings(body, charset)):
        try:
            if codecs.lookup(encoding).name.startswith(_TEXT_ENCODINGS):
                return body.decode(encoding).translate(_INVISIBLE).encode().decode()
        except (UnicodeError, LookupError, ValueError):
            continue
    raise MalformedBody("The body is not text.")


def _encodings(body: bytes, charset: str | None) -> Iterator[str | None]:
    yield from (json.detect_encoding(body), charset)
    # Western text seldom has three accented letters in a row; other scripts have little else.
    if words := re.findall(rb"[^\s,;\"]{0,40}[\x80-\xff]{3}[^\s,;\"]{0,40}", body[:20_000])[:200]:
        guess = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
        yield guess.encoding if guess else None
    yield from ("cp1252", "latin-1")


def read_table(text: str) -> Table:
    """The header is the first line with `instrument` and another field; above it is a title."""
    if text.count("\n") > 2 * MOST_REQUESTS or text.count("\r") > 4 * MOST_REQUESTS:
        raise LimitExceeded(f"The book has more than the limit of {MOST_REQUESTS:,} rows.")
    lines = io.StringIO(text, newline="").readlines()
    try:
        for start, line in enumerate(lines[:_TITLE_LINES]):
            for delimiter in ",;\t|":
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if "instrument" in (names := set(map(spelt, header))) and names & _OTHER_COLUMNS:
                    return _rows(header, lines[start + 1 :], start + 2, delimiter)
    except csv.Error as fault:
        raise MalformedBody(f"The body is not CSV: {fault}.") from None
    raise MalformedBody(
        "The body is neither JSON nor CSV with a header that names the column instrument and "
        "its fields."
    )


def _rows(header: list[str], lines: list[str], first_line: int, delimiter: str) -> Table:
    if len(header) > MOST_COLUMNS:
        raise LimitExceeded(f"The book has more than the limit of {MOST_COLUMNS} columns.")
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
        raise LimitExceeded(f"The book has more than the limit of {MOST_REQUESTS:,} rows.")
    return Table([name.strip() for name in header], rows, delimiter)
