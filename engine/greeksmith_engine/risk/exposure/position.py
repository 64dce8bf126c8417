"""One contract's value on each path at each time: by formula, or else by regression."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.models.base import Dynamics, Stepping
from greeksmith_engine.models.parameters import as_inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import Market, NoFormula
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.regression_state import Standing
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.risk.proxy import Regressed
from greeksmith_engine.streams.ordering import Ordering
from greeksmith_engine.streams.source import Lane, Stream
from greeksmith_engine.valuation.problem import Valuation

_PILOT_VALUES, _BLOCK_VALUES = 2**22, 2**18
_PATHS_PER_KNOT = 96
_WORK_OF_A_FIT = 120  # per path and time, in lognormal steps


def pilot_paths(dynamics: Dynamics, valuation: Valuation, seed: int, count: int) -> Iterator[Paths]:
    """Blocks of Sobol paths from a stream of their own, under a valuation's parameters."""
    constants = dynamics.coefficients(as_inputs(valuation.values))
    size = min(count, 1 << (max(_BLOCK_VALUES // dynamics.dimensions, 64).bit_length() - 1))
    stream = Stream(seed, "sobol", dynamics.dimensions, lane=Lane.FIRST_LEG)
    ordering = Ordering(dynamics.drivers, principal=True)
    for first in range(0, count, size):
        yield dynamics.paths(constants, Var(ordering.for_model(stream.normals(first, size))))


def pilot_size(values_per_path: int, most: int) -> int:
    return 1 << int(np.log2(np.clip(_PILOT_VALUES / values_per_path, 2**13, most)))


class Holding:
    """Call `prepare` before `value`."""

    def __init__(
        self, valuation: Valuation, assets: slice, quantity: float, times: Array, stepping: Stepping
    ) -> None:
        self.valuation, self.assets, self.quantity = valuation, assets, quantity
        self._times = times[times + SAME_TIME < valuation.instrument.life()]
        self._fits: dict[float, Regressed] = {}
        self._formless: list[float] = []
        self.stepping, self.work, self.preparation = stepping, 0.0, 0.0
        if len(self._times):
            self._plan()

    def _plan(self) -> None:
        own, model = self.valuation.timeline, self.valuation.model
        observed = np.concatenate([own.observed, self._times, [] if own.observed.any() else [1.0]])
        timeline = Timeline(
            observed, np.append(own.paid, self._times), own.continuous, own.continuous
        )
        self._dynamics = dynamics = model.dynamics(timeline, self.stepping)
        self.stepping = dynamics.stepping
        inputs = as_inputs(self.valuation.values)
        probe = dynamics.paths(
            dynamics.coefficients(inputs), Var(np.zeros((dynamics.dimensions, 2)))
        )
        self._formless = [
            time
            for time in self._times.tolist()
            if not self._has_formula(time, probe, model.market(inputs))
        ]
        self.work = len(self._times) * (4 + (len(own.observed) + len(own.paid)) / 2)
        self._pilot = pilot_size(len(self._formless) * len(model.spot_prices()) or 1, 2**16)
        per_path = dynamics.work + self.work + _WORK_OF_A_FIT * len(self._formless)
        self.preparation = self._pilot * per_path * bool(self._formless)

    def _has_formula(self, time: float, probe: Paths, market: Market) -> bool:
        if self.valuation.stands_still_after(time):
            return False
        try:
            self.valuation.instrument.value_at(time, probe, _seen(market, time, probe, slice(None)))
        except NoFormula:
            return False
        return True

    @property
    def is_regressed(self) -> bool:
        return bool(self._formless)

    def is_live(self, time: float) -> bool:
        return bool(len(self._times) and time <= self._times[-1])

    def remembered(self) -> Timeline:
        """What the netting set's paths must show of this contract."""
        own, last = self.valuation.timeline, self._times.max(initial=-1.0)
        whole = self.valuation.instrument.has_decisions and last >= 0
        seen = own.observed[(own.observed <= last + SAME_TIME) | whole]
        watched = own.continuous and last >= 0
        return Timeline(seen, own.paid[: len(own.paid) * (last >= 0)], watched, watched)

    def prepare(self, seed: int) -> None:
        if not self._formless:
            return
        self.valuation = self.valuation.fitted(seed)
        instrument = self.valuation.instrument
        self._times = self._times[self._times + SAME_TIME < instrument.life()]
        self._formless = [time for time in self._formless if self.is_live(time)]
        market = self.valuation.model.market(as_inputs(self.valuation.values))
        tables: dict[float, list[Array]] = {time: [] for time in self._formless}
        for paths in pilot_paths(self._dynamics, self.valuation, seed, self._pilot):
            flows = instrument.realised(paths).value
            for time, table in tables.items():
                standing = _standing(self.valuation, time, paths)
                rows = (flows / paths.discount(time).value, self._surprise(time, paths, market))
                whole = paths.price(self._dynamics.grid[-1]).value
                table.append(
                    np.array(
                        np.broadcast_arrays(*rows, standing.cases, *standing.signals, whole)[:-1]
                    )
                )
        for time in self._formless:
            values, surprise, cases, *signals = np.hstack(tables.pop(time))
            if not np.isfinite(values).all():
                raise OverflowError
            standing, sign = Standing(signals, cases.astype(int)), instrument.sign_of_value()
            self._fits[time] = Regressed(standing, values, sign, _PATHS_PER_KNOT, [surprise])

    def _surprise(self, time: float, paths: Paths, market: Market) -> Array:
        """The coming prices less their forwards: what a delta hedge would earn, with mean 0."""
        observed = self.valuation.timeline.observed
        coming = observed[observed > time + SAME_TIME]
        if not len(coming) or not market.proportional or self._dynamics.may_drift:
            return np.zeros(1)
        later = _seen(market, time, paths, slice(None))()
        forwards = later.spots.value * np.exp(later.carry(coming).value)
        surprise = (paths.prices(coming).value - forwards).mean((0, 1))
        return np.asarray(surprise * (np.abs(surprise) > 1e-12 * np.abs(forwards).mean((0, 1))))

    def value(self, time: float, paths: Paths, market: Market) -> Var:
        """`paths` are of its own assets, and `market` of them all."""
        if time in self._fits:
            return Var(self._fits[time](_standing(self.valuation, time, paths)))
        return self.valuation.instrument.value_at(
            time, paths, _seen(market, time, paths, self.assets)
        )


def _seen(market: Market, time: float, paths: Paths, assets: slice) -> Callable[[], Market]:
    return functools.cache(
        lambda: market.seen_from(time, paths.prices(np.array([time]))[0], assets)
    )


def _standing(valuation: Valuation, time: float, paths: Paths) -> Standing:
    standing = valuation.instrument.standing(time, paths)
    states = paths.states(np.array([time])) if time else None
    if states is None:
        return standing
    first, *rest = standing.signals
    return replace(standing, signals=[first, states[0], *rest])
