"""What a US option's symbol says: its root, expiry, side and strike, and when it settles."""

import functools
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z.]{0,5}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
# Cboe until 2018: the year, the day, and a letter for the month and side.
_CBOE = re.compile(r".*\(([A-Z]+\d??)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)")
_SETTLED_AT_THE_OPEN = {"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"}
_EUROPEAN = _SETTLED_AT_THE_OPEN | {"XSP", "XEO", "XND", "MRUT", "MXEA", "MXEF", "NANOS"}
_SUFFIXES = ("W", "P", "Q", "PM")
_OPEN, _CLOSE = time(9, 30), time(16)


@dataclass(frozen=True)
class Symbol:
    """A listed option."""

    root: str
    expiry: str
    """An ISO date."""
    option: str
    strike: float

    @classmethod
    @functools.lru_cache(maxsize=8)
    def of(cls, text: str) -> "Symbol | None":
        """Return the option that a symbol such as `SPXW270319C05000000` names, or None."""
        if parts := _OCC.fullmatch(text := text[:80].upper()):
            root, year, month, day, side, strike = parts.groups()
            option = "call" if side == "C" else "put"
            return cls(root, f"20{year}-{month}-{day}", option, int(strike) / 1000)
        if parts := _CBOE.fullmatch(text):
            root, year, day, letter, strike = parts.groups()
            is_put, months = divmod(ord(letter) - ord("A"), 12)
            option = "put" if is_put else "call"
            return cls(root, f"20{year}-{months + 1:02}-{day}", option, float(strike))
        return None


def underlying_of(root: str, roots: set[str]) -> str:
    """Return the root that this one is a series of, such as SPX for SPXW; or else itself."""
    stems = (root.removesuffix(suffix) for suffix in _SUFFIXES if root.endswith(suffix))
    return next((stem for stem in stems if stem in roots | _EUROPEAN), root)


def is_european(underlying: str) -> bool:
    """Return whether this is a US index whose options are European."""
    return underlying in _EUROPEAN


def settlement(day: str, root: str, roots_that_day: set[str], now: datetime | None) -> str:
    """Return the ISO time at which a root's options of one day expire.

    If `now` has a time of day, it is the open or the close in New York. If not, the day stays
    bare, and the later of two roots follows it by the hours of a trading day.
    """
    expiry = date.fromisoformat(day)
    has_later = any(root + suffix in roots_that_day for suffix in _SUFFIXES)
    if now is None:
        is_later = underlying_of(root, roots_that_day) in roots_that_day - {root}
        return f"{day}T06:30" if is_later else day
    if expiry.weekday() == 5:  # until 2015, monthly options were dated the Saturday after
        expiry -= timedelta(1)
    hour = _OPEN if has_later or root in _SETTLED_AT_THE_OPEN else _CLOSE
    return datetime.combine(expiry, hour, now.tzinfo and new_york()).isoformat()


def new_york() -> tzinfo | None:
    """Return the exchanges' time zone."""
    from dateutil import tz  # slow to import, and seldom needed

    return tz.gettz("America/New_York")
