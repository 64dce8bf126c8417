"""A claim's value at every price on some later dates, from one backward solve."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from greeksmith_engine.market.schedules import rows_of
from greeksmith_engine.methods.pde.mesh import Mesh
from greeksmith_engine.methods.pde.plan import VARIANCE_CELLS
from greeksmith_engine.methods.pde.schedule import Schedule
from greeksmith_engine.methods.pde.solvers import Grid, march
from greeksmith_engine.models.diffusion import Diffusion
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.events import Exercise, GridClaim


class Slice:
    """A claim's value just after one time's events, discounted to today."""

    def __init__(self, prices: Array, variances: Array, values: Array) -> None:
        """`values` are [regime, price, variance]; one factor has a single variance."""
        self._prices, self._variances, self._values = prices, variances, values
        self._splines: dict[int, Callable[[Array, Array], Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_splines": {}}

    def __call__(self, regime: int, prices: Array, variances: Array) -> Array:
        """Return the [path] values in one regime. Beyond the nodes they are linear in the price."""
        if regime not in self._splines:
            self._splines[regime] = self._spline(self._values[regime])
        spline, nodes = self._splines[regime], self._prices
        prices, variances = np.broadcast_arrays(prices, variances.clip(0, self._variances[-1]))
        inside = prices.clip(nodes[0], nodes[-1])
        values, beyond = spline(inside, variances), np.flatnonzero(inside != prices)
        if len(beyond):
            end = inside[beyond]
            inner = np.where(end == nodes[0], nodes[1], nodes[-2])
            slopes = (values[beyond] - spline(inner, variances[beyond])) / (end - inner)
            values[beyond] += slopes * (prices[beyond] - end)
        return values

    def _spline(self, values: Array) -> Callable[[Array, Array], Array]:
        if len(self._variances) > 1:
            return RectBivariateSpline(self._prices, self._variances, values).ev
        spline = CubicSpline(self._prices, values[:, 0])
        return lambda prices, _: np.asarray(spline(prices))

    def largest_gap(self, coarse: "Slice") -> float:
        """Return the largest difference from the slice of a grid with half as many nodes."""
        return float(np.abs(self._values[:, ::2, ::2] - coarse._values).max())

    def exercise_region(self, right: Exercise, discount: float) -> Array:
        """Return the [low or high, variance] prices between which a right is used; NaN if none.

        Beside the boundary the value exceeds the payoff by a parabola, whose root places it.
        """
        payoffs = discount * (right.cash + right.units * self._prices)
        ends = np.full((2, len(self._variances)), np.nan)
        for column, values in enumerate(self._values[0].T):
            roots = np.sqrt(np.maximum(values - payoffs, 0.0))
            used = np.flatnonzero((roots**2 <= 1e-12 * np.abs(right.cash)) & (payoffs > 0))
            for row, side in enumerate((-1, 1) if len(used) else ()):
                last = used[-row]
                if not 0 <= last + 3 * side < len(values):
                    ends[row, column] = np.inf if row else 0.0
                    continue
                near, far = last + 2 * side, last + 3 * side
                cells = roots[near] / max(roots[far] - roots[near], 1e-300)
                place = near - side * min(cells, 3.0)
                ends[row, column] = np.interp(place, np.arange(len(values)), self._prices)
        return ends

    def at_variances(self, by_node: Array, variances: Array) -> Array:
        """Return a [variance] quantity at each path's variance."""
        return np.asarray(np.interp(variances, self._variances, by_node))


class ClaimGrid:
    """The grid of one claim, with a step ending at each of `times`, which precede its end."""

    def __init__(self, claim: GridClaim, diffusion: Diffusion, spot: float, times: Array) -> None:
        diffusion = replace(diffusion, knots=np.append(diffusion.knots, times))
        self._mesh, self._times = Mesh.of(claim, diffusion, spot), times
        self._schedule = Schedule.of(claim, diffusion, self._mesh, 1)
        self._variance_cells = VARIANCE_CELLS if diffusion.stochastic else 0

    def work(self, splits: int) -> float:
        """Return the cost of `slices`, in the unit of `Limits.work`."""
        cells = self._mesh.domain.cells * max(2 * self._variance_cells * splits, 1)
        return float(self._schedule.claim.regimes * cells * self._mesh.counts.sum() * splits**2)

    def slices(self, splits: int) -> list[Slice]:
        """Return the slice at each time, on the default grid with its cells and steps split."""
        mesh = self._mesh
        times, places = mesh.times(int(mesh.counts.sum()), splits)
        axis = mesh.domain.axis(mesh.domain.cells, splits)
        grid = Grid(axis, times, places, self._variance_cells * splits)
        stops = places[rows_of(self._times, mesh.cuts[1:]) + 1][::-1].tolist()
        slices = [
            Slice(axis.prices * np.exp(at.steps.frame[stop]), at.variances, at.values.copy())
            for stop, at in zip(stops, march(self._schedule, grid, stops), strict=True)
        ]
        return slices[::-1]
