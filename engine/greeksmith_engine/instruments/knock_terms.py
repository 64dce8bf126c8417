"""The terms that barriers and touches share, and what they are on a grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.events import Event, GridClaim, KnockOut, Piece

_CLEAR, _HIT = 0, 1  # the regimes of a knock-in


@dataclass(frozen=True, kw_only=True)
class KnockTerms:
    """One or two levels, a hit of which starts or ends an option, and what is paid in its place.

    A touch is the case without an option: its cash is the rebate.
    """

    lower: float | None
    upper: float | None
    knocks_in: bool
    rebate: float
    paid_at_hit: bool = False
    """Whether a knock-out's rebate is paid at the hit, and not when the option would be."""

    @property
    def levels(self) -> list[tuple[int, float]]:
        """Return each level after its safe side: +1 if that is above it, -1 if below."""
        pairs = ((1, self.lower), (-1, self.upper))
        return [(side, level) for side, level in pairs if level is not None]

    @property
    def final_rebate(self) -> float:
        """Return the rebate that is paid with the option's own payment."""
        return 0.0 if self.paid_at_hit else self.rebate

    def is_hit(self, price: float) -> bool:
        """Return whether a price is at or past a level."""
        return any(side * (price - level) <= 0 for side, level in self.levels)

    def continuous_claims(
        self, option: list[Piece], expiry: float, pay_time: float
    ) -> list[GridClaim]:
        """Return the claims whose sum is the contract, if its levels are watched all the time."""

        def ending(pieces: list[Piece]) -> list[Event]:
            return [Event(np.array([expiry]), pieces or [Piece()], pay_time)]

        levels = KnockOut(lower=self.lower, upper=self.upper, paid=pay_time)
        if not self.knocks_in:
            paid = None if self.paid_at_hit else pay_time
            levels = replace(levels, rebate=self.rebate, paid=paid)
            return [GridClaim(events=ending(option), knock_out=levels)]
        if not option:
            return [GridClaim(events=ending([Piece(cash=self.rebate)]), knock_out=levels)]
        forgone = [*option, Piece(cash=-self.rebate)] if self.rebate else option
        return [
            GridClaim(events=ending(option)),
            GridClaim(events=ending(forgone), knock_out=levels, quantity=-1.0),
        ]

    def discrete_claims(
        self, option: list[Piece], dates: Array, expiry: float, pay_time: float
    ) -> list[GridClaim]:
        """Return the claims whose sum is the contract, if its levels are watched on `dates`."""
        if self.paid_at_hit and option and pay_time > expiry + SAME_TIME:
            # An event pays all of its pieces at one time.
            alone = replace(self, rebate=0.0, paid_at_hit=False)
            return [
                *alone.discrete_claims(option, dates, expiry, pay_time),
                *self.discrete_claims([], dates, expiry, expiry),
            ]
        rebate = [Piece(cash=self.rebate)] if self.rebate else []
        if_hit, if_clear = (option, rebate) if self.knocks_in else (rebate, option)
        earlier = dates[dates < expiry - SAME_TIME]
        watching, last = self._inside([Piece(then=_CLEAR)]), if_clear
        if len(earlier) < len(dates):
            last = self._inside(if_clear) + self._outside(if_hit)
        waits = bool(self.knocks_in and option and len(earlier))
        if waits:
            watching += [*self._outside([Piece(then=_HIT)]), Piece(regime=_HIT, then=_HIT)]
            last = last + [replace(piece, regime=_HIT) for piece in option]
        else:
            watching += self._outside(if_hit)
        paid = None if self.paid_at_hit else pay_time
        events = [Event(earlier, watching, paid)] if len(earlier) else []
        events.append(Event(np.array([expiry]), last or [Piece()], pay_time))
        return [GridClaim(events=events, regimes=1 + waits)]

    def _inside(self, pieces: list[Piece]) -> list[Piece]:
        low = -math.inf if self.lower is None else self.lower
        return _between(pieces, low, math.inf if self.upper is None else self.upper)

    def _outside(self, pieces: list[Piece]) -> list[Piece]:
        below = [] if self.lower is None else _between(pieces, -math.inf, self.lower)
        return below + ([] if self.upper is None else _between(pieces, self.upper, math.inf))


def _between(pieces: list[Piece], low: float, high: float) -> list[Piece]:
    return [
        replace(piece, low=np.maximum(piece.low, low), high=np.minimum(piece.high, high))
        for piece in pieces
    ]
