"""Options on the higher or lower of two lognormal prices (Stulz, 1982).

The strike is taken as a third price that stands still. The value is then the sum of each price
times the probability, in its own numeraire, that it changes hands. Those probabilities are the
deltas, and the slope by the variance of a ratio of two prices is as explicit. So no Greek
differentiates a correlation, and all stay finite where that is ±1.
"""

from itertools import permutations

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.bivariate import bivariate_cdf, conditional_score
from greeksmith_engine.numerics.functions import cdf, density, log, sqrt, where, with_slopes

_STRIKE = 2
_FAR = 1e10  # stands for infinity, in standard deviations
_ROUNDING = 1e-15


class TwoAssets:
    """Two prices and a strike, from [2, 1] forwards and the [2, 2, 1] covariance of their logs."""

    def __init__(self, forwards: Var, covariance: Var, strike: Var) -> None:
        first, second = covariance[0, 0], covariance[1, 1]
        self._prices = [forwards[0], forwards[1], strike]
        # Of the log of the ratio of two prices, by the index of the third.
        self._variances = [second, first, first + second - covariance[0, 1] - covariance[1, 0]]
        least = _ROUNDING * (first.real + second.real)
        self._still = [variance.real <= least for variance in self._variances]
        self._deviations = [
            sqrt(where(still, 1.0, variance.detached()))
            for still, variance in zip(self._still, self._variances, strict=True)
        ]
        self._scores = {pair: self._score(*pair) for pair in permutations(range(3), 2)}

    def option(self, sign: int, side: int) -> Var:
        """Return the undiscounted call (+1) or put (-1) on the best (+1) or worst (-1) price."""
        scores, deltas = self._scores, []
        for asset in (0, 1):
            exercised, chosen = sign * scores[asset, _STRIKE], side * scores[asset, 1 - asset]
            deltas.append(
                sign * bivariate_cdf(exercised, chosen, sign * side * self._correlation(asset))
            )
        first, second = (-sign * scores[_STRIKE, asset] for asset in (0, 1))
        both = bivariate_cdf(first, second, self._correlation(_STRIKE))
        deltas.append(-sign * (cdf(first) + cdf(second) - both if sign == side else both))
        slopes = [(price, delta.value) for price, delta in zip(self._prices, deltas, strict=True)]
        value = np.asarray(sum(price.value * delta for price, delta in slopes))
        slopes += [
            (self._variances[1], self._convexity(0, _STRIKE, side).value),
            (self._variances[0], self._convexity(1, _STRIKE, side).value),
            (self._variances[_STRIKE], sign * side * self._convexity(0, 1, sign).value),
        ]
        return with_slopes(value - np.minimum(value.real, 0), *slopes)

    def lacking_greeks(self) -> set[str]:
        """Return the Greeks that do not exist, because prices are tied with nothing between."""
        second_order, lacking = {"gamma", "vanna", "volga"}, set()
        for i, j in ((0, 1), (0, _STRIKE), (1, _STRIKE)):
            if (self._still[3 - i - j] & (self._scores[i, j].real == 0)).any():
                lacking |= second_order
                lacking |= {"vega", "d_volatilities"} if j == _STRIKE else {"d_correlation"}
        # With one source of randomness, all three prices may cross at a single point.
        rho, crossing = self._correlation(0).real, self._scores[0, 1].real
        meet = np.abs(self._scores[0, _STRIKE].real - rho * crossing) < 1e-7
        if (meet & (np.abs(rho) > 1 - 1e-14) & (np.abs(crossing) < _FAR)).any():
            lacking |= second_order
        return lacking

    def _score(self, i: int, j: int) -> Var:
        """Return Black's d₁ for price i against price j."""
        a, b = self._prices[i].detached(), self._prices[j].detached()
        positive = (a.real > 0) & (b.real > 0)
        deviation = self._deviations[3 - i - j]
        score = log(where(positive, a, 1.0) / where(positive, b, 1.0)) / deviation + 0.5 * deviation
        tied = np.abs(a.real - b.real) <= 10 * _ROUNDING * np.abs(b.real)
        certain = np.where(tied, 0.0, _FAR * np.sign(a.real - b.real))
        return where(positive & ~self._still[3 - i - j], score, certain)

    def _correlation(self, i: int) -> Var:
        """Return the correlation of the logs of price i over each of the other two."""
        j, k = (other for other in range(3) if other != i)
        variances = [variance.detached() for variance in self._variances]
        covariance = 0.5 * (variances[j] + variances[k] - variances[i])
        correlation = covariance / (self._deviations[j] * self._deviations[k])
        return where(self._still[j] | self._still[k], lift(0.0), correlation)

    def _convexity(self, i: int, j: int, side: int) -> Var:
        """Return the slope by the variance of log(i / j).

        It is Black's, times the probability that where the two cross they are above (+1) or below
        (-1) the third price.
        """
        k = 3 - i - j
        score = conditional_score(self._scores[i, j], self._scores[i, k], self._correlation(i))
        slope = self._prices[i].detached() * density(self._scores[i, j]) / (2 * self._deviations[k])
        return where(self._still[k], 0.0, slope * cdf(side * score))
