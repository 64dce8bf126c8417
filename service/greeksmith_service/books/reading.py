"""From a table to the requests of a batch, and from their results back to its rows."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from greeksmith_engine.instruments import INSTRUMENTS
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.models import MODELS
from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.pricing.batch import BatchResult
from greeksmith_engine.schema.choices import type_name
from greeksmith_engine.schema.meanings import conversion
from greeksmith_engine.schema.refusals import InvalidRequest, Problem, Refusal
from greeksmith_engine.schema.spec import Notice, nearest, shown, spelt
from greeksmith_service.books.cells import NumberFormats, dividend_entries
from greeksmith_service.books.table import Table
from greeksmith_service.json_io import parse_json
from greeksmith_service.problems import MalformedBody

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
    "bounded",
    "payment_dates",
}
_ONE_OR_SEVERAL = {"final_price", "autocall_level"}
_SEPARATOR = re.compile(r"[;|]|,\s|[\d%]\s+(?!\d{3}\b)\d")  # a space may also group thousands
_SCHEDULES = {
    "fixings",
    "monitoring",
    "exercises",
    "observations",
    "payments",
}  # a bare whole number is a count
_SHORT_FORMS = {
    ("option", "c"): "call",
    ("option", "p"): "put",
    **{(flag, word): "true" for flag in ("knocked", "memory") for word in ("yes", "y")},
    **{(flag, word): "false" for flag in ("knocked", "memory") for word in ("no", "n")},
}
_DIVIDENDS = "dividend_schedule"
# Users have columns of their own by the shorter names.
_HEADINGS = {"payment": "payment_date", "dividends": _DIVIDENDS}
# Books may have had columns by these names before they were fields. They stay the user's in a row
# that they do not apply to.
_SHARED_WITH_USERS = {
    "payment_date",
    "final_price",
    "start",
    "current_rate",
    _DIVIDENDS,
    "lower",
    "upper",
    "rebate_paid",
    "paid",
    "pays_if",
    "first_call",
    "coupon_level",
    "memory",
    "missed_coupons",
    "payment_dates",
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
    """The requests in a CSV table.

    A column is a field if an instrument or model in the file has it; the rest are the user's.
    """

    def __init__(self, table: Table) -> None:
        titles = _distinct(table.header)
        names = [spelt(title) for title in titles]
        rows = [dict(zip(names, cells, strict=False)) for _, cells in table.rows]
        self._places = _places(rows)
        given = [spelt(title) for title in table.header]
        if repeated := [name for name in [*self._places, "id"] if given.count(name) > 1]:
            raise MalformedBody(f"The column {shown(repeated[0])} appears twice.")
        self._user_columns = {
            name: title
            for name, title, written in zip(names, titles, table.header, strict=True)
            if name not in self._places
            and name != "id"
            and (written or any(row.get(name) for row in rows))
        }
        single = [
            name for name in names if name in self._places and name not in _LISTS | _SCHEDULES
        ]
        self._formats = NumberFormats((_cells(row, single) for row in rows), table.delimiter)
        self._value = functools.lru_cache(maxsize=4096)(self._read)
        self.requests: list[dict[str, Any] | Problem] = []
        self._rows = []
        shared = {
            name: titles[names.index(name)]
            for name in names
            if name in _SHARED_WITH_USERS & self._places.keys()
        }
        for (line, cells_given), row in zip(table.rows, rows, strict=True):
            user_cells = {title: row.get(name, "") for name, title in self._user_columns.items()}
            for name, title in shared.items():
                if name in row and not _applies(name, row):
                    user_cells[title] = row.pop(name)
            self._rows.append(_Row(line, row.get("id") or None, user_cells))
            self.requests.append(self._request(row, extra=any(cells_given[len(names) :])))

    def _request(self, row: Mapping[str, str], *, extra: bool) -> dict[str, Any] | Problem:
        checkpoint()
        if not row:
            return InvalidRequest("The row opens a quote and does not close it.").problem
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
        if name == _DIVIDENDS:
            return self._formats.read_dividends(cell)
        if name == "greeks":
            joined = re.sub(r"(?i)\b(dual|dividend) +", r"\1_", cell)
            return re.findall(r"[^\s,;|\[]+(?:\[[^]]*\])?", joined)
        if name in _SCHEDULES and (count := re.fullmatch(r"(\w+)(?:[.,]0{1,2})?", cell)):
            return count[1]
        if name in _LISTS | _SCHEDULES or (name in _ONE_OR_SEVERAL and _SEPARATOR.search(cell)):
            return self._formats.read_list(cell)
        return _SHORT_FORMS.get((name, cell.lower())) or self._formats.read(cell)

    def answered(self, result: BatchResult, notices: list[Notice]) -> BatchResult:
        """Return the batch's result with each row's id, line and user columns."""
        entries = []
        for row, entry in zip(self._rows, result.results, strict=True):
            more: dict[str, Any] = {"id": row.id, "line": row.line, "columns": row.columns or None}
            if problem := entry.problem:
                more["problem"] = problem.model_copy(
                    update={"detail": f"line {row.line}: {problem.detail}"}
                )
            entries.append(entry.model_copy(update=more))
        return result.model_copy(update={"results": entries, "warnings": notices + self._notices()})

    def _notices(self) -> list[Notice]:
        if not self._user_columns:
            return []
        titles = ", ".join(self._user_columns.values())
        message = f"These columns are carried through and not used: {titles}."
        for name, title in self._user_columns.items():
            if near := nearest(name, self._places, cutoff=0.75):
                message += f" Was {title} meant to be {near}?{conversion(name, near)}"
        return [Notice(code="unknown_columns", message=message)]


def _cells(row: Mapping[str, str], names: list[str]) -> list[str]:
    """The cells that show how numbers and dates are written, with a list of dividends in parts."""
    cells = [row.get(name, "") for name in names]
    if _DIVIDENDS in names and (listed := row.get(_DIVIDENDS)) and listed[0] != "[":
        cells += [part for entry in dividend_entries(listed) for part in entry]
    return cells


def _distinct(header: list[str]) -> list[str]:
    """Titles, with the column's number in any that is empty or repeats an earlier one."""
    names = [spelt(title) for title in header]
    return [
        title if title and names[n] not in names[:n] else f"{title} column {n + 1}".strip()
        for n, title in enumerate(header)
    ]


def _places(rows: list[dict[str, str]]) -> dict[str, tuple[str, str]]:
    """For each column that the file's trades can have, the part and field of a request."""
    places = {name: ("", name) for name in _OF_THE_REQUEST}
    places |= {name: ("method", name) for name in _OF_THE_METHOD}
    places |= {part: (part, "type") for part in ("instrument", "model", "method")}
    for part, fields in _FIELDS.items():
        kinds = {row.get(part) or _DEFAULT_MODEL for row in rows}
        for kind in map(spelt, kinds):
            places |= {_HEADINGS.get(name, name): (part, name) for name in fields.get(kind, ())}
    return places


def _applies(name: str, row: Mapping[str, str]) -> bool:
    """Whether a column is a field of the row's trade. A final price needs a later payment."""
    fields = [
        *_FIELDS["instrument"].get(spelt(row.get("instrument", "")), ()),
        *_FIELDS["model"].get(spelt(row.get("model") or _DEFAULT_MODEL), ()),
    ]
    is_field = name in {_HEADINGS.get(field, field) for field in fields}
    return is_field and (name != "final_price" or bool(row.get("payment_date")))
