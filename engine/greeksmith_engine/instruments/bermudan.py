"""An option that can be exercised on several dates."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greeksmith_engine.instruments.base import CallOrPut, Instrument, Traits
from greeksmith_engine.instruments.european import European
from greeksmith_engine.instruments.exercise_policy import ExercisePolicy, fit
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.market.schedules import Schedule, last_time, read_schedule, schedule_times
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import pick
from greeksmith_engine.paths.events import Event, Exercise, GridClaim, option_piece
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.pilot import Pilot
from greeksmith_engine.paths.regression_state import RegressionState
from greeksmith_engine.paths.smoothing import PRICES, Smoothing
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.levels import AssetPrice
from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_engine.schema.spec import Notice

MOST_EXERCISES = 2_000


class Bermudan(CallOrPut):
    """A call or put that its holder may exercise on any one of several dates."""

    examples: ClassVar = {"plain": {"option": "put", "strike": 105, "expiry": 1, "exercises": 4}}

    type: Literal["bermudan"] = "bermudan"
    strike: AssetPrice
    """The strike price."""
    exercises: Schedule
    """The exercise dates: a count of even ones up to the expiry, their times, or a rule."""

    @model_validator(mode="after")
    def _check_exercises(self) -> Self:
        read_schedule(self, "exercises", self.expiry)
        if len(self.dates()) > MOST_EXERCISES:
            raise LimitExceeded(f"exercises has more than the limit of {MOST_EXERCISES:,} dates.")
        return self

    def dates(self) -> Array:
        """Return the distinct exercise times in years, in increasing order."""
        return np.unique(schedule_times(self.exercises, self.expiry))

    def resolve(self, spots: Array) -> tuple[Instrument, list[Notice]]:
        return self._european(self.dates()[0]) if len(self.dates()) == 1 else self, []

    def timeline(self) -> Timeline:
        return Timeline(self.dates(), self.dates())

    def grid_claims(self, strike: float | Array) -> list[GridClaim]:
        """Return the payoff on the last date, with the right to take it on each earlier one."""
        dates, right = self.dates(), Exercise(-self.sign * strike, self.sign)
        events = [Event(dates[-1:], [option_piece(self.sign, strike)])]
        if len(earlier := dates[dates > 0][:-1]):
            events.insert(0, Event(earlier, exercise=right))
        return [GridClaim(events=events, exercise_today=right if dates[0] == 0 else None)]

    def traits(self) -> Traits:
        return replace(
            super().traits(), life=last_time(self.exercises, self.expiry), value_jumps=True
        )

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        """Return the largest discounted exercise value of each path, as [path].

        This uses foresight, so it is right only for a deterministic path. See `fit_policy`.
        """
        return smoothing.largest(self._by_date(paths, strike, smoothing), scale=PRICES)

    def regression_state(self, time: float, paths: Paths) -> RegressionState:
        best = self._by_date(paths, lift(self.strike), Smoothing()).real.argmax(0)
        return _state_until(self.dates()[best], time, paths)

    def realised(self, paths: Paths) -> Var:
        return self.plain_payoff(paths)

    def _by_date(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        prices = paths.prices(self.dates())[:, 0]
        return paths.discounts(self.dates()) * smoothing.payoff(
            self.sign, prices, strike, scale=PRICES
        )

    def fit_policy(self, pilot: Pilot) -> Instrument:
        """Return the option with a regressed exercise policy (Longstaff and Schwartz, 2001).

        If exercising today beats continuing, return a European that expires now.
        """
        dates = self.dates()
        policy, holding, error = fit(
            pilot.sample(dates[dates > 0]), self.sign, self.strike, contrary=pilot.contrary
        )
        hurdle = holding - error if pilot.contrary else holding + error
        if dates[0] == 0 and self.sign * (pilot.spots[0] - self.strike) > hurdle:
            return self._european(0.0)
        return _WithPolicy(**dict(self), policy=policy)

    def _european(self, expiry: float) -> European:
        return European(option=self.option, strike=self.strike, expiry=expiry)


class _WithPolicy(Bermudan, arbitrary_types_allowed=True):
    """A Bermudan with its policy held fixed.

    At the best policy, exercising and holding are worth the same on the boundary. So a derivative
    may leave each path's decision as it is, which is the envelope theorem.
    """

    policy: ExercisePolicy

    def timeline(self) -> Timeline:
        return Timeline(self.policy.dates, self.policy.dates)

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        prices = paths.prices(self.policy.dates)[:, 0]
        stops = self.policy.stops(prices.real, lambda: paths.states(self.policy.dates))
        payoff = smoothing.payoff(self.sign, pick(prices, stops), strike, scale=PRICES)
        return pick(paths.discounts(self.policy.dates), stops) * payoff

    def regression_state(self, time: float, paths: Paths) -> RegressionState:
        dates = self.policy.dates
        stops = self.policy.stops(paths.prices(dates)[:, 0].real, lambda: paths.states(dates))
        return _state_until(dates[stops], time, paths)

    def control_variate(self, spots: Array) -> Instrument:
        return European(option=self.option, strike=self.strike, expiry=self.policy.dates[-1])


def _state_until(ends: Array, time: float, paths: Paths) -> RegressionState:
    """Return the state of an option that is alive until each path's stopping time."""
    return RegressionState([paths.price(time).real], (ends > time + SAME_TIME).astype(int))
