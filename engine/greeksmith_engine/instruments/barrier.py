"""Options that a touch of a barrier starts or ends."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greeksmith_engine.formulas import black
from greeksmith_engine.formulas.extremes import surviving_option
from greeksmith_engine.instruments.base import Option
from greeksmith_engine.instruments.knock_terms import KnockTerms
from greeksmith_engine.instruments.knockable import Knockable, check_order
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.market.schedules import rows_of
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import (
    cdf,
    concatenate,
    exp,
    log,
    maximum,
    minimum,
    product,
    quantile,
    sqrt,
    where,
)
from greeksmith_engine.paths.directions import Conditioning, single_step
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.market import Market, NoFormula
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.regression_state import RegressionState, price_state
from greeksmith_engine.paths.smoothing import PRICES, Smoothing
from greeksmith_engine.paths.survival import surviving_walk
from greeksmith_engine.schema.levels import AssetPrice
from greeksmith_engine.schema.numbers import NonNegative
from greeksmith_engine.schema.spec import Spelt, reject


class _KnockOption(Knockable, Option):
    strike: AssetPrice
    """The strike price."""
    knock: Annotated[Literal["in", "out"], Spelt]
    """Whether a hit starts the option or ends it."""
    rebate: NonNegative = 0.0
    """Paid in place of the option, if that is not alive at the expiry."""

    @property
    def option_sign(self) -> int:
        return self.sign


class DoubleBarrier(_KnockOption):
    """A European option that a touch of either of two levels knocks in or out."""

    price_fields = ("strike", "lower", "upper")

    examples: ClassVar = {
        "continuous": {
            "option": "call",
            "strike": 95,
            "expiry": 1,
            "lower": 75,
            "upper": 140,
            "knock": "out",
        },
        "discrete": {
            "option": "put",
            "strike": 105,
            "expiry": 1,
            "lower": 80,
            "upper": 115,
            "knock": "in",
            "monitoring": 4,
            "rebate": 1,
        },
    }

    type: Literal["double_barrier"] = "double_barrier"
    lower: AssetPrice
    """A price at or below it is a hit."""
    upper: AssetPrice
    """A price at or above it is a hit."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        check_order(self.lower, self.upper)
        return self

    @property
    def terms(self) -> KnockTerms:
        return KnockTerms(
            lower=self.lower, upper=self.upper, knocks_in=self.knock == "in", rebate=self.rebate
        )


class Barrier(_KnockOption):
    """A European option that is knocked in or out. Touching the barrier counts as a hit."""

    price_fields = ("strike", "barrier")

    examples: ClassVar = {
        "continuous": {
            "option": "call",
            "strike": 100,
            "expiry": 1,
            "barrier": 85,
            "direction": "down",
            "knock": "out",
        },
        "discrete": {
            "option": "put",
            "strike": 110,
            "expiry": 1,
            "barrier": 112,
            "direction": "up",
            "knock": "in",
            "monitoring": 4,
            "rebate": 1,
        },
    }

    type: Literal["barrier"] = "barrier"
    barrier: AssetPrice
    """The price that knocks it in or out."""
    direction: Annotated[Literal["up", "down"], Spelt]
    """Which way the price must move to hit the barrier."""
    rebate_paid: Annotated[Literal["expiry", "hit"], Spelt] = "expiry"
    """Whether a knock-out's rebate is paid with the option's own payment, or at the hit."""

    @model_validator(mode="after")
    def _check_rebate(self) -> Self:
        if self.rebate_paid == "hit" and self.knock == "in":
            reject("rebate_paid", "cannot be hit for a knock-in, whose rebate is for no hit")
        return self

    @property
    def terms(self) -> KnockTerms:
        return KnockTerms(
            lower=self.barrier if self.direction == "down" else None,
            upper=self.barrier if self.direction == "up" else None,
            knocks_in=self.knock == "in",
            rebate=self.rebate,
            paid_at_hit=self.rebate_paid == "hit" and self.rebate > 0,
        )

    @property
    def _safe_side(self) -> int:
        return 1 if self.direction == "down" else -1

    def payoff(self, paths: Paths, strike: Var, smoothing: Smoothing) -> Var:
        if self.terms.paid_at_hit:
            return super().payoff(paths, strike, smoothing)
        prices = paths.prices(paths.context.grid if self.continuous else self.coming_dates())[:, 0]
        upper, lower = (prices, self.barrier) if self._safe_side > 0 else (self.barrier, prices)
        if self.continuous:
            floor = paths.context.floor
            distances = log(
                1 + smoothing.excess(upper, lower, scale=PRICES) / maximum(lower - floor, 1e-100)
            )
            start = self._distance(paths.context.spots[0], floor)
            chances = _bridge_survival(start, distances, paths.variances()[:, 0])
        else:
            chances = smoothing.above(upper, lower, tie=0.0, scale=PRICES)
        return self._paid(paths, strike, smoothing, product(chances))

    def realised(self, paths: Paths) -> Var:
        return self._paid(
            paths, lift(self.strike), Smoothing(), Var(1.0 - self._hit(self.expiry, paths))
        )

    def regression_state(self, time: float, paths: Paths) -> RegressionState:
        return RegressionState(price_state(time, paths).regressors, 1 + self._hit(time, paths))

    def value_at(self, time: float, paths: Paths, market: Callable[[], Market]) -> Var:
        strike, discount = lift(self.strike), market().discount(self.pay_time)
        ends = discount * market().option(self.sign, strike, self.expiry), discount * self.rebate
        if_hit, if_clear = ends if self.knock == "in" else ends[::-1]
        if self.dates()[-1] > time + SAME_TIME:
            if_clear = self.formula(market(), strike)
        return where(self._hit(time, paths), if_hit, if_clear)

    def _hit(self, until: float, paths: Paths) -> Array:
        if (seen := self.seen(-self._safe_side, until, paths)) is None:
            return np.zeros(1, bool)
        return np.asarray((self._safe_side * (seen.real - self.barrier) <= 0).any(0))

    def _paid(self, paths: Paths, strike: Var, smoothing: Smoothing, survival: Var) -> Var:
        alive = survival if self.knock == "out" else 1 - survival
        vanilla = smoothing.payoff(self.sign, paths.price(self.expiry), strike, scale=PRICES)
        return paths.discount(self.pay_time) * (alive * (vanilla - self.rebate) + self.rebate)

    def _distance(self, price: Var, floor: Var | float = 0.0) -> Var:
        return self._safe_side * log((price - floor) / maximum(self.barrier - lift(floor), 1e-100))

    def conditioning(self, law: Lognormal) -> Conditioning | None:
        direction = single_step(law, -1)
        possible = direction is not None and law.deviations.real.min() > 0 and self.barrier > 0
        possible = possible and not self.terms.paid_at_hit
        return Conditioning(direction) if direction is not None and possible else None

    def expectation(self, law: Lognormal, direction: Array, strike: Var) -> Var:
        """Return each path's discounted value by one-step survival, as [path].

        Steps before the last are drawn given survival (Glasserman and Staum, 2001); the last is
        integrated in closed form.
        """
        drift, deviation = law.drifts[-1, 0], law.deviations[-1, 0]
        start, weight, earlier_hits = self._survive(law, strike)

        def vanilla() -> Var:
            return black.option(self.sign, start * exp(drift), deviation, strike)

        if rows_of(self.coming_dates()[-1:], law.context.grid)[0] < len(law.drifts) - 1:
            value, alive = vanilla(), lift(1.0)
        else:
            bridge = law.variances()[-1, 0] if self.continuous else None
            value, alive = self._last_step(strike, start, drift, deviation, bridge)
        if self.knock == "out":
            total = weight * value + self.rebate * (1 - weight * alive)
        else:
            total = earlier_hits + weight * (vanilla() - value + self.rebate * alive)
        return law.context.discount(self.pay_time) * total

    def _survive(self, law: Lognormal, strike: Var) -> tuple[Var, Var, Var]:
        """Return a surviving path's price before the last step, its weight, and earlier knock-ins.

        The knock-in is summed over the branches that hit the barrier. These are all positive,
        whereas vanilla less knock-out would lose a small knock-in in the noise.
        """
        spot, side = law.context.spots[0], self._safe_side
        if len(law.drifts) == 1:
            return spot, lift(1.0), lift(0.0)
        start, drifts = self._distance(spot), side * law.drifts[:-1, 0]
        deviations, normals = law.deviations[:-1, 0], side * law.normals[:-1, 0]
        distances = surviving_walk(start, drifts, deviations, normals)
        room = (concatenate([start[None], distances[:-1]]) + drifts) / deviations
        distances = maximum(distances, 0.0)  # only a path of weight 0 can be on the wrong side
        chances = clear = cdf(room)
        if self.continuous:
            chances = clear * _bridge_survival(start, distances, law.variances()[:-1, 0])
        last = self.barrier * exp(side * distances[-1])
        if self.knock == "out":
            return last, product(chances), lift(0.0)

        later_drifts, later_variances = map(
            _later_sums, (law.drifts, law.deviations * law.deviations)
        )

        def vanilla(distance: Var) -> Var:
            level = self.barrier * exp(side * distance + later_drifts)
            return black.option(self.sign, level, sqrt(later_variances), strike)

        hit = cdf(-room)
        branches = hit * vanilla(deviations * (minimum(room, 38.0) + quantile(cdf(normals) * hit)))
        if self.continuous:
            branches = branches + (clear - chances) * vanilla(distances)
        weights = exp(log(maximum(chances, 1e-200)).cumsum())
        return last, weights[-1], branches[0] + (weights[:-1] * branches[1:]).sum()

    def formula(self, market: Market, strike: Var) -> Var:
        """Return today's value under continuous monitoring (Reiner and Rubinstein, 1991).

        Raise `NoFormula` unless the price is lognormal with constant drift and volatility.
        """
        if not self.continuous or self.barrier <= 0 or self.terms.paid_at_hit:
            raise NoFormula
        drift, deviation = market.lognormal().even_step(self.expiry)
        spot, variance = market.spots[0], deviation * deviation
        value, alive = self._last_step(strike, spot, drift, deviation, variance)
        total = value + self.rebate * (1 - alive)
        if self.knock == "in":
            total = market.option(self.sign, strike, self.expiry) - value + self.rebate * alive
        return market.discount(self.pay_time) * total

    def _last_step(
        self, strike: Var, start: Var, drift: Var, deviation: Var, bridge: Var | None
    ) -> tuple[Var, Var]:
        return surviving_option(
            self.sign,
            strike,
            start=start,
            drift=drift,
            deviation=deviation,
            barrier=lift(self.barrier),
            safe_side=self._safe_side,
            bridge_variance=bridge,
        )


def _later_sums(steps: Var) -> Var:
    """Return, for each step but the last, the sum over the later steps."""
    return steps[:0:-1, 0].cumsum()[::-1]


def _bridge_survival(start: Var, distances: Var, variances: Var) -> Var:
    """Return the probability that a Brownian bridge survives each step, as [step, path].

    It is 1 - exp(-2ab / variance), for log distances a and b from the barrier at the step's ends.
    """
    before = concatenate([start[None], distances[:-1]])
    reach = 2 * before * distances
    uncertain = reach.real < 700 * variances.real
    return where(
        uncertain, 1 - exp(-reach / where(uncertain, variances, 1.0)), 1.0 * (reach.real > 0)
    )
