"""Paths that run straight from today's prices to a scenario's, and fan out from there."""

import numpy as np

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.market.schedules import future_grid
from greeksmith_engine.models.base import Stepping
from greeksmith_engine.models.parameters import STRIKE, as_inputs
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.observations import PathContext, Paths
from greeksmith_engine.paths.smoothing import Smoothing
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.streams.ordering import Driver, Ordering
from greeksmith_engine.streams.source import Lane, Stream
from greeksmith_engine.valuation.problem import PricingProblem

_BLOCK_VALUES = 2**18


class Lines:
    """One contract's paths to the VaR horizon. What is paid before it counts at face value."""

    def __init__(self, problem: PricingProblem, horizon: float) -> None:
        self.problem, self._horizon = problem, horizon
        schedule, spots = problem.timeline, problem.model.spot_prices()[:, None]
        timeline = Timeline(
            np.append(schedule.observed, horizon),
            schedule.paid,
            schedule.continuous,
            schedule.extremes,
        )
        self._generator = problem.model.path_generator(timeline, Stepping())
        grid, pay_grid = self._generator.grid, future_grid([schedule.paid, np.array([horizon])])
        self._past = int((grid <= horizon + SAME_TIME).sum())
        self.market = problem.model.market(as_inputs(problem.values))
        interest = self.market.interest(np.append(horizon, np.maximum(pay_grid, horizon))).value
        discounts = Var(np.exp(interest[0] - interest[1:]))
        self.context = PathContext(grid, Var(spots), pay_grid, discounts, lift(0.0))
        self._shares = (grid / horizon).clip(max=1.0)[:, None, None]

    @property
    def values_per_path(self) -> int:
        """Return the number of normals in one path."""
        return self._generator.dimensions

    def straight(self, spots: Array) -> Paths:
        """Return paths that run straight to [asset, scenario] spots and are constant after."""
        still = Var(np.zeros((len(self._shares), 1, 1)))
        return Paths(self.context, prices=lambda: Var(self.line(spots)), variances=lambda: still)

    def line(self, spots: Array) -> Array:
        """Return the [time, asset, scenario] prices of the straight paths to these spots."""
        return np.asarray((1 - self._shares) * self.context.spots.value + self._shares * spots)

    def fan(self, paths: int, seed: int) -> "Fan":
        """Return inner Sobol paths of growth after the horizon, scaled to match the forwards."""
        generator, past = self._generator, self._past
        drivers = [Driver(d.steps[past:], d.width, d.brownian) for d in generator.drivers]
        ordering = Ordering(drivers, principal=True)
        later = ordering.for_model(
            Stream(seed, "sobol", ordering.dimensions, lane=Lane.PILOT).normals(0, paths)
        )
        parts = np.split(later, np.cumsum([driver.size for driver in drivers[:-1]], dtype=int))
        normals = np.vstack(
            [np.pad(p, ((past * d.width, 0), (0, 0))) for p, d in zip(parts, drivers, strict=True)]
        )
        drawn = generator.paths(
            generator.coefficients(as_inputs(self.problem.values)), Var(normals)
        )
        growth = drawn.prices(generator.grid).value
        carry = self.market.carry(np.maximum(generator.grid, self._horizon)).value
        growth = growth / growth.mean(-1, keepdims=True) * np.exp(carry - carry[past - 1])
        variances = drawn.variances().value * (np.arange(len(growth)) >= past)[:, None, None]
        return Fan(self, growth, variances, drawn.spare_normals)


class Fan:
    """The inner paths of a nested simulation, as growth factors that all scenarios share."""

    def __init__(self, lines: Lines, growth: Array, variances: Array, spare: Var | None) -> None:
        self._lines, self._growth, self._variances, self._spare = lines, growth, variances, spare

    def mean_payoff(self, spots: Array, paths: slice = slice(None)) -> Array:
        """Return the [scenario] value at the horizon from [asset, scenario] spots.

        It is the mean discounted payoff over the inner paths that `paths` selects.
        """
        growth, lines = self._growth[..., paths], self._lines
        step = max(_BLOCK_VALUES // growth.size, 1)
        means = []
        for first in range(0, spots.shape[1], step):
            starts = lines.line(spots[:, first : first + step])
            count = starts.shape[-1]
            prices = Var((starts[..., None] * growth[:, :, None]).reshape(*growth.shape[:2], -1))
            fanned = Paths(
                lines.context,
                prices=lambda prices=prices: prices,  # type: ignore[misc]
                variances=lambda: Var(self._variances),
                spare_normals=self._spare and Var(np.tile(self._spare.value[..., paths], count)),
            )
            problem = lines.problem
            payoffs = problem.instrument.payoff(
                fanned, lift(float(problem.values[STRIKE])), Smoothing()
            )
            means.append(
                np.broadcast_to(payoffs.value, prices.shape[-1]).reshape(count, -1).mean(1)
            )
        return np.concatenate(means)
