"""From the bytes of a spreadsheet's export to a header and rows."""

import codecs
import csv
import io
import json
from dataclasses import dataclass

from engine.pricing.batch import MOST_REQUESTS
from engine.schema.refusals import LimitExceeded
from engine.schema.spec import spelt
from service.problems import MalformedBody

MOST_COLUMNS = 500
_TITLE_LINES = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[tuple[int, list[str]]]
    """Each with the line on which it starts, from 1."""
    delimiter: str


def decode(body: bytes, charset: str | None = None) -> str:
    """By the byte-order mark, or as UTF-8, the declared charset or Windows-1252, in that order."""
    for encoding in filter(None, [json.detect_encoding(body), charset, "cp1252", "latin-1"]):
        try:
            if codecs.lookup(encoding).name.startswith(
                ("utf", "cp", "iso", "mac", "shift", "gb", "euc", "big")
            ):
                return body.decode(encoding).translate(_INVISIBLE).encode().decode()
        except (UnicodeError, LookupError, ValueError):
            continue
    raise MalformedBody("The body is not text.")


def read_table(text: str) -> Table:
    """The header is the first line with a cell `instrument`; what stands above it is a title."""
    if text.count("\n") > 2 * MOST_REQUESTS or text.count("\r") > 4 * MOST_REQUESTS:
        raise LimitExceeded(f"The book has more than the limit of {MOST_REQUESTS:,} rows.")
    lines = io.StringIO(text, newline="").readlines()
    try:
        for start, line in enumerate(lines[:_TITLE_LINES]):
            for delimiter in ",;\t|":
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if len(header) > 1 and "instrument" in map(spelt, header):
                    return _rows(header, lines[start + 1 :], start + 2, delimiter)
    except csv.Error as fault:
        raise MalformedBody(f"The body is not CSV: {fault}.") from None
    raise MalformedBody("The body is neither JSON nor CSV with a column named instrument.")


def _rows(header: list[str], lines: list[str], first_line: int, delimiter: str) -> Table:
    while not header[-1].strip():
        header.pop()
    if len(header) > MOST_COLUMNS:
        raise LimitExceeded(f"The book has more than the limit of {MOST_COLUMNS} columns.")
    reader, rows, line = (
        csv.reader(lines, delimiter=delimiter, skipinitialspace=True),
        [],
        first_line,
    )
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]):
            rows.append((line, cells))
        line = first_line + reader.line_num
    if len(rows) > MOST_REQUESTS:
        raise LimitExceeded(f"The book has more than the limit of {MOST_REQUESTS:,} rows.")
    return Table([name.strip() for name in header], rows, delimiter)
