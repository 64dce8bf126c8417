"""One contract's value on each path at each time: by formula, or else by regression."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from greeksmith_engine.instruments.values import (
    check_regressible,
    future_value,
    realised,
    regression_state,
)
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.models.base import Stepping
from greeksmith_engine.models.parameters import as_inputs
from greeksmith_engine.models.protocols import stepping_of
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import Market, NoFormula
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.regression_state import RegressionState
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.risk.proxy import ValueProxy
from greeksmith_engine.streams.source import Lane
from greeksmith_engine.valuation.pilot import pilot_blocks
from greeksmith_engine.valuation.problem import PricingProblem

_PILOT_VALUES = 2**22
_PATHS_PER_KNOT = 96
_WORK_OF_A_FIT = 120  # per path and time, in lognormal steps


def pilot_size(values_per_path: int, most: int) -> int:
    return 1 << int(np.log2(np.clip(_PILOT_VALUES / values_per_path, 2**13, most)))


class ExposurePosition:
    """Call `prepare` before `value`."""

    def __init__(
        self,
        problem: PricingProblem,
        assets: slice,
        quantity: float,
        times: Array,
        stepping: Stepping,
    ) -> None:
        self.problem, self.assets, self.quantity = problem, assets, quantity
        self._times = times[times + SAME_TIME < problem.instrument.traits().life]
        self._fits: dict[float, ValueProxy] = {}
        self._regressed_times: list[float] = []
        self.stepping, self.work, self.preparation = stepping, 0.0, 0.0
        if len(self._times):
            self._plan()

    def _plan(self) -> None:
        own, model = self.problem.timeline, self.problem.model
        observed = np.concatenate([own.observed, self._times, [] if own.observed.any() else [1.0]])
        timeline = Timeline(
            observed, np.append(own.paid, self._times), own.continuous, own.continuous
        )
        self._generator = generator = model.path_generator(timeline, self.stepping)
        self.stepping = stepping_of(generator)
        inputs = as_inputs(self.problem.values)
        probe = generator.paths(
            generator.coefficients(inputs), Var(np.zeros((generator.dimensions, 2)))
        )
        self._regressed_times = [
            time
            for time in self._times.tolist()
            if not self._has_formula(time, probe, model.market(inputs))
        ]
        check_regressible(self.problem.instrument, max(self._regressed_times, default=0.0))
        self.work = len(self._times) * (4 + (len(own.observed) + len(own.paid)) / 2)
        self._pilot = pilot_size(len(self._regressed_times) * len(model.spot_prices()) or 1, 2**16)
        per_path = generator.work + self.work + _WORK_OF_A_FIT * len(self._regressed_times)
        self.preparation = self._pilot * per_path * bool(self._regressed_times)

    def _has_formula(self, time: float, probe: Paths, market: Market) -> bool:
        if self.problem.stands_still_after(time):
            return False
        try:
            future_value(
                self.problem.instrument, time, probe, _seen(market, time, probe, slice(None))
            )
        except NoFormula:
            return False
        return True

    @property
    def is_regressed(self) -> bool:
        return bool(self._regressed_times)

    def is_live(self, time: float) -> bool:
        return bool(len(self._times) and time <= self._times[-1])

    def observed_so_far(self) -> Timeline:
        """What the netting set's paths must show of this contract."""
        own, last = self.problem.timeline, self._times.max(initial=-1.0)
        whole = self.problem.has_policy and last >= 0
        seen = own.observed[(own.observed <= last + SAME_TIME) | whole]
        watched = own.continuous and last >= 0
        return Timeline(seen, own.paid[: len(own.paid) * (last >= 0)], watched, watched)

    def prepare(self, seed: int) -> None:
        if not self._regressed_times:
            return
        self.problem = self.problem.fitted(seed)
        instrument = self.problem.instrument
        self._times = self._times[self._times + SAME_TIME < instrument.traits().life]
        self._regressed_times = [time for time in self._regressed_times if self.is_live(time)]
        market = self.problem.model.market(as_inputs(self.problem.values))
        tables: dict[float, list[Array]] = {time: [] for time in self._regressed_times}
        constants = self._generator.coefficients(as_inputs(self.problem.values))
        for paths in pilot_blocks(
            self._generator, constants, seed, self._pilot, Lane.FIRST_SUBSTREAM
        ):
            flows = realised(instrument, paths).value
            for time, table in tables.items():
                state = _regression_state(self.problem, time, paths)
                rows = (flows / paths.discount(time).value, self._hedge_gain(time, paths, market))
                whole = paths.price(self._generator.grid[-1]).value
                table.append(
                    np.array(
                        np.broadcast_arrays(*rows, state.regimes, *state.regressors, whole)[:-1]
                    )
                )
        for time in self._regressed_times:
            values, hedge_gain, regimes, *regressors = np.hstack(tables.pop(time))
            if not np.isfinite(values).all():
                raise OverflowError
            state, sign = (
                RegressionState(regressors, regimes.astype(int)),
                instrument.traits().sign,
            )
            self._fits[time] = ValueProxy(state, values, sign, _PATHS_PER_KNOT, [hedge_gain])

    def _hedge_gain(self, time: float, paths: Paths, market: Market) -> Array:
        """The coming prices less their forwards: what a delta hedge would earn, with mean 0."""
        observed = self.problem.timeline.observed
        coming = observed[observed > time + SAME_TIME]
        if not len(coming) or not market.proportional or self._generator.may_drift:
            return np.zeros(1)
        later = _seen(market, time, paths, slice(None))()
        forwards = later.spots.value * np.exp(later.carry(coming).value)
        hedge_gain = (paths.prices(coming).value - forwards).mean((0, 1))
        return np.asarray(hedge_gain * (np.abs(hedge_gain) > 1e-12 * np.abs(forwards).mean((0, 1))))

    def value(self, time: float, paths: Paths, market: Market) -> Var:
        """`paths` are of its own assets, and `market` of them all."""
        if time in self._fits:
            return Var(self._fits[time](_regression_state(self.problem, time, paths)))
        return future_value(
            self.problem.instrument, time, paths, _seen(market, time, paths, self.assets)
        )


def _seen(market: Market, time: float, paths: Paths, assets: slice) -> Callable[[], Market]:
    return functools.cache(
        lambda: market.seen_from(time, paths.prices(np.array([time]))[0], assets)
    )


def _regression_state(problem: PricingProblem, time: float, paths: Paths) -> RegressionState:
    state = regression_state(problem.instrument, time, paths)
    states = paths.states(np.array([time])) if time else None
    if states is None:
        return state
    first, *rest = state.regressors
    return replace(state, regressors=[first, states[0], *rest])
