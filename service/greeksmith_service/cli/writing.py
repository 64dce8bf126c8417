"""A result as a file, in the format that its extension names."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from greeksmith_engine.reports.rendering import as_html, as_text
from greeksmith_engine.reports.rows import columns
from greeksmith_service.cli.failure import Failure

Result = dict[str, Any]


def _json(result: Result, _is_batch: bool) -> bytes:
    return (json.dumps(result, indent=2) + "\n").encode()


def _csv(result: Result, is_batch: bool) -> bytes:
    from greeksmith_service.books.writing import as_text, write_csv

    if is_batch:
        text = write_csv(result)
    else:
        table, out = columns(result), io.StringIO()
        rows = (table, *zip(*table.values(), strict=True))
        csv.writer(out).writerows([as_text(c) if type(c) is str else c for c in r] for r in rows)
        text = out.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 in the system's code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(result: Result, is_batch: bool) -> bytes:
    from greeksmith_service.books.workbooks import write_workbook
    from greeksmith_service.books.writing import result_columns

    return write_workbook(result_columns(result) if is_batch else columns(result))


def _html(result: Result, _is_batch: bool) -> bytes:
    head = '<!doctype html><meta charset="utf-8"><title>Greeksmith</title>'
    return f"{head}{as_html(result, None)}\n".encode()


def _text(result: Result, _is_batch: bool) -> bytes:
    return f"{as_text(result, None)}\n".encode()


_FORMATS: dict[str, Callable[[Result, bool], bytes]] = {
    ".json": _json,
    ".csv": _csv,
    ".xlsx": _workbook,
    ".html": _html,
    ".txt": _text,
}


def check_output(file: str, source: str) -> None:
    """Refuse, before any work is done, a file that the result cannot or should not go to."""
    path = Path(file)
    if path.suffix.lower() not in _FORMATS:
        raise Failure(f"cannot write {file}: its name must end in one of {', '.join(_FORMATS)}")
    try:
        if not path.parent.is_dir():
            raise Failure(f"cannot write {file}: there is no folder {path.parent}")
        if source != "-" and path.exists() and path.samefile(source):
            raise Failure(f"cannot write {file}: it is the input file")
    except OSError as fault:
        raise Failure(f"cannot write {file}: {fault.strerror}") from None


def write_result(file: str, result: Result, *, is_batch: bool) -> None:
    """Write a result. A batch has a row per trade in a sheet, and any other a row per figure."""
    contents = _FORMATS[Path(file).suffix.lower()](result, is_batch)
    try:
        Path(file).write_bytes(contents)
    except OSError as fault:
        raise Failure(f"cannot write {file}: {fault.strerror}") from None
