"""What an instrument hands to a grid: at each date, its value before in terms of its value after.

Every payoff that a grid takes is linear in the price between a few levels. Stating those pieces,
instead of a function to call, lets a compiled kernel apply each event and treat each level exactly.
Numbers that a Greek may move, such as the strike, are [lane] arrays; the others are floats.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics.compiler import Array

Amount = float | Array


@dataclass(frozen=True, kw_only=True)
class Piece:
    """For a price S between `low` and `high`: pay `cash` + `units` × S, and perhaps go on."""

    low: Amount = -math.inf
    high: Amount = math.inf
    cash: Amount = 0.0
    units: Amount = 0.0
    regime: int = 0
    """The regime, before the event, that this piece is a part of."""
    then: int | None = None
    """The regime that the trade goes on in; None if it ends."""


@dataclass(frozen=True)
class Exercise:
    """The holder's right to end the trade for `cash` + `units` × S, paid at once."""

    cash: Amount
    units: float


@dataclass(frozen=True)
class Event:
    """What happens on each of some dates. The value before it is the sum of its pieces."""

    times: Array
    """In years, after today."""
    pieces: Sequence[Piece] = ()
    """None at all leaves the value as it is."""
    paid: float | None = None
    """When the pieces' amounts are paid, if not on the date itself."""
    exercise: Exercise | None = None


@dataclass(frozen=True, kw_only=True)
class KnockOut:
    """Levels that are watched all the time. A touch ends the trade, for `rebate`."""

    lower: float | None = None
    upper: float | None = None
    rebate: float = 0.0
    paid: float | None = None
    """When the rebate is paid; None for the moment of the touch."""


@dataclass(frozen=True, kw_only=True)
class GridClaim:
    """A claim on one asset that starts in regime 0, and is worth 0 after its last event.

    Events on one date happen in the order listed, and after that date's dividend.
    """

    events: Sequence[Event]
    regimes: int = 1
    knock_out: KnockOut | None = None
    exercise: Exercise | None = None
    """A right that can be used at any moment until the last event."""
    exercise_today: Exercise | None = None
    quantity: float = 1.0
    """A knock-in is its plain payoff, and -1 of a knock-out."""


def option_piece(sign: int, strike: Amount) -> Piece:
    """Return the payoff of a call (+1) or a put (-1)."""
    if sign > 0:
        return Piece(low=strike, cash=-strike, units=1.0)
    return Piece(high=strike, cash=strike, units=-1.0)


def paid_at_expiry(pieces: Sequence[Piece], expiry: float, paid: float) -> GridClaim:
    """Return the claim to a payoff of the final price alone."""
    return GridClaim(events=[Event(np.array([expiry]), pieces, paid)])
