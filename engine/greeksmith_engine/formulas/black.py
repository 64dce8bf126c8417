"""Expectations of a lognormal price S = level × exp(slope × Y), with Y standard normal.

`sign` is +1 for a call and -1 for a put. Nothing here is discounted.
"""

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.functions import cdf, exp, log, log_cdf, maximum, minimum, where

FAR = lift(1e60)
"""Stands for infinity, in standard deviations."""


def crossing(level: Var, slope: Var, strike: Var) -> Var:
    """The Y at which S reaches the strike. The slope must be positive."""
    reachable = (strike.real > 0) & (level.real > 0)
    if reachable.all():
        return log(strike / level) / slope
    ratio = where(reachable, strike, 1.0) / where(reachable, level, 1.0)
    return where(reachable, log(ratio) / slope, np.where(strike.real > 0, FAR.value, -FAR.value))


def mean(level: Var, slope: Var) -> Var:
    return level * exp(0.5 * slope * slope)


def level_for(forward: Var, slope: Var) -> Var:
    return forward * exp(-0.5 * slope * slope)


def cash_digital(sign: int, level: Var, slope: Var, strike: Var) -> Var:
    return cdf(-sign * crossing(level, slope, strike))


def asset_digital(sign: int, level: Var, slope: Var, strike: Var) -> Var:
    return mean(level, slope) * cdf(sign * (slope - crossing(level, slope, strike)))


def option(sign: int, level: Var, slope: Var, strike: Var) -> Var:
    """Black's formula. It is flat in the crossing point, so the sweep can skip that."""
    y = crossing(level.detached(), slope.detached(), strike.detached())
    return sign * (mean(level, slope) * cdf(sign * (slope - y)) - strike * cdf(-sign * y))


def exchange(sign: int, received: Var, given: Var, deviation: Var) -> Var:
    """Margrabe's formula from two forwards and the deviation of the log of their ratio."""
    return option(sign, level_for(received, deviation), deviation, given)


def mass_between(low: Var, high: Var, log_scale: Var | None = None) -> Var:
    """P(low < Y < high), times exp(log_scale) even where that alone would overflow."""
    side = lift(np.where(low.real + high.real > 0, -1.0, 1.0))  # lower tails keep their digits
    if log_scale is None:
        return side * (cdf(side * high) - cdf(side * low))
    return side * (exp(log_scale + log_cdf(side * high)) - exp(log_scale + log_cdf(side * low)))


def in_the_money(sign: int, edge: Var, low: Var, high: Var) -> tuple[Var, Var]:
    """The part of (low, high) where an option that starts to pay at `edge` does."""
    edge = minimum(maximum(edge, low), high)
    return (edge, high) if sign > 0 else (low, edge)


def option_between(sign: int, level: Var, slope: Var, strike: Var, low: Var, high: Var) -> Var:
    """E[(sign (S - K))⁺; low < Y < high]."""
    low, high = in_the_money(sign, crossing(level, slope, strike), low, high)
    shares = mean(level, slope) * mass_between(low - slope, high - slope)
    return sign * (shares - strike * mass_between(low, high))
