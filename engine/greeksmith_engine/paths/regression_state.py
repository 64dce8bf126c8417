"""Where a contract stands on each path at a later time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.observations import Paths

ENDED = 0
_MOST_LEADERS = 4


@dataclass(frozen=True)
class RegressionState:
    """The regressors and regime of each path, on which a contract's future value is regressed."""

    regressors: Sequence[Array]
    """The [path] variables that its value depends on, the most important first."""
    regimes: Array = field(default_factory=lambda: np.ones(1, int))
    """Paths in different regimes, such as knocked in and not, are regressed separately."""


def ranked_state(side: int, levels: Array) -> RegressionState:
    """Return the state of a contract on the highest (+1) or lowest (-1) of [asset, path] levels."""
    ranked = np.sort(levels, axis=0)[::-side]
    if len(levels) > _MOST_LEADERS:
        return RegressionState([*ranked[:3], *levels])
    return RegressionState(list(ranked), 1 + (side * levels).argmax(0))


def price_state(time: float, paths: Paths) -> RegressionState:
    """Return the state of a contract that depends on nothing but the prices at `time`."""
    return RegressionState(list(paths.prices(np.array([time])).real[0]))
