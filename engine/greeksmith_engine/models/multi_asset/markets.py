"""What several assets together offer to formulas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics.adjoint import Var, derive
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import concatenate
from greeksmith_engine.paths.market import Market, NoFormula
from greeksmith_engine.paths.observations import Assets, Paths
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.refusals import NotApplicable


def side_by_side(parts: Sequence[Var]) -> Var:
    """Return [row, 1, path] parts as [row, asset, path]."""
    value = np.concatenate(np.broadcast_arrays(*(part.value for part in parts)), axis=1)
    return derive(value, parts, lambda bar, _: np.split(bar, len(parts), axis=1))


def joint_carry(parts: Sequence[Market]) -> Callable[[Array], Var]:
    """Return the `carry` of markets of one asset each, side by side."""
    return lambda times: side_by_side([part.carry(times) for part in parts])


@dataclass(frozen=True)
class JointMarket(Market):
    """Assets that are not jointly lognormal. One alone keeps what its own market offers."""

    parts: Sequence[Market]
    has_drift: Sequence[bool]
    """By asset: whether `carry` is its whole drift, which a random volatility's quanto is not."""

    def seen_from(self, time: float, spots: Var, assets: Assets) -> Market:
        chosen = np.arange(len(self.parts))[assets]
        if len(chosen) == 1 and self.has_drift[chosen[0]]:
            return self.parts[int(chosen[0])].seen_from(time, spots, slice(None))
        return super().seen_from(time, spots, assets)

    def log_growth(self, times: Array) -> Var:
        if not all(self.has_drift):
            raise NoFormula("no formula gives the forward of a quanto on a random volatility")
        return side_by_side([part.log_growth(times) for part in self.parts])

    def quoted_forwards(self, time: float) -> Var:
        return concatenate([part.quoted_forwards(time) for part in self.parts])

    def forward_paths(self, timeline: Timeline, mandatory_times: Array) -> Paths:
        if any(part.drops and part.drops.events(timeline) for part in self.parts):
            raise NotApplicable(
                "Several assets with dividends on dates need some volatility.",
                alternatives=["a small volatility, such as 0.0001"],
                field="model.assets",
            )
        return super().forward_paths(timeline, mandatory_times)
