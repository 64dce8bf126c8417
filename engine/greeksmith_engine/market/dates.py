"""Times in years, and ISO dates turned into them while a request is read."""

import re
from contextvars import ContextVar
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ModelWrapValidatorHandler,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from greeksmith_engine.schema.numbers import number
from greeksmith_engine.schema.spec import Spec, reject, shown, spelt

LONGEST_YEARS = 100.0
SAME_TIME = 1e-12  # in years; times closer than this differ only by rounding

DayCount = Annotated[
    Literal["act/365", "act/360", "30/360"],
    BeforeValidator(lambda text: "".join(text.lower().split()) if isinstance(text, str) else text),
]
_DAY_COUNT: TypeAdapter[str] = TypeAdapter(DayCount)
_ISO_DATE = re.compile(r"\s*(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?\s*")
_calendar: ContextVar[tuple[date | None, str]] = ContextVar("calendar", default=(None, "act/365"))


def year_fraction(start: date, end: date, day_count: str) -> float:
    """Return the years from `start` to `end` under act/365, act/360 or 30/360 (bond basis)."""
    if day_count != "30/360":
        return (end - start).days / (360 if day_count == "act/360" else 365)
    first = min(start.day, 30)
    last = 30 if end.day == 31 and first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _date(value: Any) -> date | None:
    """The date that a value spells, if it is written as one."""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    match = _ISO_DATE.fullmatch(value) if isinstance(value, str) else None
    try:
        return date.fromisoformat(match[1]) if match else None
    except ValueError:
        raise ValueError(f"{shown(value)} is not a day of the calendar") from None


def _required_date(value: Any) -> date:
    day = _date(value)
    if day is None:
        raise ValueError(f"must be an ISO date such as 2027-03-19, not {shown(value)}")
    return day


def _years(value: Any) -> float:
    day = None if type(value) is float else _date(value)
    today, day_count = _calendar.get()
    if day is None:
        try:
            years = number(value)
        except ValueError:
            raise ValueError(
                f"must be a number of years or an ISO date such as 2027-03-19, not {shown(value)}"
            ) from None
    elif today is None:
        raise ValueError("a date needs a valuation_date on the request; or give years as a number")
    elif day < today:
        raise ValueError(f"{day} is before the valuation date, {today}")
    else:
        years = year_fraction(today, day, day_count)
    if not 0 <= years <= LONGEST_YEARS:
        raise ValueError(f"must be between 0 and {LONGEST_YEARS:g} years from now, not {years:g}")
    return years if years > SAME_TIME else 0.0


Time = Annotated[
    float,
    BeforeValidator(_years),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "minimum": 0, "maximum": LONGEST_YEARS},
                {"type": "string", "format": "date"},
            ]
        }
    ),
]


class Dated(Spec):
    """A request whose times may be written as dates."""

    valuation_date: Annotated[date, BeforeValidator(_required_date)] | None = None
    """Today, as an ISO date. With it, any time in the request may be an ISO date too."""
    day_count: DayCount = "act/365"
    """How dates become years. `30/360` is the bond basis."""

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_calendar(cls, data: Any, read: ModelWrapValidatorHandler[Self]) -> Self:
        fields = {spelt(key): item for key, item in data.items()} if isinstance(data, dict) else {}
        given_date, given_day_count = fields.get("valuation_date"), fields.get("day_count")
        if given_date is None and given_day_count is None:
            return read(data)
        today, day_count = _calendar.get()  # of the batch that holds this request, if any
        try:
            day_count = _DAY_COUNT.validate_python(given_day_count or day_count)
        except ValidationError:
            reject("day_count", "must be act/365, act/360 or 30/360")
        try:
            today = today if given_date is None else _required_date(given_date)
        except ValueError as fault:
            reject("valuation_date", str(fault))
        token = _calendar.set((today, day_count))
        try:
            return read(data)
        finally:
            _calendar.reset(token)
