"""The event that a statistic reaches a threshold, and how to draw it where its tail is light."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from greeksmith_engine.distributions.base import Distribution, LightTailed, Scores
from greeksmith_engine.distributions.continuous import Normal
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import each
from greeksmith_engine.numerics.normal import cdf_each
from greeksmith_engine.streams.ordering import Driver, Ordering


@dataclass(frozen=True)
class Drawn:
    """The [draw, path] ranks and values of a block, and its [path] log likelihood ratios."""

    ranks: Array
    """[draw, path]; under a tilt, ranks in the tilted law."""
    values: Array
    log_weights: Array


class Event(ABC):
    """The event that a statistic of `count` independent draws is at least a threshold."""

    name: str
    """The estimator reported under importance sampling."""
    log_bound = 0.0
    """An approximate upper bound on the log of the probability."""
    spare_dimensions = 0
    """Normals that a path needs beyond one for each draw."""

    def __init__(self, law: Distribution, count: int, threshold: float) -> None:
        self.law, self.count, self.threshold = law, count, threshold

    def ordering(self) -> Ordering:
        """Return the map from a stream's dimensions to the normals of one path."""
        driver = Driver(np.ones(self.count + self.spare_dimensions), brownian=False)
        return Ordering([driver], principal=False)

    def plain(self, normals: Array) -> Drawn:
        """Return draws from the distribution itself, given [dimension, path] normals."""
        ranks = normals[: self.count]
        return Drawn(ranks, self.law.at(ranks), np.zeros(1))

    @abstractmethod
    def importance_draw(self, normals: Array) -> Drawn:
        """Return weighted draws that make the event common, given [dimension, path] normals."""

    @abstractmethod
    def statistic(self, values: Array) -> Array:
        """Return the [path] statistic of [draw, path] values."""

    def scores(self, drawn: Drawn) -> Scores:
        """Return each parameter's [path] likelihood-ratio score: the sum over the draws."""
        return {name: rows.sum(0) for name, rows in self.law.scores(drawn.values).items()}

    @abstractmethod
    def conditioned_scores(self, drawn: Drawn) -> Scores:
        """Return each parameter's [path] mean score, given what decides the event.

        It holds on the paths where the event happens, and varies less than the plain score.
        """


class TiltedSum(Event):
    """The event that a sum of light-tailed draws reaches a threshold.

    Each draw's density is tilted by exp(θx), so that the mean sum is the threshold.
    """

    name = "exponential_tilting"
    law: LightTailed

    def __init__(self, law: LightTailed, count: int, threshold: float) -> None:
        super().__init__(law, count, threshold)
        rare = threshold > count * law.expectation()
        self._theta = law.tilt_to(threshold / count) if rare else 0.0
        self.log_bound = count * law.cumulant(self._theta) - self._theta * threshold

    def ordering(self) -> Ordering:
        """Return an ordering whose first dimension drives the sum of the normals."""
        driver = Driver(np.ones(self.count), brownian=False)
        return Ordering([driver], principal=False, direction=np.ones(self.count))

    def importance_draw(self, normals: Array) -> Drawn:
        """Return tilted draws, with log weights count × cumulant(θ) - θ × sum."""
        values = self.law.tilted(self._theta).at(normals)
        return Drawn(
            normals, values, self.log_bound - self._theta * (values.sum(0) - self.threshold)
        )

    def statistic(self, values: Array) -> Array:
        """Return the [path] sums of [draw, path] values."""
        return np.asarray(values.sum(0))

    def conditioned_scores(self, drawn: Drawn) -> Scores:
        """Return the [path] mean scores given the sum: those of the sum's distribution."""
        return self.law.scores_of_sum(self.statistic(drawn.values), self.count)


class ScaledSquares(Event):
    """The event that a sum of squared normals reaches a threshold.

    The tilt exp(θx²) multiplies a normal's mean and variance by one factor.
    """

    name = "scaling"
    law: Normal

    def __init__(self, law: Normal, count: int, threshold: float) -> None:
        super().__init__(law, count, threshold)
        variance, wanted = law.std_dev**2, max(threshold / count, 0.0)
        root = math.sqrt(variance**2 + 4 * law.mean**2 * wanted)
        self._factor = max(2 * wanted / (variance + root), 1.0)
        self._theta = (1 - 1 / self._factor) / (2 * variance)
        cumulant = 0.5 * math.log(self._factor) + self._theta * self._factor * law.mean**2
        self.log_bound = count * cumulant - self._theta * threshold

    def importance_draw(self, normals: Array) -> Drawn:
        """Return normal draws with scaled mean and variance, and their log weights."""
        values = self._factor * self.law.mean + self._factor**0.5 * self.law.std_dev * normals
        excess = self.statistic(values) - self.threshold
        return Drawn(normals, values, self.log_bound - self._theta * excess)

    def statistic(self, values: Array) -> Array:
        """Return the [path] sums of squares of [draw, path] values."""
        return np.asarray((values * values).sum(0))

    def conditioned_scores(self, drawn: Drawn) -> Scores:
        """Return the [path] mean scores given the sum of squares.

        Given its length, the vector of draws has the von Mises-Fisher distribution.
        """
        n, mean, deviation = self.count, self.law.mean, self.law.std_dev
        squares = self.statistic(drawn.values)
        length = np.sqrt(n * squares)
        sums = np.sign(mean) * length * _bessel_ratio(n / 2, abs(mean) * length / deviation**2)
        spread = (squares - 2 * mean * sums + n * mean**2) / deviation**2
        return {"mean": (sums - n * mean) / deviation**2, "std_dev": (spread - n) / deviation}


def _bessel_ratio(order: float, x: Array) -> Array:
    """I(order, x) / I(order - 1, x) by Perron's continued fraction, which cannot underflow."""
    rest = np.zeros(x.shape)
    for k in range(64, 0, -1):
        rest = (2 * order + 2 * k - 1) * x / (2 * order + k + 2 * x - rest)
    return np.asarray(x / (2 * order + x - rest))


class Maximum(Event):
    """The event that the largest draw, to `power`, reaches a threshold."""

    name = "conditional"

    def __init__(self, law: Distribution, count: int, threshold: float, power: int = 1) -> None:
        super().__init__(law, count, threshold)
        self._power = power
        reach = max(threshold, 0.0) ** 0.5 if power == 2 else threshold
        self._rank = float(law.rank_to_reach(np.array([reach]))[0])
        self.log_bound = float(np.log(-np.expm1(count * special.log_ndtr(self._rank))))

    def importance_draw(self, normals: Array) -> Drawn:
        """Return draws conditioned on the event, the largest first.

        All paths have the same weight: the event's exact probability.
        """
        beyond = math.exp(self.log_bound) * each(cdf_each, -normals[:1])
        log_below = np.log1p(-beyond.clip(1e-320, 1 - 1e-16)) / self.count
        top = np.maximum(special.ndtri_exp(log_below), np.nextafter(self._rank, np.inf))
        ranks = np.vstack([top, special.ndtri_exp(special.log_ndtr(normals[1:]) + log_below)])
        return Drawn(ranks, self.law.at(ranks), np.array([self.log_bound]))

    def statistic(self, values: Array) -> Array:
        """Return the [path] maxima of [draw, path] values, to the power."""
        return np.asarray(values.max(0) ** self._power)

    def conditioned_scores(self, drawn: Drawn) -> Scores:
        """Return the [path] mean scores given the largest draw.

        A score has mean 0, so its mean below a rank follows from that above.
        """
        top = drawn.ranks.max(0)
        odds = np.exp(special.log_ndtr(-top) - special.log_ndtr(top))
        at_top, above = self.law.scores(drawn.values.max(0)), self.law.scores_above(top)
        return {name: at_top[name] - (self.count - 1) * odds * above[name] for name in at_top}
