"""From a table to the requests of a batch, and from their results back to its rows."""

import difflib
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from engine.instruments import INSTRUMENTS
from engine.models import MODELS
from engine.pricing.batch import BatchResult
from engine.pricing.method import Method
from engine.schema.choices import type_name
from engine.schema.refusals import InvalidRequest, Problem, Refusal
from engine.schema.spec import Notice, shown, spelt
from service.bodies import parse_json
from service.books.cells import Habits
from service.books.table import Table
from service.problems import MalformedBody

_DEFAULT_MODEL = "black_scholes"
_OF_THE_REQUEST = ("greeks", "valuation_date", "day_count", "confidence")
_OF_THE_METHOD = [name for name in Method.model_fields if name != "type"]
_LISTS = {
    "past_fixings",
    "weights",
    "initial_levels",
    "spots",
    "volatilities",
    "dividend_yields",
    "variance_reduction",
}
_SHORT_FORMS = {
    ("option", "c"): "call",
    ("option", "p"): "put",
    ("knocked", "yes"): "true",
    ("knocked", "no"): "false",
}
_FIELDS = {
    part: {type_name(kind): set(kind.model_fields) - {"type"} for kind in kinds}
    for part, kinds in (("instrument", INSTRUMENTS), ("model", MODELS))
}


@dataclass(frozen=True)
class _Row:
    line: int
    id: str | None
    columns: dict[str, str]


class CsvBook:
    """A column is a field if an instrument or model in the file has it; the rest are the user's."""

    def __init__(self, table: Table) -> None:
        names = [spelt(name) for name in table.header]
        if repeated := [name for n, name in enumerate(names) if name and name in names[:n]]:
            raise MalformedBody(f"The column {shown(repeated[0])} appears twice.")
        rows = [dict(zip(names, cells, strict=False)) for _, cells in table.rows]
        self._places = _places(rows)
        self._own = {
            name: title or f"column {n + 1}"
            for n, (name, title) in enumerate(zip(names, table.header, strict=True))
            if name not in self._places
            and name != "id"
            and (title or any(row.get(name) for row in rows))
        }
        cells = (cell for row in rows for name, cell in row.items() if name in self._places)
        self._habits = Habits(cells, table.delimiter)
        self._value = functools.lru_cache(maxsize=4096)(self._read)
        self.requests: list[dict[str, Any] | Problem] = []
        self._rows = []
        for (line, cells_given), row in zip(table.rows, rows, strict=True):
            own = {title: row.get(name, "") for name, title in self._own.items()}
            self._rows.append(_Row(line, row.get("id") or None, own))
            self.requests.append(self._request(row, extra=any(cells_given[len(names) :])))

    def _request(self, row: Mapping[str, str], *, extra: bool) -> dict[str, Any] | Problem:
        if extra:
            message = (
                "has more cells than the header; put quotes around a cell that holds the separator"
            )
            return InvalidRequest(f"The row {message}.").problem
        request: dict[str, Any] = {"instrument": {}, "model": {"type": _DEFAULT_MODEL}}
        for name, cell in row.items():
            if cell and (place := self._places.get(name)):
                part, field = place
                try:
                    (request.setdefault(part, {}) if part else request)[field] = self._value(
                        name, cell
                    )
                except (ValueError, Refusal) as fault:
                    return InvalidRequest.at(f"{part}.{field}".strip("."), str(fault)).problem
        return request

    def _read(self, name: str, cell: str) -> Any:
        if cell[0] in "[{":
            return parse_json(cell.encode())
        if name == "greeks":
            return re.findall(r"[^\s,;|\[]+(?:\[[^]]*\])?", cell)
        items = [self._habits.read(item.strip()) for item in re.split("[;|]", cell) if item.strip()]
        if len(items) == 1 and name not in _LISTS:
            return _SHORT_FORMS.get((name, cell.lower()), items[0])
        return items

    def answered(self, result: BatchResult) -> BatchResult:
        """With each row's id, line and own columns."""
        entries = []
        for row, entry in zip(self._rows, result.results, strict=True):
            more: dict[str, Any] = {"id": row.id, "line": row.line, "columns": row.columns or None}
            if problem := entry.problem:
                more["problem"] = problem.model_copy(
                    update={"detail": f"line {row.line}: {problem.detail}"}
                )
            entries.append(entry.model_copy(update=more))
        return result.model_copy(update={"results": entries, "warnings": self._notices()})

    def _notices(self) -> list[Notice]:
        if not self._own:
            return []
        message = (
            f"These columns are carried through and not used: {', '.join(self._own.values())}."
        )
        for name, title in self._own.items():
            for near in difflib.get_close_matches(name[:60], self._places, 1, 0.75):
                message += f" Was {title} meant to be {near}?"
        return [Notice(code="unknown_columns", message=message)]


def _places(rows: list[dict[str, str]]) -> dict[str, tuple[str, str]]:
    """For each column that the file's trades can have, the part and field of a request."""
    places = {name: ("", name) for name in _OF_THE_REQUEST}
    places |= {name: ("method", name) for name in _OF_THE_METHOD}
    places |= {part: (part, "type") for part in ("instrument", "model", "method")}
    for part, fields in _FIELDS.items():
        kinds = {row.get(part) or _DEFAULT_MODEL for row in rows}
        for kind in map(spelt, kinds):
            places |= {name: (part, name) for name in fields.get(kind, ())}
    return places
