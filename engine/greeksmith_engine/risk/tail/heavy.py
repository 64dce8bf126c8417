"""Sums whose terms have no exponential tilt: lognormals, and squares.

The largest term is integrated out (Asmussen and Kroese, 2006), which is efficient when one term
makes the sum. When many share it, the others are tilted up to a cap, which every distribution
allows. A mixture over caps covers the cases between.
"""

import numpy as np
from scipy import special

from greeksmith_engine.distributions.base import Distribution, Scores
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import each
from greeksmith_engine.numerics.normal import cdf_each
from greeksmith_engine.risk.importance.mixture import choose, log_mix
from greeksmith_engine.risk.tail.events import Drawn, Event

_LOWEST_RANK, _HIGHEST_RANK = -9, 37
_CELLS_PER_RANK, _CELLS_PER_CAP = 64, 16
_MOST_CAPS, _UNTILTED_SHARE = 5, 0.15


class HeavySum(Event):
    """The event that a sum of heavy-tailed terms, each a draw to `power`, reaches a threshold.

    A path takes a normal for the largest term, one to choose a cap, and one for each other term.
    """

    name = "asmussen_kroese"
    spare_dimensions = 1

    def __init__(self, law: Distribution, count: int, threshold: float, power: int) -> None:
        super().__init__(law, count, threshold)
        self._power = power
        alone = float(self._rank_to_add(np.array([threshold]))[0])
        top = int(np.clip(np.ceil(alone) + 3, -_LOWEST_RANK, _HIGHEST_RANK))
        self._edges = np.linspace(_LOWEST_RANK, top, (top - _LOWEST_RANK) * _CELLS_PER_RANK + 1)
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        # A cell counts as its higher end, or its part beyond a jump would be drawn too rarely.
        ends = law.at(self._edges) ** power
        terms = np.maximum(ends[1:], ends[:-1])
        log_masses = -0.5 * middles**2 - special.logsumexp(-0.5 * middles**2)
        caps, thetas, log_bounds = self._caps(middles, terms, log_masses)
        self.log_bound = float(special.logsumexp(log_bounds) + np.log(count))
        best = _apart(log_bounds)
        shares = np.exp((log_bounds[best] - log_bounds.max()) / 4)
        self._shares = np.append(shares / shares.sum() * (1 - _UNTILTED_SHARE), _UNTILTED_SHARE)
        self._shares /= self._shares.sum()
        lifts = thetas[best, None] * np.minimum(terms, caps[best, None])
        tilted = log_masses + np.vstack([lifts, 0 * terms])
        self._log_masses = tilted - special.logsumexp(tilted, axis=1, keepdims=True)

    def _caps(self, ranks: Array, terms: Array, log_masses: Array) -> tuple[Array, Array, Array]:
        """Return caps on the largest term, with a tilt and a log Chernoff bound for each.

        The tilt lets the other terms make up the rest of the threshold.
        """
        step = _CELLS_PER_CAP // 4
        ranks, terms = ranks[step // 2 :: step], terms[step // 2 :: step]
        log_masses = special.logsumexp(log_masses.reshape(-1, step), axis=1)
        last = np.arange(3, len(terms), 4)
        caps = np.maximum(terms[last], 1e-300)
        shares = np.minimum(terms / caps[:, None], 1.0)
        allowed = np.where(np.arange(len(terms)) <= last[:, None], log_masses, -np.inf)
        needs = (self.threshold - caps) / (self.count - 1) / caps
        low, high = np.full(len(caps), -12.0), np.full(len(caps), 14.0)
        for _ in range(18):
            middle = (low + high) / 2
            logs = allowed + np.exp(middle)[:, None] * shares
            masses = np.exp(logs - logs.max(1, keepdims=True))
            short = (masses * shares).sum(1) < np.minimum(needs, 1 - 0.1 / self.count) * masses.sum(
                1
            )
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        bounds = (self.count - 1) * (special.logsumexp(logs, axis=1) - np.exp(middle) * needs)
        log_bounds = special.log_ndtr(-ranks[last - 3]) + bounds.clip(max=0)
        return caps, np.exp(middle) / caps, np.where(needs <= 1 + 1e-12, log_bounds, -np.inf)

    def _rank_to_add(self, needed: Array) -> Array:
        return self.law.rank_to_reach(np.maximum(needed, 0.0) ** (1 / self._power))

    def importance_draw(self, normals: Array) -> Drawn:
        """Return draws whose first is conditioned to be the largest and to complete the sum."""
        chosen, ranks = choose(normals[1], self._shares), each(cdf_each, normals[2:])
        for case, log_masses in enumerate(self._log_masses):
            below = np.append(0.0, np.cumsum(np.exp(log_masses)))
            ranks[:, chosen == case] = np.interp(ranks[:, chosen == case], below, self._edges)
        cells = (
            ((ranks - _LOWEST_RANK) * _CELLS_PER_RANK).astype(int).clip(max=len(self._edges) - 2)
        )
        proposed = log_mix(self._shares, np.array([row[cells].sum(0) for row in self._log_masses]))
        true = -(0.5 * ranks * ranks + np.log(_CELLS_PER_RANK * (2 * np.pi) ** 0.5)).sum(0)
        values = self.law.at(ranks)
        bound = self._bound(ranks.max(0), self.statistic(values))
        log_tail = special.log_ndtr(-bound)
        top = -special.ndtri_exp(log_tail + special.log_ndtr(-normals[:1]))
        top = np.where(np.isfinite(top), np.maximum(top, np.nextafter(bound, np.inf)), 0.0)
        return Drawn(
            np.vstack([top, ranks]),
            np.vstack([self.law.at(top), values]),
            true - proposed + np.log(self.count) + log_tail,
        )

    def _bound(self, highest_other: Array, sum_of_others: Array) -> Array:
        """The rank beyond which a term is the largest and completes the sum."""
        return np.asarray(
            np.maximum(highest_other, self._rank_to_add(self.threshold - sum_of_others))
        )

    def statistic(self, values: Array) -> Array:
        """Return the [path] sums of the [draw, path] values to the power."""
        return np.asarray((values**self._power).sum(0))

    def conditioned_scores(self, drawn: Drawn) -> Scores:
        """Return the [path] mean scores given all terms but the largest."""
        others = np.arange(self.count)[:, None] != drawn.ranks.argmax(0)
        highest = np.where(others, drawn.ranks, -np.inf).max(0)
        bound = self._bound(highest, self.statistic(drawn.values * others))
        scores, above = (
            self.law.scores(drawn.values),
            self.law.scores_above(bound.clip(max=_HIGHEST_RANK)),
        )
        return {name: (scores[name] * others).sum(0) + above[name] for name in scores}


def _apart(log_bounds: Array) -> Array:
    """The best few caps, no two of them neighbours."""
    left, best = log_bounds.copy(), list[int]()
    while len(best) < _MOST_CAPS and left.max() > log_bounds.max() - 12:
        best.append(int(left.argmax()))
        left[max(best[-1] - 1, 0) : best[-1] + 2] = -np.inf
    return np.array(best, int)
