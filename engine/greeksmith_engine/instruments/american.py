"""An option that can be exercised at any moment."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from greeksmith_engine.instruments.base import CallOrPut, Instrument, Traits
from greeksmith_engine.instruments.european import European
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import concatenate, exp, log, maximum, where
from greeksmith_engine.paths.drops import TINY_PRICE
from greeksmith_engine.paths.events import Amount, Event, Exercise, GridClaim, option_piece
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.regression_state import RegressionState
from greeksmith_engine.paths.smoothing import PRICES, Smoothing
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.levels import AssetPrice
from greeksmith_engine.schema.spec import Notice


class American(CallOrPut):
    """A call or put that its holder may exercise at any moment from now until the expiry."""

    examples: ClassVar = {"plain": {"option": "put", "strike": 105, "expiry": 1}}

    type: Literal["american"] = "american"
    strike: AssetPrice
    """The strike price."""

    def resolve(self, spots: Array) -> tuple[Instrument, list[Notice]]:
        if self.expiry:
            return self, []
        return European(option=self.option, strike=self.strike, expiry=0.0), []

    def timeline(self) -> Timeline:
        ends = np.array([0.0, self.expiry])
        return Timeline(ends, ends, continuous=True)

    def traits(self) -> Traits:
        return replace(super().traits(), value_jumps=True, on_paths=False)

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        """Return the payoff of a path that is known in advance: that of its best moment."""
        return smoothing.largest(self._moments(paths, strike, smoothing)[1], scale=PRICES)

    def regression_state(self, time: float, paths: Paths) -> RegressionState:
        times, values = self._moments(paths, lift(self.strike), Smoothing())
        best = np.take_along_axis(times, values.real.argmax(0)[None], 0)[0]
        return RegressionState([paths.price(time).real], (best > time + SAME_TIME).astype(int))

    def realised(self, paths: Paths) -> Var:
        return self.plain_payoff(paths)

    def _moments(self, paths: Paths, strike: Var, smoothing: Smoothing) -> tuple[Array, Var]:
        """Return the [moment, path] times at which exercise may be best, and what it then pays.

        They are the ends of the steps, and any point within one at which the dividends on the
        price just offset the interest on the strike.
        """
        times = np.append(0.0, paths.context.grid[paths.context.grid <= self.expiry + SAME_TIME])
        prices, discounts = paths.prices(times)[:, 0], paths.discounts(times)
        values = discounts * smoothing.payoff(self.sign, prices, strike, scale=PRICES)
        asset, cash = maximum(discounts * prices, TINY_PRICE), discounts * strike
        payout, interest = log(asset[:-1] / asset[1:]), log(discounts[:-1] / discounts[1:])
        gains, costs, gap = payout * asset[:-1], interest * cash[:-1], payout - interest
        turns = (gains.real * costs.real > 0) & (np.abs(gap.real) > 1e-12)
        share = log(where(turns, gains, 1.0) / where(turns, costs, 1.0)) / where(turns, gap, 1.0)
        turns &= (share.real > 0) & (share.real < 1)
        share = where(turns, share, 0.0)
        within = asset[:-1] * exp(-payout * share) - cash[:-1] * exp(-interest * share)
        starts = times[:-1, None] + share.real * np.diff(times)[:, None]
        moments = concatenate([Var(times[:, None]), Var(starts)]).value
        return moments, concatenate([values, where(turns, self.sign * within, -1.0)])

    def grid_claims(self, strike: Amount) -> list[GridClaim]:
        """Return the option's payoff at the expiry, with the right to take it at any moment."""
        right = Exercise(-self.sign * strike, self.sign)
        final = Event(np.array([self.expiry]), [option_piece(self.sign, strike)])
        return [GridClaim(events=[final], exercise=right, exercise_today=right)]
