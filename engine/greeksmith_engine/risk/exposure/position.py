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
    """Return a pilot's number of paths: a power of two from 8,192 to `most`, by its memory."""
    return 1 << int(np.log2(np.clip(_PILOT_VALUES / values_per_path, 2**13, most)))


class ExposurePosition:
    """One contract of a netting set. Call `prepare` before `value`."""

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
        schedule, model = self.problem.timeline, self.problem.model
        observed = np.concatenate(
            [schedule.observed, self._times, [] if schedule.observed.any() else [1.0]]
        )
        timeline = Timeline(
            observed,
            np.append(schedule.paid, self._times),
            schedule.continuous,
            schedule.continuous,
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
        self.work = len(self._times) * (4 + (len(schedule.observed) + len(schedule.paid)) / 2)
        self._pilot = pilot_size(len(self._regressed_times) * len(model.spot_prices()) or 1, 2**16)
        per_path = generator.work + self.work + _WORK_OF_A_FIT * len(self._regressed_times)
        self.preparation = self._pilot * per_path * bool(self._regressed_times)

    def _has_formula(self, time: float, probe: Paths, market: Market) -> bool:
        if self.problem.stands_still_after(time):
            return False
        try:
            future_value(
                self.problem.instrument, time, probe, _market_at(market, time, probe, slice(None))
            )
        except NoFormula:
            return False
        return True

    @property
    def is_regressed(self) -> bool:
        """Return whether its value at any time comes from a regression."""
        return bool(self._regressed_times)

    def is_live(self, time: float) -> bool:
        """Return whether the contract may still pay after this exposure time."""
        return bool(len(self._times) and time <= self._times[-1])

    def observed_so_far(self) -> Timeline:
        """Return the dates that the netting set's paths must cover for this contract."""
        schedule, last = self.problem.timeline, self._times.max(initial=-1.0)
        whole = self.problem.has_policy and last >= 0
        seen = schedule.observed[(schedule.observed <= last + SAME_TIME) | whole]
        continuous = schedule.continuous and last >= 0
        return Timeline(
            seen, schedule.paid[: len(schedule.paid) * (last >= 0)], continuous, continuous
        )

    def prepare(self, seed: int) -> None:
        """Fit the value on pilot paths, at each time that has no formula.

        Realised cash flows are regressed on the state (Longstaff and Schwartz, 2001).
        """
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
        """Return a control of mean 0 for each path: the coming prices less their forwards."""
        observed = self.problem.timeline.observed
        coming = observed[observed > time + SAME_TIME]
        if not len(coming) or not market.proportional or self._generator.may_drift:
            return np.zeros(1)
        later = _market_at(market, time, paths, slice(None))()
        forwards = later.spots.value * np.exp(later.carry(coming).value)
        hedge_gain = (paths.prices(coming).value - forwards).mean((0, 1))
        return np.asarray(hedge_gain * (np.abs(hedge_gain) > 1e-12 * np.abs(forwards).mean((0, 1))))

    def value(self, time: float, paths: Paths, market: Market) -> Var:
        """Return the [path] value of one unit at `time`, in money of that time.

        `paths` are of the contract's assets, and `market` is of all the model's.
        """
        if time in self._fits:
            return Var(self._fits[time](_regression_state(self.problem, time, paths)))
        return future_value(
            self.problem.instrument, time, paths, _market_at(market, time, paths, self.assets)
        )


def _market_at(market: Market, time: float, paths: Paths, assets: slice) -> Callable[[], Market]:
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
