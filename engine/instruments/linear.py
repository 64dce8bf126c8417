"""Instruments without optionality."""

from typing import Literal

import numpy as np

from engine.formulas import black
from engine.instruments.base import Expiring, Instrument
from engine.numerics.adjoint import Var
from engine.numerics.compiler import Array
from engine.paths.directions import Conditioning, steepest
from engine.paths.edges import Edges
from engine.paths.lognormal import Lognormal
from engine.paths.market import Market
from engine.paths.observations import Paths
from engine.paths.timeline import Smoothness, Timeline
from engine.schema.numbers import Number


class Underlying(Instrument):
    """One unit of the asset."""

    type: Literal["underlying"] = "underlying"

    def timeline(self) -> Timeline:
        return Timeline(np.zeros(1), np.zeros(1))

    def smoothness(self) -> Smoothness:
        return Smoothness.SMOOTH

    def payoff(self, paths: Paths, strike: Var, edges: Edges) -> Var:
        return paths.price(0.0)


class Forward(Expiring):
    """Pays the price less the strike."""

    type: Literal["forward"] = "forward"
    strike: Number
    """The agreed price."""

    def smoothness(self) -> Smoothness:
        return Smoothness.SMOOTH

    def payoff(self, paths: Paths, strike: Var, edges: Edges) -> Var:
        return paths.discount(self.expiry) * (paths.price(self.expiry) - strike)

    def conditioning(self, law: Lognormal) -> Conditioning | None:
        direction = steepest(law, np.array([self.expiry]), np.ones((1, 1)))
        return None if direction is None else Conditioning(direction)

    def expectation(self, law: Lognormal, direction: Array, strike: Var) -> Var:
        forward = black.mean(*law.line(direction, self.expiry))
        return law.setting.discount(self.expiry) * (forward - strike)

    def formula(self, market: Market, strike: Var) -> Var:
        return market.discount(self.expiry) * (market.forwards(self.expiry)[0] - strike)

    def breakpoints(self) -> Array:
        return np.array([])


class Cash(Expiring):
    """A sure amount, such as the rebate of an option that has been knocked out."""

    type: Literal["cash"] = "cash"
    amount: float

    def timeline(self) -> Timeline:
        return self.observing(np.array([]))

    def smoothness(self) -> Smoothness:
        return Smoothness.SMOOTH

    def payoff(self, paths: Paths, strike: Var, edges: Edges) -> Var:
        return self.amount * paths.discount(self.expiry)
