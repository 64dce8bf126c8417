"""Options on the price at expiry."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greeksmith_engine.formulas import black
from greeksmith_engine.instruments.base import Option, Traits
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.directions import Conditioning, single_step
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.market import Market
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import PRICES, Smoothing
from greeksmith_engine.paths.timeline import Smoothness, Timeline
from greeksmith_engine.schema.levels import AssetPrice
from greeksmith_engine.schema.numbers import Number
from greeksmith_engine.schema.spec import Spelt, reject


class _Terminal(Option):
    strike: AssetPrice
    """The strike price."""

    def conditioning(self, law: Lognormal) -> Conditioning | None:
        direction = single_step(law, -1)
        return None if direction is None else Conditioning(direction)

    def breakpoints(self) -> Array:
        return np.array([self.strike])


class European(_Terminal):
    """A call or put on the price at expiry."""

    examples: ClassVar = {"plain": {"option": "call", "strike": 105, "expiry": 1}}

    type: Literal["european"] = "european"

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        return paths.discount(self.pay_time) * smoothing.payoff(
            self.sign, paths.price(self.expiry), strike, scale=PRICES
        )

    def expectation(self, law: Lognormal, direction: Array, strike: Var) -> Var:
        value = black.option(self.sign, *law.line(direction, self.expiry), strike)
        return law.context.discount(self.pay_time) * value

    def formula(self, market: Market, strike: Var) -> Var:
        """Return today's value: the market's undiscounted option price times the discount."""
        return market.discount(self.pay_time) * market.option(self.sign, strike, self.expiry)

    def call_less_put(self, market: Market, strike: Var) -> Var:
        """Return the discounted forward less the strike."""
        return market.discount(self.pay_time) * (market.forwards(self.expiry)[0] - strike)


class Digital(_Terminal):
    """Pays cash, or the asset, if it ends in the money."""

    examples: ClassVar = {
        "cash": {"option": "call", "strike": 105, "expiry": 1, "cash": 10},
        "asset": {"option": "put", "strike": 95, "expiry": 1, "payout": "asset"},
    }

    type: Literal["digital"] = "digital"
    payout: Annotated[Literal["cash", "asset"], Spelt] = "cash"
    """What is paid: the amount `cash`, or the price."""
    cash: Number = 1.0
    """The amount that a cash digital pays."""

    @model_validator(mode="after")
    def _check_cash(self) -> Self:
        if self.payout == "asset" and self.cash != 1:
            reject("cash", "does not apply to an asset payout")
        return self

    def traits(self) -> Traits:
        return Traits(
            life=self.pay_time,
            smoothness=Smoothness.JUMPING,
            bounded=self.payout == "cash" or self.option == "put",
            sign=-1 if self.cash < 0 else 1,
        )

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        price = paths.price(self.expiry)
        paid = smoothing.above(
            *((price, strike) if self.sign > 0 else (strike, price)),
            tie=smoothing.at_the_money,
            scale=PRICES,
        )
        return paths.discount(self.pay_time) * (
            paid * (self.cash if self.payout == "cash" else price)
        )

    def expectation(self, law: Lognormal, direction: Array, strike: Var) -> Var:
        digital = black.cash_digital if self.payout == "cash" else black.asset_digital
        value = digital(self.sign, *law.line(direction, self.expiry), strike)
        return self.cash * law.context.discount(self.pay_time) * value

    def formula(self, market: Market, strike: Var) -> Var:
        digital = market.cash_digital if self.payout == "cash" else market.asset_digital
        return self.cash * market.discount(self.pay_time) * digital(self.sign, strike, self.expiry)


class FixedOption(Option):
    """An option on an average or an extreme that is already known."""

    type: Literal["fully_fixed"] = "fully_fixed"
    strike: float
    fixed: float

    def timeline(self) -> Timeline:
        return self.observing(np.array([]))

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        return paths.discount(self.pay_time) * smoothing.payoff(
            self.sign, self.fixed, strike, scale=PRICES
        )
