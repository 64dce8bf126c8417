"""A contract's value at the horizon, as a function of the spots then.

Its past is a straight line, so those spots are all that it depends on. A formula serves where
there is one. Otherwise inner paths value it on a grid for one asset, and by regression for several.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from greeksmith_engine.instruments.values import (
    check_regressible,
    future_value,
    realised,
    regression_state,
)
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.market import NoFormula
from greeksmith_engine.paths.regression_state import ENDED
from greeksmith_engine.risk.proxy import ValueProxy
from greeksmith_engine.risk.var.lines import Fan, Lines
from greeksmith_engine.statistics.surface import line_through
from greeksmith_engine.streams.source import Lane, Stream
from greeksmith_engine.valuation.problem import PricingProblem

LOWEST_SPOT = 1e-14
"""As a share of today's. It stands for 0, which has no logarithm."""

_MOVES = 2 * np.sinh(np.concatenate([np.arange(0, 2, 0.15), np.arange(2, 6, 0.4)]))
_REFINEMENTS, _NEW_NODES = 12, 6
_SCENARIOS, _INNER_PATHS = 4096, 256
_FAN_VALUES = 2**19


class _Exact:
    def __init__(self, lines: Lines, horizon: float) -> None:
        self._lines, self._horizon, self._instrument = lines, horizon, lines.problem.instrument
        self._expires = self._instrument.traits().life <= horizon + SAME_TIME
        self._market = lines.market.seen_from(horizon, lines.context.spots, slice(None)).memoised()

    def __call__(self, spots: Array) -> Array:
        paths = self._lines.straight(spots)
        if self._expires:
            return realised(self._instrument, paths).value
        market = replace(self._market, spots=Var(spots))
        return future_value(self._instrument, self._horizon, paths, lambda: market).value


@dataclass(frozen=True)
class _Grid:
    curve: PchipInterpolator
    nodes: Array
    values: Array

    def __call__(self, spots: Array) -> Array:
        inside = (spots[0] >= self.nodes[0]) & (spots[0] <= self.nodes[-1])
        values = self.curve(spots[0])
        values[~inside] = line_through(self.nodes, self.values, spots[0, ~inside])
        return np.asarray(values)


@dataclass(frozen=True)
class _Fitted:
    lines: Lines
    horizon: float
    regressed: ValueProxy

    def __call__(self, spots: Array) -> Array:
        instrument, paths = self.lines.problem.instrument, self.lines.straight(spots)
        state = regression_state(instrument, self.horizon, paths)
        values = self.regressed(state)
        if (ended := state.regimes == ENDED).any():
            return np.where(ended, realised(instrument, paths).value, values)
        return values


class Revaluation:
    """One contract's value at the horizon in each scenario. Call `prepare` before `value`."""

    value: Callable[[Array], Array]
    """From [asset, scenario] spots."""

    def __init__(self, problem: PricingProblem, horizon: float) -> None:
        self._problem, self._horizon = problem, horizon
        self._spots = problem.model.spot_prices()[:, None]
        self._std_devs = problem.model.price_std_dev(horizon)[:, None]
        lines = Lines(problem, horizon)
        self._size, self._paths = lines.values_per_path, 2**14
        while self._paths > 2**10 and self._paths * self._size > _FAN_VALUES:
            self._paths //= 2
        self._has_formula = self._formula_works(lines)
        if not self._has_formula:
            check_regressible(problem.instrument, horizon)
        one_asset = len(self._spots) == 1
        self.spans_assets = not one_asset
        self.bias: tuple[str, ...] = (
            () if self._has_formula else ("approximation" if one_asset else "regression",)
        )
        self.bias += ("regression",) * problem.has_policy
        nodes = 2 * len(_MOVES) + _REFINEMENTS * _NEW_NODES
        inner = nodes * self._paths if one_asset else _SCENARIOS * _INNER_PATHS
        self.preparation = 0 if self._has_formula else self._size * (inner + 2**17)
        """In the unit of `Limits.work`, and so is `work`, for one scenario."""
        self.work = 3.0 + self._size * (self._has_formula or not one_asset)

    def _formula_works(self, lines: Lines) -> bool:
        if self._problem.stands_still_after(self._horizon):
            return False
        try:
            _Exact(lines, self._horizon)(self._spots)
        except NoFormula:
            return False
        return True

    def prepare(self, seed: int, root: Array) -> None:
        """Set `value` to a formula, an interpolated grid or a regression.

        `root` turns independent normals into the assets' correlated ones.
        """
        lines = Lines(self._problem.fitted(seed), self._horizon)
        if self._formula_works(lines):
            self.value = _Exact(lines, self._horizon)
        elif len(self._spots) == 1:
            self.value = self._on_grid(lines.fan(self._paths, seed))
        else:
            self.value = self._by_regression(lines, root, seed)

    def _on_grid(self, fan: Fan) -> _Grid:
        """Return an interpolant in the spot, refined where it bends most: at kinks and jumps."""
        spot, std_dev = self._spots.item(), max(self._std_devs.item(), 1e-6 * self._spots.item())
        nodes = np.unique((spot + std_dev * np.append(_MOVES, -_MOVES)).clip(LOWEST_SPOT * spot))
        values = fan.mean_payoff(nodes[None])
        for _ in range(_REFINEMENTS):
            spans = np.diff(nodes)
            bends = np.pad(np.abs(np.diff(np.diff(values) / spans)), 1)
            # A span's error is less than either end's bend shows, and counts less far out.
            errors = np.minimum(bends[:-1], bends[1:]) + 0.1 * (bends[:-1] + bends[1:])
            errors *= spans**1.5 / (4 + ((nodes[1:] - spot) / std_dev) ** 2)
            worst = np.argsort(-errors, kind="stable")[:_NEW_NODES]
            middles = nodes[worst] + spans[worst] / 2
            nodes, order = np.unique(np.append(nodes, middles), return_index=True)
            values = np.append(values, fan.mean_payoff(middles[None]))[order]
        if not np.isfinite(values).all():
            raise OverflowError
        return _Grid(PchipInterpolator(nodes, values), nodes, values)

    def _by_regression(self, lines: Lines, root: Array, seed: int) -> _Fitted:
        """Return a fit to scenarios of several widths, each valued on a share of inner paths."""
        normals = Stream(seed, "sobol", len(root), lane=Lane.FIRST_SUBSTREAM).normals(0, _SCENARIOS)
        widths = np.repeat([1.2, 2.0, 3.0, 6.0], _SCENARIOS // 4)
        spots = (self._spots + self._std_devs * (root @ normals) * widths).clip(
            LOWEST_SPOT * self._spots
        )
        fan, values = lines.fan(self._paths, seed), np.empty(_SCENARIOS)
        shares = self._paths // _INNER_PATHS
        share_of = np.random.default_rng(seed).permutation(_SCENARIOS) % shares
        base_values = np.empty(shares)  # of each share, at today's spots
        for n in range(shares):
            inner = slice(n * _INNER_PATHS, (n + 1) * _INNER_PATHS)
            means = fan.mean_payoff(np.hstack([self._spots, spots[:, share_of == n]]), inner)
            base_values[n], values[share_of == n] = means[0], means[1:]
        instrument, control = lines.problem.instrument, (base_values - base_values.mean())[share_of]
        state = regression_state(instrument, self._horizon, lines.straight(spots))
        fit = ValueProxy(state, values, instrument.traits().sign, 8, [control], curved=True)
        return _Fitted(lines, self._horizon, fit)
