"""The units of a file's plain numbers: years or days, fractions or percentages."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from greeksmith_engine.market.tenors import Tenor
from greeksmith_service.chains.contents import Contents

_MOST_LIKELY_YEARS = 30
_LEAST_PERCENTAGE = 3.0  # of the median volatility
_PER_YEAR = {"years": 1, "months": 12, "days": 365}


def in_years(times: Sequence[Any], unit: str | None, contents: Contents) -> list[Any]:
    """Return the times with their plain numbers in years. Dates and tenors stay.

    Without a `unit` of years, months or days, numbers are days if they are too large for years.
    """
    numbers = [time for time in times if isinstance(time, float)]
    if unit not in _PER_YEAR:
        is_days = max(numbers, default=0.0) >= _MOST_LIKELY_YEARS
        unit = "days" if is_days and all(map(float.is_integer, numbers)) else "years"
        if unit == "days":
            message = f"The expiries, up to {max(numbers):g}, are taken as calendar days."
            contents.warn("doubtful_input", message)
    return [max(t, 0.0) / _PER_YEAR[unit] if isinstance(t, float) else t for t in times]


def volatility_unit(volatilities: Sequence[float]) -> float:
    """Return 100 if these are percentages without their sign, and else 1."""
    quoted = [volatility for volatility in volatilities if volatility > 0]
    return 100.0 if quoted and statistics.median(quoted) > _LEAST_PERCENTAGE else 1.0


def rate_curve(by_time: Mapping[Any, float | None]) -> float | dict[str, Any] | None:
    """Return rates by expiry as a request takes them: a number if they are all one, or a curve."""
    rates = {time: rate for time, rate in by_time.items() if rate is not None}
    if len(set(rates.values())) < 2:
        return next(iter(rates.values()), None)
    times = sorted(rates, key=_order)
    return {"times": times, "values": [rates[time] for time in times]}


def _order(time: str | float) -> tuple[float, str]:
    if isinstance(time, float):
        return time, ""
    return (tenor.years(), "") if (tenor := Tenor.of(time)) else (float("inf"), time)
