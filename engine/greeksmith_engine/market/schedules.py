"""Schedules of observations, and the grids of times that hold them."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from greeksmith_engine.market.dates import SAME_TIME, Time
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.choices import Either, is_list
from greeksmith_engine.schema.numbers import Integer
from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_engine.schema.spec import Spelt, is_word, reject

MOST_DATES = 20_000

_Count = Annotated[int, Field(ge=0), Integer]
_Times = tuple[Time, ...]


def _is_listed(value: Any) -> bool:
    if is_list(value) and len(value) > MOST_DATES:
        raise LimitExceeded(f"A schedule has {len(value):,} dates; the limit is {MOST_DATES:,}.")
    return is_list(value)


def _shape(value: Any) -> int:
    return 2 if is_word(value) else int(_is_listed(value))


Schedule = Annotated[int | tuple[float, ...], Either(_Count, _Times, pick=_is_listed)]
Monitoring = Annotated[
    Literal["continuous"] | int | tuple[float, ...],
    Either(_Count, _Times, Annotated[Literal["continuous"], Spelt], pick=_shape),
]


def check_schedule(
    field: str, schedule: int | tuple[float, ...], expiry: float, *, may_be_empty: bool = False
) -> None:
    """Refuse a schedule that is empty, too long or past the expiry, naming `field`."""
    count = schedule if isinstance(schedule, int) else len(schedule)
    if count > MOST_DATES:
        raise LimitExceeded(f"{field} has {count:,} dates; the limit is {MOST_DATES:,}.")
    if count == 0 and not may_be_empty:
        reject(field, "needs at least one date")
    if not isinstance(schedule, int) and count and max(schedule) > expiry + SAME_TIME:
        reject(field, f"{max(schedule):g} is after the expiry, {expiry:g}")


def schedule_times(schedule: int | tuple[float, ...], expiry: float) -> Array:
    """Return a schedule's times in years, sorted.

    A count n gives n equal steps up to the expiry. A date listed twice counts twice.
    """
    if isinstance(schedule, int):
        return expiry * (np.arange(1, schedule + 1) / max(schedule, 1))
    return np.sort(np.array(schedule, float)).clip(max=expiry)


def future_grid(groups: Iterable[Array]) -> Array:
    """Return the distinct times after now, in years and sorted, from several arrays of times."""
    times = np.sort(np.concatenate([[0.0], *groups]))
    return np.asarray(times[1:][np.diff(times) > SAME_TIME])


def rows_of(times: Array, grid: Array) -> Array:
    """Return each time's index in a grid from `future_grid`; -1 for a time that is now."""
    return np.where(times > SAME_TIME, np.searchsorted(grid, times - 2 * SAME_TIME), -1)
