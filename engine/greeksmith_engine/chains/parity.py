"""One expiry's forward and discount from put-call parity: C - P = D (F - K)."""

from dataclasses import dataclass

import numpy as np

from greeksmith_engine.chains.quotes import Quotes
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.refusals import InvalidRequest

_MOST_PAIRS = 60
_ITERATIONS = 8
_PAIRS_FOR_A_BEND, _BENT_MISS = 10, 0.5  # the latter in half spreads
_CUTOFF = 4.685  # Tukey's, in scales
_LEAST_SCALE = 0.05  # of the spreads: mids that agree better do so by rounding


@dataclass(frozen=True)
class Pairs:
    """Calls less puts at the strikes of one expiry, nearest the money first."""

    strikes: Array
    differences: Array
    errors: Array
    """Half the spread of each difference."""

    @classmethod
    def of(cls, quotes: Quotes) -> "Pairs":
        """Return the pairs among one expiry's quotes."""
        puts, calls = nearest_pairs(quotes, _MOST_PAIRS)
        strikes, mids, halves = quotes.strikes[puts], quotes.mids, quotes.half_spreads
        errors = np.hypot(halves[puts], halves[calls])
        least = 0.5 * np.median(errors) if len(errors) else 0.0
        return cls(strikes, mids[calls] - mids[puts], np.maximum(errors, least + 1e-9 * strikes))

    def discount(self) -> tuple[float, float]:
        """Return the discount and its standard error, which is infinite if parity gives none.

        The line starts as Siegel's (1982) repeated median, and is refined by Tukey's biweight.
        """
        strikes, values = self.strikes, self.differences
        if len(strikes) < 2 or not np.ptp(strikes):
            return 1.0, np.inf
        others = np.nonzero(~np.eye(len(strikes), dtype=bool))[1].reshape(len(strikes), -1)
        gaps = strikes[others] - strikes[:, None]
        slopes = (values[:, None] - values[others]) / np.where(gaps, gaps, np.inf)
        discount = float(np.median(np.median(slopes, 1)))
        level, variance = float(np.median(values + discount * strikes)), np.inf
        for _ in range(_ITERATIONS):
            weights, scale = self._weights(values + discount * strikes - level)
            centred = strikes - np.average(strikes, weights=weights)
            if not (information := float(weights @ centred**2)):
                return 1.0, np.inf
            discount, variance = -float(weights * centred @ values) / information, 1 / information
            level = float(np.average(values + discount * strikes, weights=weights))
            variance *= scale**2
        return (discount, variance**0.5) if discount > 0 else (1.0, np.inf)

    def forward(self, discount: float) -> tuple[float, float]:
        """Return the forward at a known discount, and the half spread of the best pairs."""
        levels = self.differences + discount * self.strikes
        level = float(np.median(levels[:9]))
        for _ in range(_ITERATIONS):
            level = float(np.average(levels, weights=self._weights(levels - level)[0]))
        return level / discount, float(self.errors.min()) / discount

    def looks_american(self) -> bool:
        """Return whether puts gain on the line ever faster in the money, as early exercise does."""
        if len(np.unique(self.strikes)) < _PAIRS_FOR_A_BEND:
            return False
        x = (self.strikes - self.strikes.mean()) / np.ptp(self.strikes)

        def fitted(degree: int) -> tuple[Array, float]:
            misses = np.zeros(len(x))
            for _ in range(_ITERATIONS):  # stale quotes must not pass for a bend
                weights = 1 / (self.errors * np.hypot(1, misses))
                curve = np.polyfit(x, self.differences, degree, w=weights)
                misses = (np.polyval(curve, x) - self.differences) / self.errors
            return curve, float(np.median(np.abs(misses)))

        if (by_line := fitted(1)[1]) <= _BENT_MISS:
            return False
        bent, by_bent = fitted(2)
        return bool(bent[0] < 0 and by_line > 2 * by_bent)

    def misfit(self, discount: float, forward: float) -> float:
        """Return how badly parity holds: a loss that is quadratic within the spreads."""
        misses = (self.differences - discount * (forward - self.strikes)) / self.errors
        return float(np.log1p(misses**2).sum())

    def _weights(self, misses: Array) -> tuple[Array, float]:
        """The pairs' weights, and the size of the misses as a share of the spreads."""
        sizes = np.abs(misses) / self.errors
        # A few pairs cannot show how well they agree.
        scale = max(1.5 * float(np.median(sizes)), _LEAST_SCALE, 2 / len(sizes))
        return np.maximum(1 - (sizes / (_CUTOFF * scale)) ** 2, 0) ** 2 / self.errors**2, scale


def nearest_pairs(quotes: Quotes, count: int) -> tuple[Array, Array]:
    """Return the rows of the puts and calls of one expiry's pairs nearest the money."""
    puts, calls = quotes.pairs
    if not len(puts):
        return puts, calls
    strikes, mids = quotes.strikes[puts], quotes.mids
    differences = mids[calls] - mids[puts]
    closest = np.argsort(np.abs(differences), kind="stable")[:5]
    money = np.median((strikes + differences)[closest])
    order = np.argsort(np.abs(strikes - money), kind="stable")[:count]
    return puts[order], calls[order]


def check_sides(quotes: Quotes) -> None:
    """Refuse a chain whose calls gain on its puts as the strike rises."""
    puts, calls = quotes.pairs
    steps = np.diff(quotes.mids[calls] - quotes.mids[puts])[np.diff(quotes.times[puts]) == 0]
    if len(steps) > 1 and (steps > 0).mean() > 0.75:
        message = "the calls gain on the puts as the strike rises; are the two mixed up?"
        raise InvalidRequest.at("quotes", message)
