"""Paths of their own, for an instrument that must fit something before it can be valued."""

from collections.abc import Callable
from dataclasses import dataclass

from greeksmith_engine.numerics.compiler import Array


@dataclass(frozen=True)
class PilotPaths:
    times: Array
    spots: Array
    floor: float
    prices: Array
    """[time, asset, path]"""
    discounts: Array
    states: Array | None
    """[time, path]: what the future depends on besides the price, such as a variance."""
    log_steps: tuple[Array, Array] | None
    """If prices are lognormal, the [time, asset] mean and variance of each step's log."""


@dataclass(frozen=True)
class Pilot:
    spots: Array
    sample: Callable[[Array], PilotPaths]
    """From the instrument's dates after today."""
