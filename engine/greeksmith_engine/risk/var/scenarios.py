"""The paths of the spots from today to the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.market.schedules import future_grid
from greeksmith_engine.models.base import Model, Stepping
from greeksmith_engine.models.parameters import as_inputs
from greeksmith_engine.numerics import quantiles
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.matrices import symmetric_root
from greeksmith_engine.paths.observations import Assets
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.risk.importance.mixture import Spherical
from greeksmith_engine.streams.brownian import Bridge
from greeksmith_engine.streams.ordering import Ordering
from greeksmith_engine.valuation.problem import PricingProblem

LOWEST_SPOT = 1e-14
"""As a share of today's. It stands for 0, which has no logarithm."""

# One extreme has its exact law on any steps. Several have their joint law only on short ones.
_WATCHED_STEPS = 16
_MOST_GUIDED, _MOST_RAYS = 30, 64


@dataclass(frozen=True)
class Scenarios:
    """A block of paths. Arrays are [time, asset, scenario], and the last time is the horizon."""

    times: Array
    prices: Array
    lows: Array | None = None
    """The lowest price in the step that ends at each time, if a contract watches continuously."""
    highs: Array | None = None

    def __len__(self) -> int:
        return int(self.prices.shape[-1])

    def select(self, scenarios: slice | Array, assets: Assets = slice(None)) -> "Scenarios":
        """Return some of the scenarios, for some of the assets."""
        lows, highs = (
            None if part is None else part[:, assets][..., scenarios]
            for part in (self.lows, self.highs)
        )
        return Scenarios(self.times, self.prices[:, assets][..., scenarios], lows, highs)


class ScenarioLaw:
    """The law of spot × max(1 + volatility × W(t), 0), on the dates that some contracts read.

    W is built from its end by a Brownian bridge. The ends and the first midpoints are the `factors`
    that importance sampling moves; the finer detail is drawn given them. With `freedom`, one
    chi-square draw scales the whole path. `readers` gives each contract's timeline and assets.
    """

    def __init__(
        self,
        model: Model,
        horizon: float,
        readers: Sequence[tuple[Timeline, Assets]],
        freedom: float | None = None,
    ) -> None:
        self._spots = model.spot_prices()[:, None]
        self._std_devs = model.price_std_dev(horizon)[:, None]
        self.times, self._bridged, self.watched = _dates(readers, horizon, len(self._spots))
        self.moves = bool(self._std_devs.any())
        root, width, inner = model.correlation_root(), len(self._bridged), len(self.times) - 1
        self._guided = min(inner, max(_MOST_GUIDED // max(width, 2), 1))
        if inner:
            # The bridge runs on the clock of the variance, which a curve makes uneven.
            variances = np.array([(model.price_std_dev(t) ** 2).sum() for t in self.times])
            self._steps = np.diff(variances / (variances[-1] or 1.0), prepend=0.0).clip(1e-14)
            self._bridge = Bridge(self._steps)
            correlation = root[self._bridged] @ root[self._bridged].T
            self._root = symmetric_root(Var(correlation[..., None])).value[..., 0]
            root = linalg.block_diag(root, *[self._root] * self._guided)
        self.factors = Spherical(len(root), freedom)
        self.root = root * (1 - 2 / freedom) ** 0.5 if freedom else root
        """Turns the uncorrelated factors into moves, in standard deviations."""
        self._detail = width * (inner - self._guided + self.watched * len(self.times))
        self.dimensions = self.factors.dimensions + self._detail + bool(freedom and self._detail)
        self.values_per_path = len(self.times) * len(self._spots) * (1 + 2 * self.watched)

    def detail(self, points: Array, normals: Array) -> Array:
        """Return the [row, scenario] detail that goes with the factors' points.

        `normals` are the dimensions after those of the factors. The first row is the path's scale:
        given d factors x of a t, its square is (ν - 2) (1 + |x|² / ν) / χ²(ν + d).
        """
        scale, freedom = np.ones((1, points.shape[1])), self.factors.freedom
        if freedom and self._detail:
            shape = Var(np.array([[(freedom + len(points)) / 2]]))
            squares = 2 * quantiles.gamma(shape, normals[:1]).value
            scale = np.sqrt((freedom - 2) * (1 + (points * points).sum(0) / freedom) / squares)
        return np.vstack([scale, normals[len(normals) - self._detail :]])

    def scenarios(self, moves: Array, detail: Array | None = None) -> Scenarios:
        """Return the paths of [factor, scenario] moves; without `detail`, the median ones."""
        assets, count, lowest = len(self._spots), moves.shape[1], LOWEST_SPOT * self._spots
        ends = np.maximum(self._spots + self._std_devs * moves[:assets], lowest)
        if len(self.times) == 1:
            return Scenarios(self.times, ends[None])
        if detail is None:
            detail = np.vstack([np.ones(count), np.zeros((self._detail, count))])
        bridged, steps = self._bridged, self._steps[:, None, None]
        scale, normals = detail[0], self._root @ detail[1:].reshape(-1, len(bridged), count)
        fine, spare = np.split(normals, [len(steps) - 1 - self._guided])
        midpoints = moves[assets:].reshape(-1, len(bridged), count)
        features = np.concatenate([moves[bridged][None], midpoints, scale * fine])
        shocks = self._bridge.increments(features.reshape(len(steps), -1))
        rises = shocks.reshape(features.shape) * np.sqrt(steps)
        walk = rises.cumsum(0)

        def prices(levels: Array) -> Array:
            whole = np.repeat(ends[None], len(steps), axis=0)
            moved = self._spots[bridged] + self._std_devs[bridged] * levels
            whole[:, bridged] = np.maximum(moved, lowest[bridged])
            return whole

        def extremes(side: int) -> Array:
            excursion = -2 * steps * scale**2 * special.log_ndtr(side * spare)
            return prices(walk + 0.5 * (side * np.sqrt(rises * rises + excursion) - rises))

        return Scenarios(self.times, prices(walk), *map(extremes, (-1, 1) * self.watched))

    def rays(self) -> Array:
        """Return [ray, factor] loadings on the moves, along which to search for large losses.

        They are those of W(t) at some earlier dates, and of 2 W(t) - W(horizon): by reflection, the
        likeliest way to touch a level and come back.
        """
        assets, size = len(self._spots), self.factors.size
        if len(self.times) == 1:
            return np.zeros((0, size))
        shocks = self._bridge.increments(np.eye(len(self.times), 1 + self._guided))
        loadings = (shocks * np.sqrt(self._steps)[:, None]).cumsum(0)[:-1]
        loadings = loadings[:: -(-len(loadings) * len(self._bridged) // _MOST_RAYS)]
        loadings = np.vstack([loadings, 2 * loadings - np.eye(1, 1 + self._guided)])
        rows = np.zeros((len(loadings) * len(self._bridged), size))
        columns = np.append(self._bridged, np.arange(assets, size))
        rows[:, columns] = np.kron(loadings, np.eye(len(self._bridged)))
        return rows


class RiskNeutralScenarios:
    """Paths to the horizon under a contract's own pricing model, on the dates of a law."""

    def __init__(self, problem: PricingProblem, law: ScenarioLaw) -> None:
        self._times, self._watched = law.times, law.watched
        timeline = Timeline(law.times, law.times[-1:], law.watched, law.watched)
        self._generator = problem.model.path_generator(timeline, Stepping())
        self._coefficients = self._generator.coefficients(as_inputs(problem.values))
        self._ordering = Ordering(self._generator.drivers, principal=True)
        self.dimensions = self._ordering.dimensions

    def __call__(self, normals: Array) -> Scenarios:
        """Return the scenarios of a stream's [dimension, scenario] normals."""
        generator = self._generator
        paths = generator.paths(self._coefficients, Var(self._ordering.for_model(normals)))
        prices, end = paths.prices(generator.grid).value, self._times[-1]
        assets = [paths.of_assets(slice(n, n + 1)) for n in range(prices.shape[1] * self._watched)]
        extremes = (
            np.stack([asset.extremes(side, end).value[1:] for asset in assets], axis=1)
            for side in (-1, 1) * self._watched
        )
        return Scenarios(generator.grid, prices, *extremes)


def _dates(
    readers: Sequence[tuple[Timeline, Assets]], horizon: float, assets: int
) -> tuple[Array, Array, bool]:
    """Return the times to simulate, the assets read before the last, and whether continuously."""
    groups, bridged, watches = [], np.zeros(assets, bool), []
    for timeline, read in readers:
        observed = timeline.observed
        inside = observed[(observed > SAME_TIME) & (observed < horizon - SAME_TIME)]
        if timeline.continuous and (end := min(horizon, observed.max())) > SAME_TIME:
            watches.append(end)
        elif not len(inside):
            continue
        groups.append(inside)
        bridged[read] = True
    if watches:
        groups += [np.linspace(0, end, _WATCHED_STEPS + 1) for end in {min(watches), max(watches)}]
    times = future_grid(groups)
    times = np.append(times[times < horizon - SAME_TIME], horizon)
    return times, np.flatnonzero(bridged), bool(watches) and len(times) > 1
