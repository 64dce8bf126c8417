"""What every distribution says about itself.

A draw is a rising function of one standard normal, its rank. Ranks keep their digits far into
both tails, and break the ties of a discrete law.
"""

import math
from typing import ClassVar, Self, TypeAlias

import numpy as np
from scipy import special

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.spec import Spec

Scores: TypeAlias = dict[str, Array]
"""The slope of a log density by each parameter."""


class Distribution(Spec):
    lowest: ClassVar[float] = 0.0
    has_tilt: ClassVar[bool] = True

    type: str

    @property
    def highest(self) -> float:
        return math.inf

    def expectation(self) -> float:
        raise NotImplementedError

    def at(self, ranks: Array) -> Array:
        raise NotImplementedError

    def log_tail(self, values: Array) -> Array:
        """log P(X >= value)"""
        raise NotImplementedError

    def rank_to_reach(self, values: Array) -> Array:
        return np.asarray(-special.ndtri_exp(self.log_tail(values)))

    def scores(self, values: Array) -> Scores:
        raise NotImplementedError

    def scores_above(self, ranks: Array) -> Scores:
        """Their means, given that the draw's rank is higher."""
        raise NotImplementedError

    def scores_of_sum(self, sums: Array, count: int) -> Scores:
        """Those of the sum's own law. This holds where a score is linear in the draw."""
        return {name: count * score for name, score in self.scores(sums / count).items()}

    def unscored(self, name: str) -> str | None:
        """Why a field has no score, if it has none."""
        return None

    def tilt_to(self, mean: float) -> float:
        """The θ for which the density × exp(θx) has this mean."""
        raise NotImplementedError

    def tilted(self, theta: float) -> Self:
        raise NotImplementedError

    def cumulant(self, theta: float) -> float:
        """log E[exp(θX)]; infinite where that does not exist."""
        raise NotImplementedError

    def _with(self, **fields: float) -> Self:
        return self.model_copy(update=fields)


def inverse_mills(ranks: Array) -> Array:
    """The mean of a standard normal, given that it is higher."""
    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(ranks / math.sqrt(2)))
