"""Day count conventions (ISDA Definitions, 2006)."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

_DAY = timedelta(days=1)
_SPELLINGS = {
    "act/365": r"(act|actual|a)/?365(f|fixed)?",
    "act/360": r"(act|actual|a)/?360",
    "30/360": r"30/?360(bond|bondbasis|isda)?|bondbasis",
    "30e/360": r"30e/?360(eurobond|eurobondbasis)?|eurobond(basis)?",
    "act/act": r"(act|actual|a)/?(act|actual|a)(isda)?",
}


def day_count_named(text: Any) -> str:
    """Return our name for a day count in any of its usual spellings, or raise `ValueError`."""
    plain = re.sub(r"[\s()_-]", "", text.lower()) if isinstance(text, str) else ""
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, plain):
            return name
    raise ValueError("must be act/365, act/360, 30/360 (bond basis), 30e/360 or act/act (ISDA)")


DayCount = Annotated[
    Literal["act/365", "act/360", "30/360", "30e/360", "act/act"], BeforeValidator(day_count_named)
]


def year_fraction(start: datetime, end: datetime, day_count: str) -> float:
    """Return the years from `start` to a later `end`. The actual counts include parts of a day."""
    if day_count in ("act/365", "act/360"):
        return (end - start) / _DAY / int(day_count[-3:])
    end = end.astimezone(start.tzinfo) if start.tzinfo else end
    if day_count == "act/act":
        return end.year - start.year + _share_of_year(end) - _share_of_year(start)
    first = min(start.day, 30)
    last = 30 if end.day == 31 and (first == 30 or day_count == "30e/360") else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _share_of_year(moment: datetime) -> float:
    first = datetime(moment.year, 1, 1, tzinfo=moment.tzinfo)
    return (moment - first) / (first.replace(year=moment.year + 1) - first)
