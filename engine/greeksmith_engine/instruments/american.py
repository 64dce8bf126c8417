"""An option that can be exercised at any moment."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from greeksmith_engine.instruments.base import CallOrPut, Instrument, Traits
from greeksmith_engine.instruments.european import European
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.events import Amount, Event, Exercise, GridClaim, option_piece
from greeksmith_engine.paths.observations import Paths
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
        """Return the payoff of a path that is known in advance: that of its best date."""
        times = np.append(0.0, paths.context.grid)
        paid = smoothing.payoff(self.sign, paths.prices(times)[:, 0], strike, scale=PRICES)
        return smoothing.largest(paths.discounts(times) * paid, scale=PRICES)

    def grid_claims(self, strike: Amount) -> list[GridClaim]:
        """Return the option's payoff at the expiry, with the right to take it at any moment."""
        right = Exercise(-self.sign * strike, self.sign)
        final = Event(np.array([self.expiry]), [option_piece(self.sign, strike)])
        return [GridClaim(events=[final], exercise=right, exercise_today=right)]
