"""A contract's value as a function of where it stands, by regression across paths."""

from collections.abc import Sequence

import numpy as np

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.regression_state import ENDED, RegressionState
from greeksmith_engine.statistics.surface import Surface


class ValueProxy:
    """A surface for each case; 0 where the contract has ended. A `sign` of ±1 bounds it by 0."""

    def __init__(
        self,
        state: RegressionState,
        values: Array,
        sign: int,
        fewest: int,
        controls: Sequence[Array] = (),
        *,
        curved: bool = False,
    ) -> None:
        regimes, *regressors = np.broadcast_arrays(state.regimes, *state.regressors, values)[:-1]

        def fitted(own: Array) -> Surface:
            return Surface(
                [s[own] for s in regressors],
                values[own],
                [c[own] for c in controls],
                fewest,
                curved=curved,
            )

        live = regimes != ENDED
        self._sign = sign
        self._surfaces = {
            int(regime): fitted(regimes == regime) for regime in np.unique(regimes[live])
        }
        self._commonest = int(np.bincount(regimes[live], minlength=1).argmax())

    def __call__(self, state: RegressionState) -> Array:
        regimes, *regressors = np.broadcast_arrays(state.regimes, *state.regressors)
        values = np.zeros(len(regimes))
        for regime in np.flatnonzero(np.bincount(regimes)):
            # A case too rare for the fit to have met it borrows the commonest one's surface.
            surface = self._surfaces.get(int(regime), self._surfaces.get(self._commonest))
            if regime != ENDED and surface is not None:
                own = regimes == regime
                values[own] = surface([signal[own] for signal in regressors])
        return np.where(self._sign * values < 0, 0.0, values)
