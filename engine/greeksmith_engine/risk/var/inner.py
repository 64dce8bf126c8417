"""The inner paths of a nested simulation: a contract's life after the horizon."""

from dataclasses import replace
from typing import cast

import numpy as np

from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.instruments.protocols import ConditionalPayoff
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.models.base import Stepping
from greeksmith_engine.models.parameters import STRIKE, as_inputs
from greeksmith_engine.models.protocols import ConditionallyLognormal
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.ex_dividend import ex_dividend
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.risk.var.history import History
from greeksmith_engine.risk.var.scenarios import Scenarios
from greeksmith_engine.streams.ordering import Driver, Ordering
from greeksmith_engine.streams.source import Stream

REPLICATES = 8
_BLOCK_VALUES = 2**17
_KNOWN = 1e-8  # the deviation of a step that is past: conditioning divides by it


class InnerPaths:
    """Sobol paths of a lognormal model that all scenarios share, in independent replicates.

    Their error is then a smooth function of the scenario, most of which cancels in a loss. Where
    the contract offers it, the payoff is integrated along one direction of the normals.
    """

    def __init__(self, history: History, paths: int, seed: int, lane: int) -> None:
        problem, horizon, own = history.problem, history.horizon, history.problem.timeline
        timeline = replace(own, observed=np.append(own.observed, horizon))
        generator = problem.model.path_generator(timeline, Stepping())
        law = cast(ConditionallyLognormal, generator).law(
            generator.coefficients(as_inputs(problem.values)),
            Var(np.zeros((generator.dimensions, 1))),
        )
        steps, drops = (
            (law.drifts.real[..., 0], law.deviations.real[..., 0] ** 2),
            law.context.drops,
        )
        later = generator.grid > horizon + SAME_TIME
        self._history, self._past, self._paths = history, len(history.times), paths
        context = history.context(np.append(history.times, generator.grid[later]))
        self._context = replace(context, drops=drops, continuous=own.continuous)
        self._strike = lift(float(problem.values[STRIKE]))
        self._drifts, variances = (part[later][..., None] for part in steps)
        self._variances = self._after_past(variances)
        assets = variances.shape[1]
        self._root = Var(problem.model.correlation_root()[..., None]) if assets > 1 else None
        self._direction = self._conditioning() if variances.min() > 0 and not drops else None
        drivers = [Driver(d.steps[later], d.width, d.brownian) for d in generator.drivers]
        along = None if self._direction is None else self._direction[self._past :].ravel()
        if along is not None and along.any():
            along = np.pad(along, (0, sum(driver.size for driver in drivers[1:])))
            ordering = Ordering(drivers, principal=True, direction=along, integrated=True)
        else:
            ordering = Ordering(drivers, principal=True)
        stream = Stream(seed, "sobol", max(ordering.dimensions, 1), REPLICATES, lane)
        points = stream.normals(0, paths).reshape(stream.dimensions, -1, REPLICATES)
        # Centred in each replicate: a payoff's linear part then leaves no error in the deltas.
        centred = points - points.mean(1, keepdims=True)
        normals = ordering.for_model(centred.reshape(-1, paths))
        normals = np.broadcast_to(normals, (len(normals), paths))
        normals, *spare = normals.reshape(len(drivers), *variances.shape[:2], paths)
        self._normals = self._after_past(normals)
        self._spare = (
            self._after_past(problem.model.correlation_root() @ spare[0]) if spare else None
        )
        if self._direction is None:
            shocks = problem.model.correlation_root() @ normals
            growth = np.exp((self._drifts + np.sqrt(variances) * shocks).cumsum(0))
            # Each replicate is scaled to match the forwards.
            growth = growth.reshape(*growth.shape[:2], -1, REPLICATES)
            forwards = np.exp((self._drifts + variances / 2).cumsum(0))[..., None]
            growth *= forwards / growth.mean(2, keepdims=True)
            self._growth = growth.reshape(normals.shape)

    def values(self, instrument: Instrument, scenarios: Scenarios) -> Array:
        """Return the [replicate, scenario] mean payoffs, in money of the horizon."""
        step, means = max(_BLOCK_VALUES // self._normals.size, 1), []
        for first in range(0, len(scenarios), step):
            checkpoint()
            block = scenarios.select(slice(first, first + step))
            payoffs = self._payoffs(instrument, self._history.past(block), block.prices[-1]).value
            payoffs = np.broadcast_to(payoffs, len(block) * self._paths)
            means.append(payoffs.reshape(len(block), -1, REPLICATES).mean(1))
        if not np.isfinite(values := np.concatenate(means).T).all():
            raise OverflowError
        return values

    def on_other_steps(self) -> "InnerPaths":
        """Return these paths, whose steps are exact."""
        return self

    def _payoffs(self, instrument: Instrument, past: Array, spots: Array) -> Var:
        count = spots.shape[1]
        if self._direction is not None:
            drifts = np.repeat(self._drifts_through(past, spots), self._paths, axis=-1)
            law = self._law(drifts, np.tile(self._normals, count))
            conditional = cast(ConditionalPayoff, instrument)
            return conditional.expectation(law, self._direction, self._strike)
        prices = np.empty((*self._normals.shape[:2], count, self._paths))
        prices[: self._past] = past[..., None]
        np.multiply(spots[..., None], self._growth[:, :, None], out=prices[self._past :])
        paths = Paths(
            self._context,
            prices=lambda: Var(prices.reshape(*prices.shape[:2], -1)),
            variances=lambda: Var(self._variances),
            spare_normals=None if self._spare is None else Var(np.tile(self._spare, count)),
            bonds=self._history.bonds,
        )
        return instrument.payoff(ex_dividend(paths), self._strike, Smoothing())

    def _drifts_through(self, past: Array, spots: Array) -> Array:
        """Return the [step, asset, scenario] drifts of laws that pass through these prices."""
        today = np.broadcast_to(self._context.spots.value, spots.shape)
        moves = np.diff(np.log(np.concatenate([today[None], past, spots[None]])), axis=0)
        drifts = np.repeat(self._after_past(self._drifts), spots.shape[1], axis=-1)
        drifts[: len(moves)] += moves
        return drifts

    def _law(self, drifts: Array, normals: Array) -> Lognormal:
        deviations = Var(np.sqrt(self._variances).clip(_KNOWN))
        return Lognormal(self._context, Var(drifts), deviations, Var(normals), self._root)

    def _conditioning(self) -> Array | None:
        """Return the [step, asset] direction to integrate along, if one lies after the horizon."""
        instrument, drifts = self._history.problem.instrument, self._after_past(self._drifts)
        if not isinstance(instrument, ConditionalPayoff):
            return None
        offer = instrument.conditioning(self._law(drifts, np.zeros(drifts.shape)))
        if offer is None or np.linalg.norm(offer.direction[: self._past]) > 1e-4:
            return None
        return self._after_past(offer.direction[self._past :])

    def _after_past(self, rows: Array) -> Array:
        return np.concatenate([np.zeros((self._past, *rows.shape[1:])), rows])
