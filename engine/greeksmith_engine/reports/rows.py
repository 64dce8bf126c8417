"""A result of any route as a row per figure."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

Row = dict[str, Any]
Fields = Mapping[str, Any]

NUMBERS = ("value", "std_error", "ci_low", "ci_high", "bias_bound")
FIGURE = ("figure", *NUMBERS, "estimator", "bias")
INDEXES = {"results": "entry", "positions": "position", "scenarios": "scenario"}
"""The lists whose entries answer those of the request, and the column that numbers them."""
_NO_FIGURES = {"method", "run", "warnings", "model", "dates", "skipped", "dropped", "columns"}
_UNNAMED = {"greeks", "parameters", "base", "underlyings"}
_LAST = ("warnings", "problem")


def fields_of(part: Any) -> Fields:
    """Return the fields that are present in an object or a dict."""
    pairs = part.items() if isinstance(part, Mapping) else part
    return {name: value for name, value in pairs if value is not None}


def is_list(value: Any) -> bool:
    """Return whether a value is a sequence other than text."""
    return isinstance(value, Sequence) and not isinstance(value, str)


def _is_object(value: Any) -> bool:
    return isinstance(value, dict | BaseModel)


def _is_estimate(fields: Fields) -> bool:
    return isinstance(fields.get("estimator"), str) and "std_error" in fields


def entry_lists(part: Fields) -> dict[str, Sequence[Any]]:
    """Return the lists of entries, such as trades or dates, by their fields' names."""
    return {
        name: value
        for name, value in part.items()
        if name not in _NO_FIGURES
        and is_list(value)
        and len(value)
        and _is_object(value[0])
        and not _is_estimate(fields_of(value[0]))
    }


def own_figures(part: Fields, *, plain: bool = False) -> Iterator[Row]:
    """Yield the Estimates that are in no list of entries; with `plain`, the plain floats too."""
    lists = entry_lists(part)
    for name, value in part.items():
        if name not in _NO_FIGURES and name not in lists and name != "problem":
            found = _figures(part.get("greek", name) if name == "estimate" else name, value)
            yield from (row for row in found if plain or "estimator" in row)


def _figures(name: str, value: Any) -> Iterator[Row]:
    if isinstance(value, float):
        yield {"figure": name, "value": value}
    elif _is_object(value):
        if _is_estimate(fields := fields_of(value)):
            row = {"figure": name} | {key: fields[key] for key in FIGURE if key in fields}
            yield row | {"bias": " ".join(fields.get("bias", ()))}
            return
        outer, _, last = name.rpartition(".")
        prefix = outer if last in _UNNAMED else name
        for key, item in fields.items():
            yield from _figures(f"{prefix}.{key}" if prefix else key, item)
    elif is_list(value):
        for n, item in enumerate(value):
            yield from _figures(f"{name}[{n}]", item)


def labels(entry: Fields) -> Row:
    """Return an entry's plain fields, such as its id or time, and its warnings and problem."""
    row = {
        name: value
        for name, value in entry.items()
        if isinstance(value, str | float | int) and name != "greek"
    }
    if entry.get("warnings"):
        row["warnings"] = " ".join(fields_of(notice)["code"] for notice in entry["warnings"])
    if "problem" in entry:
        row["problem"] = fields_of(entry["problem"])["detail"]
    return row


def _entry_rows(part: Fields, outer: Row) -> Iterator[Row]:
    for name, entries in entry_lists(part).items():
        for n, entry in enumerate(map(fields_of, entries)):
            own = outer | ({INDEXES[name]: n} if name in INDEXES else {}) | labels(entry)
            for title, cell in entry.get("columns", {}).items():
                taken = title in own or title in (*FIGURE, *_LAST, "id", "time")
                own[f"{title} (yours)" if taken else title] = cell
            yield from [row | own for row in own_figures(entry)] or [own]
            yield from _entry_rows(entry, own)


def columns(result: Any) -> dict[str, list[Any]]:
    """Return a result's figures by column, with None in the cells that do not apply.

    An entry that has no Estimate, such as a refused trade or a fitted expiry, has one row.
    """
    fields = fields_of(result)
    base = {"name": "base"} if "base" in fields else {}
    rows = [base | row for row in own_figures(fields, plain=True)]
    rows += _entry_rows(fields, {})
    found = dict.fromkeys(name for row in rows for name in row)
    first = sorted(
        (name for name in found if name not in (*FIGURE, *_LAST)),
        key=lambda name: name not in INDEXES.values(),
    )
    figure = FIGURE if "figure" in found or not rows else ()
    names = [*first, *figure, *(name for name in _LAST if name in found)]
    return {name: [row.get(name) for row in rows] for name in names}
