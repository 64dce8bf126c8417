"""Term structures of rates and volatilities."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.market.dates import Time, increases
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.choices import Either
from greeksmith_engine.schema.doubts import HIGH_HAZARD, HIGH_RATE, HIGH_VOLATILITY
from greeksmith_engine.schema.numbers import Rate, Speed, Volatility
from greeksmith_engine.schema.spec import Spec, reject

MOST_KNOTS = 1_000


class Curve(Spec):
    """Values at increasing times."""

    times: tuple[Time, ...] = Field(min_length=1, max_length=MOST_KNOTS)
    """The knots, increasing, in years or as dates."""
    values: tuple[float, ...]

    @model_validator(mode="after")
    def _check_knots(self) -> Self:
        if len(self.values) != len(self.times):
            reject("values", f"has {len(self.values)} entries for {len(self.times)} times")
        if not increases(self.times):
            reject("times", "must increase")
        return self


class RateCurve(Curve):
    """Zero rates. Rate × time is linear between knots; the rate is flat outside them."""

    values: tuple[Rate, ...]
    """Continuously compounded zero rates per year: 0.04 is 4%."""


class VolatilityCurve(Curve):
    """Implied volatilities. Total variance is linear between knots; flat volatility outside."""

    values: tuple[Volatility, ...]
    """Volatilities per year: 0.2 is 20%."""

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        totals = [value**2 * time for time, value in zip(self.times, self.values, strict=True)]
        for index, (earlier, later) in enumerate(pairwise(totals), 1):
            if later < earlier * (1 - 1e-14) and self.times[index] > self.times[index - 1]:
                reject(
                    ("values", index),
                    f"total variance falls from {earlier:.6g} to {later:.6g}; the volatility at "
                    f"time {self.times[index]:g} must be at least "
                    f"{(earlier / self.times[index]) ** 0.5:.6g}",
                )
        return self


class HazardCurve(Curve):
    """Mean hazard rates from today. Rate × time is linear between knots; flat rates outside."""

    values: tuple[Speed, ...]
    """Defaults per year: survival to a time is exp(-rate × time)."""

    @model_validator(mode="after")
    def _check_survival(self) -> Self:
        totals = [value * time for time, value in zip(self.times, self.values, strict=True)]
        for index, (earlier, later) in enumerate(pairwise(totals), 1):
            if later < earlier * (1 - 1e-14) and self.times[index] > self.times[index - 1]:
                least = earlier / self.times[index]
                reject(("values", index), f"must be at least {least:.6g}, or survival would rise")
        return self


def _is_curve(value: Any) -> bool:
    return isinstance(value, dict | Curve)


Rates = Annotated[float | RateCurve, Either(Rate, RateCurve, pick=_is_curve), HIGH_RATE]
Hazards = Annotated[float | HazardCurve, Either(Speed, HazardCurve, pick=_is_curve), HIGH_HAZARD]
Volatilities = Annotated[
    float | VolatilityCurve, Either(Volatility, VolatilityCurve, pick=_is_curve), HIGH_VOLATILITY
]


def knots(curve: float | Curve) -> Array:
    """Return a curve's knot times in years; none for a flat number."""
    return np.array(curve.times if isinstance(curve, Curve) else [])


@dataclass(frozen=True)
class TermStructure:
    """A curve of yearly averages, such as zero rates or implied variances, to integrate."""

    knots: Array
    averages: Var
    """One per knot, or a single number when there are no knots."""
    now: Var
    """The valuation time. It is 0; derivatives by it are theta."""

    def total(self, times: Array) -> Var:
        """Return the [time, 1] integrals from now to each time: rate × years, or total variance.

        A time of 0 means now, even when now is bumped for theta.
        """
        later = (times > 0)[:, None]
        if not len(self.knots):
            return self.averages * (lift(times[:, None]) - self.now * later)
        first = int(self.knots[0] == 0 and len(self.knots) > 1)
        return self.averages.combine(self._weights(times)) - self.averages[first] * self.now * later

    def _weights(self, times: Array) -> Array:
        inside = np.clip(times, self.knots[0], self.knots[-1])
        hats = np.stack(
            [np.interp(inside, self.knots, unit) for unit in np.eye(len(self.knots))], 1
        )
        return np.asarray(hats * np.where((times == inside)[:, None], self.knots, times[:, None]))
