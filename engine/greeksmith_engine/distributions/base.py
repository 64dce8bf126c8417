"""What every distribution says about itself.

A draw is a rising function of one standard normal, its rank. Ranks keep their digits far into
both tails, and break the ties of a discrete law.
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
    lowest: ClassVar[float] = 0.0

    type: str

    @property
    def highest(self) -> float:
        return math.inf

    @abstractmethod
    def expectation(self) -> float:
        """x"""

    @abstractmethod
    def at(self, ranks: Array) -> Array:
        """x"""

    @abstractmethod
    def log_tail(self, values: Array) -> Array:
        """log P(X >= value)"""

    def rank_to_reach(self, values: Array) -> Array:
        return np.asarray(-special.ndtri_exp(self.log_tail(values)))

    @abstractmethod
    def scores(self, values: Array) -> Scores:
        """x"""

    @abstractmethod
    def scores_above(self, ranks: Array) -> Scores:
        """Their means, given that the draw's rank is higher."""

    def scores_of_sum(self, sums: Array, count: int) -> Scores:
        """Those of the sum's own law. This holds where a score is linear in the draw."""
        return {name: count * score for name, score in self.scores(sums / count).items()}

    def unscored(self, name: str) -> str | None:
        """Why a field has no score, if it has none."""
        return None

    def _with(self, **fields: float) -> Self:
        return self.model_copy(update=fields)


class LightTailed(Distribution):
    @abstractmethod
    def tilt_to(self, mean: float) -> float:
        """The θ for which the density × exp(θx) has this mean."""

    @abstractmethod
    def tilted(self, theta: float) -> Self:
        """x"""

    @abstractmethod
    def cumulant(self, theta: float) -> float:
        """log E[exp(θX)]; infinite where that does not exist."""


def inverse_mills(ranks: Array) -> Array:
    """The mean of a standard normal, given that it is higher."""
    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(ranks / math.sqrt(2)))
