"""Options on an average of prices."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.instruments.base import Instrument, Option, StrikeOrFloating
from greeksmith_engine.instruments.european import European
from greeksmith_engine.instruments.geometric import GeometricOption
from greeksmith_engine.instruments.linear import Cash
from greeksmith_engine.instruments.sums import SumOption, Terms
from greeksmith_engine.market.schedules import MOST_DATES, Schedule, check_schedule, schedule_times
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import PRICES, Smoothing
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.levels import AssetPrice
from greeksmith_engine.schema.spec import Notice, Spelt, reject


class Asian(SumOption):
    """An option on the average of past and coming fixings together."""

    price_fields = ("strike", "past_fixings")

    examples: ClassVar = {
        "arithmetic": {"option": "call", "strike": 100, "expiry": 1, "fixings": 4},
        "geometric": {
            "option": "put",
            "strike": 100,
            "expiry": 1,
            "fixings": 4,
            "average": "geometric",
        },
        "floating": {"option": "call", "strike": "floating", "expiry": 1, "fixings": 4},
        "fixing today": {"option": "put", "strike": 100, "expiry": 1, "fixings": [0, 0.5, 1]},
    }

    type: Literal["asian"] = "asian"
    strike: StrikeOrFloating
    """The strike price; or `floating`, for an option on the final price struck at the average."""
    fixings: Schedule
    """The fixings still to come: a count, evenly spaced up to the expiry, or their times."""
    average: Annotated[Literal["arithmetic", "geometric"], Spelt] = "arithmetic"
    """The kind of average."""
    past_fixings: tuple[AssetPrice, ...] = Field((), max_length=MOST_DATES)
    """The prices fixed so far."""

    @model_validator(mode="after")
    def _check_fixings(self) -> Self:
        check_schedule("fixings", self.fixings, self.expiry, may_be_empty=True)
        if not self.fixings and not self.past_fixings:
            reject("fixings", "there is nothing to average; give fixings or past_fixings")
        if self.average == "geometric" and min(self.past_fixings, default=1) <= 0:
            reject("past_fixings", "must be positive for a geometric average")
        return self

    def resolve(self, spots: Array) -> tuple[Instrument, list[Notice]]:
        if self.strike == "floating" and not self.past_fixings and self._times()[0] == self.expiry:
            return Cash(expiry=self.expiry, amount=0.0), []
        if self.fixings:
            geometric = self.average == "geometric"
            return self._geometric(
                self.past_fixings, self.fixed_strike()
            ) if geometric else self, []
        past = np.array(self.past_fixings)
        fixed = float(past.mean() if self.average == "arithmetic" else np.exp(np.log(past).mean()))
        if self.strike == "floating":
            return European(option=self.option, expiry=self.expiry, strike=fixed), []
        return _FullyFixed(
            option=self.option, expiry=self.expiry, strike=self.strike, fixed=fixed
        ), []

    def terms(self) -> Terms:
        times = self._times()
        share = 1 / (len(times) + len(self.past_fixings))
        weights, known = np.full((len(times), 1), share), share * sum(self.past_fixings)
        if self.strike != "floating":
            return Terms(times, weights, known)
        earlier = times < self.expiry
        final = 1 - weights[~earlier].sum()
        return Terms(
            np.append(times[earlier], self.expiry), np.vstack([-weights[earlier], [final]]), -known
        )

    def control_variate(self, spots: Array) -> Instrument | None:
        """Return the geometric Asian on the same fixings (Kemna and Vorst, 1990), or None."""
        if self.strike == "floating":
            positive = min(self.past_fixings, default=1) > 0
            return self._geometric(self.past_fixings, None) if positive else None
        # Past fixings only move the strike, so the control need not average them geometrically.
        terms = self.terms()
        strike = float((self.strike - terms.known) / terms.weights.sum())
        return self._geometric((), strike) if strike > 0 else None

    def _times(self) -> Array:
        return schedule_times(self.fixings, self.expiry)

    def _geometric(self, past_fixings: tuple[float, ...], strike: float | None) -> GeometricOption:
        times = self._times()
        share = 1 / (len(times) + len(past_fixings))
        return GeometricOption(
            option=self.option,
            expiry=self.expiry,
            times=tuple(times.tolist()),
            powers=((share,),) * len(times),
            log_scale=share * float(np.log(past_fixings).sum()),
            strike=strike,
        )


class _FullyFixed(Option):
    """An Asian option whose average is already known."""

    type: Literal["fully_fixed"] = "fully_fixed"
    strike: float
    fixed: float

    def timeline(self) -> Timeline:
        return self.observing(np.array([]))

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        return paths.discount(self.expiry) * smoothing.payoff(
            self.sign, self.fixed, strike, scale=PRICES
        )
