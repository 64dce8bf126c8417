"""The interface of a distribution of single draws.

A draw is an increasing function of one standard normal, called its rank. Ranks keep their precision
far into both tails, and break the ties of a discrete distribution. Methods on arrays act element by
element.
"""

import math
from abc import abstractmethod
from typing import ClassVar, Self, TypeAlias

import numpy as np
from scipy import special

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.spec import Spec

Scores: TypeAlias = dict[str, Array]
"""The slope of a log density by each parameter."""


class Distribution(Spec):
    """The distribution of a draw X, whose support runs from `lowest` to `highest`."""

    lowest: ClassVar[float] = 0.0

    type: str

    @property
    def highest(self) -> float:
        """The upper end of the support."""
        return math.inf

    @abstractmethod
    def expectation(self) -> float:
        """Return the mean, E[X]."""

    @abstractmethod
    def at(self, ranks: Array) -> Array:
        """Return the draws at these standard normal ranks: the quantiles at Φ(rank)."""

    @abstractmethod
    def log_tail(self, values: Array) -> Array:
        """Return log P(X >= value)."""

    def rank_to_reach(self, values: Array) -> Array:
        """Return the rank above which a draw is at least each value."""
        return np.asarray(-special.ndtri_exp(self.log_tail(values)))

    @abstractmethod
    def scores(self, values: Array) -> Scores:
        """Return the scores ∂ log f(value) / ∂ parameter, by the parameter's name."""

    @abstractmethod
    def scores_above(self, ranks: Array) -> Scores:
        """Return the mean of each score, given that the draw's rank exceeds `ranks`."""

    def scores_of_sum(self, sums: Array, count: int) -> Scores:
        """Return the scores of the distribution of a sum of `count` draws, at `sums`.

        This default holds where a score is linear in the draw.
        """
        return {name: count * score for name, score in self.scores(sums / count).items()}

    def unscored(self, name: str) -> str | None:
        """Return the reason why a field has no score, or None if it has one."""
        return None

    def _with(self, **fields: float) -> Self:
        return self.model_copy(update=fields)


class LightTailed(Distribution):
    """A distribution with a moment generating function, and so an exponential tilt."""

    @abstractmethod
    def tilt_to(self, mean: float) -> float:
        """Return the θ for which the density proportional to f(x) exp(θx) has this mean."""

    @abstractmethod
    def tilted(self, theta: float) -> Self:
        """Return the distribution of density f(x) exp(θx - cumulant(θ)) (Esscher, 1932)."""

    @abstractmethod
    def cumulant(self, theta: float) -> float:
        """Return log E[exp(θX)], or infinity where that does not exist."""


def inverse_mills(ranks: Array) -> Array:
    """Return the inverse Mills ratio φ(z) / Φ(-z), which is E[Z | Z > z], at each rank z."""
    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(ranks / math.sqrt(2)))
