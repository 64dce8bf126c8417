"""Lengths of time such as 10D, 2W, 3M and 1Y."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

_TENOR = re.compile(r"\s*(\d{1,6})\s*([DWMY])\s*", re.IGNORECASE | re.ASCII)
TENOR_PATTERN = "^[0-9]+[DWMYdwmy]$"


@dataclass(frozen=True)
class Tenor:
    """A whole number of days, or of months."""

    days: int = 0
    months: int = 0

    @classmethod
    def of(cls, value: Any) -> "Tenor | None":
        """Return the tenor that a value spells, or None if it is not written as one."""
        if not (parts := isinstance(value, str) and _TENOR.fullmatch(value)):
            return None
        count, unit = int(parts[1]), parts[2].upper()
        if unit in "DW":
            return cls(days=count * (7 if unit == "W" else 1))
        return cls(months=count * (12 if unit == "Y" else 1))

    def years(self, times: int = 1) -> float:
        """Return so many `times` its length in years, without a calendar: n/365 or n/12."""
        return times * self.months / 12 if self.months else times * self.days / 365

    def after(self, start: datetime, times: int = 1) -> datetime:
        """Return the unadjusted date so many `times` its length later.

        A day that the month lacks becomes its last: 31 January + 1M is the end of February.
        """
        if not self.months:
            return start + timedelta(days=times * self.days)
        from dateutil.relativedelta import relativedelta  # most requests have no dates

        return start + relativedelta(months=times * self.months)
