"""The steps and kinks of a payoff.

Instruments build every comparison from these three operations, so an estimator can round them off
without knowing the product.
"""

from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics import functions
from greeksmith_engine.numerics.adjoint import Operand, Var, lift
from greeksmith_engine.numerics.functions import cdf, concatenate, density, where
from greeksmith_engine.paths.timeline import Smoothness


class Smoothing:
    """The true payoff."""

    at_the_money = 0.0
    """What a digital pays right at its strike, where an absorbed path can end."""

    def above(self, a: Operand, b: Operand, *, tie: float) -> Var:
        """1 where a > b, 0 where a < b, and `tie` where they are equal."""
        return Var(np.heaviside(lift(a).real - lift(b).real, tie))

    def excess(self, a: Operand, b: Operand) -> Var:
        """(a - b)⁺"""
        return functions.positive(lift(a) - b)

    def largest(self, rows: Var) -> Var:
        return functions.largest(rows)

    def payoff(self, sign: int, price: Operand, strike: Operand) -> Var:
        """A call (+1) or a put (-1)."""
        return self.excess(price, strike) if sign > 0 else self.excess(strike, price)

    def extreme(self, side: int, rows: Var) -> Var:
        """The largest (+1) or smallest (-1) row."""
        return self.largest(rows) if side > 0 else -self.largest(-rows)


class _RoundedKinks(Smoothing):
    def largest(self, rows: Var) -> Var:
        while len(rows) > 1:
            half = len(rows) // 2
            left, right = rows[:half], rows[half : 2 * half]
            winners = right + self.excess(left, right)
            rows = concatenate([winners, rows[-1:]]) if len(rows) % 2 else winners
        return rows[0]


@dataclass(frozen=True)
class NormalSmoothing(_RoundedKinks):
    """Each edge averaged over a normal error of the given deviation."""

    width: float

    def above(self, a: Operand, b: Operand, *, tie: float) -> Var:
        return cdf((lift(a) - b) * (1 / self.width))

    def excess(self, a: Operand, b: Operand) -> Var:
        x = (lift(a) - b) * (1 / self.width)
        return self.width * (x * cdf(x) + density(x))


@dataclass(frozen=True)
class RampedSteps(Smoothing):
    """Steps become ramps over ± width; kinks stay."""

    width: float

    def above(self, a: Operand, b: Operand, *, tie: float) -> Var:
        ramp = (lift(a) - b) * (0.5 / self.width) + 0.5
        return where((ramp.real > 0) & (ramp.real < 1), ramp, 1.0 * (ramp.real >= 1))


class LinearSmoothing(_RoundedKinks, RampedSteps):
    """Each edge averaged over an error that is uniform on ± width."""

    def excess(self, a: Operand, b: Operand) -> Var:
        gap, ramp = lift(a) - b, self.above(a, b, tie=0.5)
        return where(gap.real >= self.width, gap, self.width * ramp * ramp)


class DeterministicLimit(_RoundedKinks):
    """The true payoff of a path that nothing random moves, which may sit right on an edge.

    There a kink takes the mean of its two slopes, the limit as the randomness vanishes.
    """

    at_the_money = 0.5

    def __init__(self) -> None:
        self.smoothness = Smoothness.SMOOTH
        """Of the payoff at this very path."""

    def above(self, a: Operand, b: Operand, *, tie: float) -> Var:
        return Var(self._step(lift(a), lift(b), tie, Smoothness.JUMPING))

    def excess(self, a: Operand, b: Operand) -> Var:
        return (lift(a) - b) * self._step(lift(a), lift(b), 0.5, Smoothness.KINKED)

    def _step(self, a: Var, b: Var, tie: float, edge: Smoothness) -> np.ndarray:
        tied = np.abs(a.real - b.real) <= 1e-14 * np.abs(b.real)
        if tied.any() and (a.tracked or b.tracked):
            self.smoothness = min(self.smoothness, edge)
        return np.where(tied, tie, a.real > b.real)
