"""Objects that are built before the valuation date is known.

What `European(expiry="3M", ...)` means depends on the request that will hold it. Such an object
keeps its fields as they were written, and the request reads them again with its own date.
"""

from contextvars import ContextVar
from typing import Any

from pydantic import BaseModel

date_lookups: ContextVar[list[bool] | None] = ContextVar("date_lookups", default=None)
"""While a constructor runs, it gains an entry whenever a missing valuation date is looked for."""


def note_missing_date() -> None:
    """Tell the constructor that is running, if any, that its object depends on a valuation date."""
    if (lookups := date_lookups.get()) is not None:
        lookups.append(True)


def mark_undated(spec: BaseModel, written: dict[str, Any]) -> None:
    """Record the fields as they were written. The record survives copying and pickling."""
    record = {name: (spec.__dict__[name], value) for name, value in written.items()}
    object.__setattr__(spec, "__pydantic_private__", record)


def is_undated(value: Any) -> bool:
    """Return whether a value is such an object, or a list that holds one."""
    if type(value) is list or type(value) is tuple:
        return any(getattr(item, "__pydantic_private__", None) for item in value)
    return bool(getattr(value, "__pydantic_private__", None))


def written_fields(spec: BaseModel) -> dict[str, Any]:
    """Return an object's type and the fields that it was given, as written where that is known."""
    given = {*spec.model_fields_set, "type"}
    fields = {name: spec.__dict__[name] for name in type(spec).model_fields if name in given}
    for name, (held, written) in (spec.__pydantic_private__ or {}).items():
        if held is fields[name] or held == fields[name]:  # else `model_copy` has replaced it
            fields[name] = written
    return fields


def unread(value: Any) -> Any:
    """Return an undated object, or a list with some, as plain fields that can be read again."""
    if isinstance(value, BaseModel):
        return written_fields(value)
    return [unread(item) if is_undated(item) else item for item in value]


def snapshot(value: Any) -> Any:
    """Return a copy of a written value, with tuples for its lists and arrays."""
    if isinstance(value, dict):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        return tuple(map(snapshot, value))
    return value
