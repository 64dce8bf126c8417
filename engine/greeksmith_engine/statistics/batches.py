"""Sums over independent batches of paths: the summary that blocks are merged into.

Variances are taken from the batch means at the end, in two passes, so they stay accurate when the
mean dwarfs the spread. Memory depends on the number of batches, not of paths.
"""

import numpy as np

from greeksmith_engine.numerics.compiler import Array


class Batches:
    """Running [row, slot] sums, and the number of paths in each slot.

    A row is one summed quantity. A slot is one batch of the run, which collects batches of many
    blocks.
    """

    def __init__(self, rows: int, slots: int) -> None:
        self._sums = np.zeros((rows, slots))
        self.paths = np.zeros(slots)
        self._next = 0

    def add(self, sums: Array, paths_each: int) -> Array:
        """Add a block's [row, batch] sums to the next slots in rotation, and return those slots."""
        count, size = sums.shape[1], len(self.paths)
        dealt = np.arange(self._next, self._next + count) % size
        slots = dealt if self._next + count > size else slice(self._next, self._next + count)
        self._sums[:, slots] += sums
        self.paths[slots] += paths_each
        self._next = (self._next + count) % size
        return dealt

    def means(self) -> tuple[Array, Array]:
        """Return the [row, batch] means and each batch's share of the paths.

        Empty slots are left out.
        """
        used = self.paths > 0
        paths = self.paths[used]
        return self._sums[:, used] / paths, paths / paths.sum()
