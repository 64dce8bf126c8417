"""Numbers and dates in a file whose habits have to be inferred from the file itself."""

import re
from collections.abc import Iterable
from datetime import date

from engine.schema.spec import shown

_GROUPING = re.compile(r"[\s'’$€£¥]")
_NUMBER = re.compile(r"([-+−]?)([\d.,]+)((?:[eE][-+]?\d+)?%?)")
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MIDNIGHT = r"(?:[T ]+(?:0?0:00(?::00)?(?:\.0+)?Z?|12:00(?::00)? ?AM))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_MIDNIGHT}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_MIDNIGHT}")
_DAY_MONTH = re.compile(
    r"(?P<day>\d\d?)[-/. ]*(?P<month>[A-Za-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)"
)
_MONTH_DAY = re.compile(
    r"(?P<month>[A-Za-z]{3,9})[-/. ]*(?P<day>\d\d?)[-/., ]+(?P<year>\d{4}|\d\d)"
)


class Habits:
    """The decimal mark and the order of day and month, where the file's cells settle them."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        marks, orders = set(), set()
        for cell in set(cells):
            if numeric := _YEAR_LAST.fullmatch(cell):
                orders.add(_day_first(numeric))
            elif parts := _NUMBER.fullmatch(_GROUPING.sub("", cell)):
                marks.add(None if _YEAR_FIRST.fullmatch(cell) else _decimal_mark(parts[2]))
        marks, orders = marks - {None}, orders - {None}
        usual = "." if not marks and delimiter == "," else None
        self._mark = marks.pop() if len(marks) == 1 else usual
        self._day_first = orders.pop() if len(orders) == 1 else None

    def read(self, cell: str) -> str:
        """A number or date as JSON would have it, or else the cell as it is.

        Raises `ValueError` if it could mean two things.
        """
        if day := self._date(cell):
            return day.isoformat()
        text = _GROUPING.sub("", cell)
        parts = _NUMBER.fullmatch(f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text)
        if parts is None:
            return cell
        sign, digits, suffix = parts.groups()
        mark = _decimal_mark(digits) or self._mark
        if mark is None and not digits.isdecimal():
            raise ValueError(
                f"{shown(cell)} is ambiguous: nothing in the file says whether its mark is a "
                "decimal one or separates thousands; leave the separator out or add a digit"
            )
        whole, _, fraction = digits.partition(mark or ".")
        other = "." if mark == "," else ","
        if other in fraction or (other in whole and not _GROUPED[other].fullmatch(whole)):
            return cell
        return f"{sign}{whole.replace(other, '')}.{fraction}{suffix}"

    def _date(self, cell: str) -> date | None:
        if len(cell) < 6:
            return None
        if parts := _YEAR_FIRST.fullmatch(cell):
            year, month, day = map(int, parts.groups())
        elif parts := _YEAR_LAST.fullmatch(cell):
            first, second, year = int(parts[1]), int(parts[3]), int(parts[4])
            day_first = _day_first(parts)
            day_first = self._day_first if day_first is None else day_first
            if day_first is None and first != second:
                raise ValueError(
                    f"{shown(cell)} is ambiguous: nothing in the file says whether the day or the "
                    "month comes first; write dates as 2027-03-19"
                )
            day, month = (first, second) if day_first else (second, first)
        elif (parts := _DAY_MONTH.fullmatch(cell) or _MONTH_DAY.fullmatch(cell)) and (
            name := parts["month"][:3].lower()
        ) in _MONTHS:
            year, month, day = int(parts["year"]), _MONTHS.index(name) + 1, int(parts["day"])
        else:
            return None
        try:
            return date(year + 2000 * (year < 100), month, day)
        except ValueError:
            raise ValueError(f"{shown(cell)} is not a day of the calendar") from None


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that a number proves its writer to use, if it proves one."""
    used = [mark for mark in ".," if mark in digits]
    if len(used) != 1:
        return max(used, key=digits.rindex, default=None)
    if not _GROUPED[used[0]].fullmatch(digits):
        return used[0]
    return None if digits.count(used[0]) == 1 else ".,".replace(used[0], "")


def _day_first(parts: re.Match[str]) -> bool | None:
    if int(parts[3]) > 12:
        return False
    return True if int(parts[1]) > 12 or parts[2] == "." else None
