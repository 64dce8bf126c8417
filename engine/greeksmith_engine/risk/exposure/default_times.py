"""The times at which a default is taken to happen, and the probability that each stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from greeksmith_engine.market.curves import knots
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.models.parameters import Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import differences, exp, exprel
from greeksmith_engine.risk.exposure.default import Party

_HAZARD_CUTS = (1.0, 4.0, 12.0)  # cumulative hazards between which survival is near a polynomial
_SHORTEST_SPAN = 1e3 * SAME_TIME
_FEW_SPANS = 24


@dataclass(frozen=True)
class Periods:
    """Defaults counted at the ends of the periods between `times`, in years."""

    times: Array

    def probabilities(self, party: Party, inputs: Inputs | None = None) -> Var:
        """Return the probability of default that each time stands for, as [time, 1]."""
        return _defaults(party.hazards(self.times, inputs))

    def survivals(self, party: Party) -> Array:
        """Return the probability of surviving to today and past each time, as [1 + time]."""
        return np.asarray(np.exp(-party.hazards(self.times).value[:, 0]))

    def cost(self, party: Party, claims: Var, inputs: Inputs | None = None) -> Var:
        """Return each path's expected default loss on [time, path] discounted claims.

        It is (1 - recovery) Σ claim × probability, with default independent of the claims.
        """
        lost = 1 - (inputs["recovery"] if inputs else party.recovery)
        return (claims * self.probabilities(party, inputs)).sum() * lost


@dataclass(frozen=True)
class Quadrature(Periods):
    """Today, with no weight, then the nodes of a Gauss-Legendre rule in √t on each span.

    Exposure grows as √t and jumps only between spans, so the rule converges quickly.
    """

    ends: Array
    """[span], in years."""
    spans: Array
    """[time]: the span of each."""
    weights: Array
    """[time], for an integral over time."""
    rough: Array
    """[span]: whether a jump lies inside, because there were too many to end a span at each."""

    @classmethod
    def over(
        cls, jumps: Array, parties: Sequence[Party], nodes: int, most_spans: int
    ) -> "Quadrature":
        """Return the rule up to the last of `jumps`, the times at which exposure may jump.

        `nodes` are shared among the spans by length and by probability, and each gets at least 2.
        """
        horizon = max(float(jumps.max(initial=0.0)), _SHORTEST_SPAN)
        breaks = np.concatenate([jumps, *(knots(party.hazard_rate) for party in parties)])
        every = kept = _distinct(breaks, horizon)
        if len(every) > most_spans:
            kept = every[np.linspace(0, len(every) - 1, most_spans).round().astype(int)]
        cuts = np.append(0.0, kept)
        levels = [np.interp(_HAZARD_CUTS, p.hazards(kept).value[:, 0], cuts) for p in parties]
        ends = _distinct(np.concatenate([kept, *levels]), horizon)
        roots = np.sqrt(np.append(0.0, ends))
        shares = np.diff(roots) / roots[-1]
        for party in parties:
            defaults = Periods(ends).probabilities(party).value[:, 0]
            shares = np.maximum(shares, defaults / max(defaults.sum(), 1e-300))
        counts = np.maximum(np.ceil(nodes * shares - 1e-9), 2 + (len(ends) <= _FEW_SPANS))
        counts[0] = max(counts[0], nodes // 2)
        times, weights = [np.zeros(1)], [np.zeros(1)]
        for (low, high), count in zip(pairwise(roots), counts.astype(int), strict=True):
            places, sizes = legendre.leggauss(count)
            root = low + (high - low) * (places + 1) / 2
            times.append(root**2)
            weights.append(sizes * root * (high - low))
        spans = np.append(0, np.repeat(np.arange(len(ends)), counts.astype(int)))
        rough = np.isin(np.arange(len(ends)), ends.searchsorted(np.setdiff1d(every, kept)))
        return cls(np.concatenate(times), ends, spans, np.concatenate(weights), rough)

    def probabilities(self, party: Party, inputs: Inputs | None = None) -> Var:
        """Return each node's probability as [time, 1]. They add up to their span's own."""
        totals = party.hazards(self.ends, inputs)
        since = party.hazards(self.times, inputs)[1:] - totals[self.spans]
        densities = (exp(-since) + 1e-200) * self.weights[:, None]
        members = self.spans == np.arange(len(self.ends))[:, None]
        sums = (densities[None] * members[..., None].astype(float)).sum(1)
        probabilities: Var = densities * (_defaults(totals) / sums)[self.spans]
        return probabilities

    def survivals(self, party: Party) -> Array:
        later = np.cumsum(self.probabilities(party).value[::-1, 0])[::-1]
        return np.asarray(np.append(later, 0.0) + Periods(self.ends).survivals(party)[-1])

    def error(self, terms: Array) -> float:
        """Return a bound on the rule's error, given the [time] terms whose sum is the integral.

        It is read from each span's highest Legendre coefficient, which is squared where the
        coefficients fall geometrically.
        """
        total = 0.0
        for span, rough in enumerate(self.rough):
            part = terms[1:][self.spans[1:] == span]
            count, size = len(part), np.abs(part).sum()
            highest = legendre.Legendre.basis(count - 1)(legendre.leggauss(count)[0])
            last = abs(part @ highest)
            slow = 1.0 if rough else 0.5 / count * (count > 2)
            total += last * max(last / size if size else 0.0, slow)
        return total


def _defaults(totals: Var) -> Var:
    """The probability of default between each two cumulative hazards."""
    steps = differences(totals)
    return exp(-totals[:-1]) * steps * exprel(-steps)


def _distinct(times: Array, horizon: float) -> Array:
    inside = np.unique(times[times < horizon - _SHORTEST_SPAN])
    return np.append(inside[np.diff(inside, prepend=0.0) > _SHORTEST_SPAN], horizon)
