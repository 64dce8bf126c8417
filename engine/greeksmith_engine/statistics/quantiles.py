"""A quantile of weighted paths, from the few paths that lie near it.

A window of values is narrowed as the run goes on. Paths above it are only summed, by batch, so
memory grows with the root of the number of paths.
"""

from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics.adjoint import fold
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.intervals import intervals

_REACH = 8.0  # standard errors kept on either side
_SPARE_PATHS = 32
_ROUNDING = 1e-11


@dataclass(frozen=True)
class NearQuantile:
    """One block's sums above a window, and the value, weight and batch of each path inside."""

    above: Array
    """[weight or weight × value, batch]"""
    values: Array
    weights: Array
    batches: Array


def nearby(values: Array, weights: Array, batches: int, low: float, high: float) -> NearQuantile:
    """Return what a block's [path] values and weights add to the window from `low` to `high`."""
    over = weights * (values > high)
    inside = np.flatnonzero((values >= low) & (values <= high))
    kept = (values[inside], weights[inside], inside % batches)
    return NearQuantile(
        fold(np.array([over, over * values]), batches), *(_merged(*kept) if low == high else kept)
    )


def _merged(values: Array, weights: Array, batches: Array) -> tuple[Array, Array, Array]:
    """In order of value, with one entry for the paths of a batch that share an atom."""
    if not len(values):
        return values, weights, batches
    order = np.argsort(values)
    if (np.diff(values[order]) > 0).all():
        return values[order], weights[order], batches[order]
    order = np.lexsort((batches, values))
    values, batches = values[order], batches[order]
    starts = np.flatnonzero(np.append(True, (np.diff(values) > 0) | (np.diff(batches) != 0)))
    return values[starts], np.add.reduceat(weights[order], starts), batches[starts]


@dataclass(frozen=True)
class Quantile:
    """A quantile with its standard error and confidence limits, in the unit of the values."""

    value: float
    std_error: float
    low: float
    high: float
    unreliable: bool
    shortfall: Array
    """[batch]: the expected shortfall at this level (Rockafellar and Uryasev, 2002)."""
    atom_share: float
    """How much of the mass right at the quantile belongs to the tail."""


class Window:
    """The paths between `low` and `high`, around the quantile at `level`, and sums of those above.

    A slot is one of the run's batches, as in `Batches`.
    """

    def __init__(self, level: float, slots: int) -> None:
        self._tail = 1 - level
        self.low, self.high = -np.inf, np.inf
        self._above = np.zeros((2, slots))
        self._parts = [(np.zeros(0), np.zeros(0), np.zeros(0, int))]
        self._fresh = 0

    def add(self, block: NearQuantile, slots: Array) -> None:
        """Merge a block into the window. `slots[b]` is the slot of the block's batch b."""
        self._above[:, slots] += block.above
        self._parts.append((block.values, block.weights, slots[block.batches]))
        self._fresh += len(block.values)
        if self._fresh > 2**16 + 2 * len(self._parts[0][0]):
            self._parts, self._fresh = [self._kept()], 0

    def narrow(self, paths: Array) -> None:
        """Shrink the window to eight standard errors on either side of the present quantile.

        `paths` is the number of paths in each slot.
        """
        values, weights, slots = kept = self._kept()
        masses, place = self._search(kept, paths)
        reach = _REACH * self._errors(kept, values[place], paths, 0.95)[0].max()
        first = _first_within(masses, self._tail + reach) - _SPARE_PATHS
        last = _first_within(masses, self._tail - reach) + _SPARE_PATHS
        # An atom that holds the whole reach needs no neighbours.
        if values[max(first + _SPARE_PATHS - 1, 0)] == values[min(last, len(values) - 1)]:
            first = last = place
        self.low = values[first] if first >= 0 else self.low
        self.high = values[last] if last < len(values) else self.high
        self._above += self._sums(kept, values > self.high)
        inside = (values >= self.low) & (values <= self.high)
        self._parts, self._fresh = [(values[inside], weights[inside], slots[inside])], 0

    def holds(self, paths: Array) -> bool:
        """Return whether the quantile is still inside the window, given [slot] path counts."""
        above, inside = self._above[0].sum(), sum(part[1].sum() for part in self._parts)
        tail = self._tail * paths.sum()
        return bool(
            above <= tail * (1 + _ROUNDING) and (above + inside > tail or self.low == -np.inf)
        )

    def quantile(self, paths: Array, confidence: float) -> Quantile:
        """Return the quantile and expected shortfall, given [slot] path counts.

        The interval is Woodruff's (1952): that of the tail probability, mapped through the
        empirical distribution function.
        """
        values, _, _ = kept = self._kept()
        masses, place = self._search(kept, paths)
        value = float(values[place])

        def at(tail: float) -> float:
            return float(values[min(_first_within(masses, tail), len(values) - 1)])

        errors, widths, unreliable = self._errors(kept, value, paths, confidence)
        low, high = at(self._tail + widths[0]), at(self._tail - widths[1])
        # Read four errors out, so that a neighbouring atom that is still possible shows.
        far = max(value - at(self._tail + 4 * errors[0]), at(self._tail - 4 * errors[1]) - value)
        factor = widths.sum() / errors.sum() if errors.any() else 1.0
        used = paths > 0
        mass, total = ((self._above + self._sums(kept, values > value))[:, used]) / paths[used]
        shares = paths[used] / paths.sum()
        atom = kept[1][values == value].sum() / paths.sum()
        return Quantile(
            value,
            max(far / 4, (high - low) / (2 * factor)),
            low,
            high,
            unreliable,
            value + (total - value * mass) / self._tail,
            float(np.clip((self._tail - mass @ shares) / max(atom, 1e-300), 0, 1)),
        )

    def _kept(self) -> tuple[Array, Array, Array]:
        return _merged(*map(np.concatenate, zip(*self._parts, strict=True)))

    def _sums(self, kept: tuple[Array, Array, Array], chosen: Array) -> Array:
        values, weights, slots = (part[chosen] for part in kept)
        size = self._above.shape[1]
        return np.array([np.bincount(slots, row, size) for row in (weights, weights * values)])

    def _search(self, kept: tuple[Array, Array, Array], paths: Array) -> tuple[Array, int]:
        """The mass above each entry, and the entry that is the quantile."""
        later = np.append(np.cumsum(kept[1][:0:-1])[::-1], 0.0)
        masses = (self._above[0].sum() + later) / paths.sum()
        return masses, min(_first_within(masses, self._tail), len(masses) - 1)

    def _errors(
        self, kept: tuple[Array, Array, Array], value: float, paths: Array, confidence: float
    ) -> tuple[Array, Array, bool]:
        """Standard errors and half-widths of P(X >= value) and P(X > value)."""
        used = paths > 0
        masses = [self._sums(kept, chosen)[0] for chosen in (kept[0] >= value, kept[0] > value)]
        means = (self._above[0] + masses)[:, used] / paths[used]
        tails = intervals(means, paths[used] / paths.sum(), confidence)
        return tails.std_errors, tails.half_widths, bool(tails.unreliable[0])


def _first_within(masses: Array, tail: float) -> int:
    """The first of falling masses that is at most `tail`."""
    return int(np.searchsorted(-masses, -tail * (1 + _ROUNDING)))
