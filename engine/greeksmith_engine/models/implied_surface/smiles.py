"""What a local volatility is fitted to: a forward curve, and a smile for each expiry."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import Market

FARTHEST = 5.0
"""The standard deviations from the forward beyond which a quote's price is too small to fit."""
_CLOSEST_KNOTS = 1 / 32  # of a standard deviation
_FULL_WEIGHT = 0.02  # of the vega at the money


@dataclass(frozen=True)
class ForwardCurve:
    """A price's growth: a steady carry, and drops from S to max(S × kept - paid, 0)."""

    spot: float
    carry: Callable[[Array], Array]
    """From times in years to the log growth, without the drops."""
    drop_times: Array = field(default_factory=lambda: np.zeros(0))
    kept: Array = field(default_factory=lambda: np.zeros(0))
    paid: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, market: Market) -> "ForwardCurve":
        """Return the curve of a market of one asset."""
        spot, drops = float(market.spots.real[0, 0]), market.drops

        def carry(times: Array) -> Array:
            return market.carry_without(drops, times).real[:, 0, 0]

        if drops is None:
            return cls(spot, carry)
        return cls(
            spot, carry, drops.times, np.exp(drops.log_kept.real[:, 0]), drops.paid.real[:, 0]
        )

    def forwards(self, times: Array) -> Array:
        """Return the forwards, as if the price could always pay its dividends."""
        growth = np.exp(self.carry(np.concatenate([times, self.drop_times])))
        kept = np.append(1.0, np.cumprod(self.kept))
        paid = np.append(0.0, np.cumsum(self.paid / (kept[1:] * growth[len(times) :])))
        passed = self.drop_times.searchsorted(times + SAME_TIME, "right")
        return np.asarray((self.spot - paid[passed]) * kept[passed] * growth[: len(times)])


@dataclass(frozen=True)
class Smile:
    """One expiry's implied volatilities, and how closely to fit them."""

    time: float
    strikes: Array
    """Increasing."""
    volatilities: Array
    weights: Array
    """What each quote's miss in volatility is multiplied by; about 1 at the money."""
    knots: Array
    """The increasing prices between which the local volatility is linear."""
    smoothness: float = 2e-5
    """The miss in volatility that weighs as much as a second difference of 1 in log σ."""

    @classmethod
    def exact(cls, time: float, strikes: Array, volatilities: Array, forward: float) -> "Smile":
        """Return a smile whose quotes are all to be met: a knot at each, unless they crowd."""
        deviations = volatilities * time**0.5
        weights = np.minimum(
            np.exp(-0.5 * distances(forward, strikes, deviations) ** 2) / _FULL_WEIGHT, 1
        )
        closest = np.exp(_CLOSEST_KNOTS * np.interp(forward, strikes, deviations))
        knots = [strikes[0]]
        for strike in strikes[1:]:
            if strike >= knots[-1] * closest:
                knots.append(strike)
        return cls(time, strikes, volatilities, weights, np.array(knots))


def distances(forward: Array | float, strikes: Array, deviations: Array) -> Array:
    """Return how many standard deviations each strike is from the forward."""
    return np.asarray(np.abs(np.log(strikes / forward)) / deviations)


def black_prices(forward: Array | float, strikes: Array, deviations: Array) -> tuple[Array, Array]:
    """Return Black's undiscounted time values, and their slopes in the deviation σ√T."""
    sign = np.where(strikes >= forward, 1.0, -1.0)
    d1 = np.log(forward / strikes) / deviations + 0.5 * deviations
    values = sign * (forward * ndtr(sign * d1) - strikes * ndtr(sign * (d1 - deviations)))
    return values, forward * np.exp(-0.5 * d1 * d1) / (2 * np.pi) ** 0.5
