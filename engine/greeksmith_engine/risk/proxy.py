"""A contract's value as a function of where it stands, by regression across paths."""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.regression_state import ENDED, Standing
from greeksmith_engine.statistics.surface import Surface


class Regressed:
    """A surface for each case; 0 where the contract has ended. A `sign` of ±1 bounds it by 0."""

    def __init__(
        self,
        standing: Standing,
        values: Array,
        sign: int,
        fewest: int,
        controls: Sequence[Array] = (),
        *,
        curved: bool = False,
    ) -> None:
        cases, *signals = np.broadcast_arrays(standing.cases, *standing.signals, values)[:-1]

        def fitted(own: Array) -> Surface:
            return Surface(
                [s[own] for s in signals],
                values[own],
                [c[own] for c in controls],
                fewest,
                curved=curved,
            )

        live = cases != ENDED
        self._sign = sign
        self._surfaces = {int(case): fitted(cases == case) for case in np.unique(cases[live])}
        self._commonest = int(np.bincount(cases[live], minlength=1).argmax())

    def __call__(self, standing: Standing) -> Array:
        cases, *signals = np.broadcast_arrays(standing.cases, *standing.signals)
        values = np.zeros(len(cases))
        for case in np.flatnonzero(np.bincount(cases)):
            # A case too rare for the fit to have met it borrows the commonest one's surface.
            surface = self._surfaces.get(int(case), self._surfaces.get(self._commonest))
            if case != ENDED and surface is not None:
                own = cases == case
                values[own] = surface([signal[own] for signal in signals])
        return np.where(self._sign * values < 0, 0.0, values)
