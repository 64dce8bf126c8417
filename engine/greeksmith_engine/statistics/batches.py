"""Sums over independent batches of paths: the summary that blocks are merged into.

Variances are taken from the batch means at the end, in two passes, so they stay accurate when the
mean dwarfs the spread. Memory depends on the number of batches, not of paths.
"""

import numpy as np

from greeksmith_engine.numerics.compiler import Array


class Batches:
    def __init__(self, rows: int, slots: int) -> None:
        self._sums = np.zeros((rows, slots))
        self.paths = np.zeros(slots)
        self._next = 0

    def add(self, sums: Array, paths_each: int) -> Array:
        """Deal a block's [row, batch] sums to the next slots in turn, and return those."""
        count, size = sums.shape[1], len(self.paths)
        dealt = np.arange(self._next, self._next + count) % size
        slots = dealt if self._next + count > size else slice(self._next, self._next + count)
        self._sums[:, slots] += sums
        self.paths[slots] += paths_each
        self._next = (self._next + count) % size
        return dealt

    def means(self) -> tuple[Array, Array]:
        """Each row's mean in each batch that has paths, and each batch's share of all paths."""
        used = self.paths > 0
        paths = self.paths[used]
        return self._sums[:, used] / paths, paths / paths.sum()
