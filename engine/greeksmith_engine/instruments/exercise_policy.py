"""The exercise policy of a Bermudan, by regression (Longstaff and Schwartz, 2001).

Black's value of the European option is a regressor. Where the price is lognormal it is also a
control variate and a floor, which takes most of the noise out of the fit. Each date's fit is then
turned into the range of prices in which to exercise, so that applying the policy is cheap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from greeksmith_engine.formulas import black
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.pilot import PilotPaths
from greeksmith_engine.statistics.regression import least_squares

_FEWEST_PATHS = 100
_STATE_LEVELS = np.array([0.005, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995])
_GRID = np.linspace(0, 1, 257)
_FAR = 1e30


@dataclass(frozen=True, eq=False)
class ExercisePolicy:
    """The exercise region: prices between `lows` and `highs`, interpolated in the model's state.

    `states`, `lows` and `highs` are [date, state level], for every date but the last.
    """

    dates: Array
    states: Array
    lows: Array
    highs: Array

    def stops(self, prices: Array, state: Callable[[], Array | None]) -> Array:
        """Return the index of each path's stopping date, from [date, path] prices."""
        inside = np.ones(prices.shape, bool)
        if self.states.shape[1] == 1 or (states := state()) is None:
            np.logical_and(
                prices[:-1] > self.lows[:, :1], prices[:-1] < self.highs[:, :1], out=inside[:-1]
            )
        else:
            for k, date_states in enumerate(states[:-1]):
                inside[k] = _inside(
                    prices[k], date_states, self.states[k], self.lows[k], self.highs[k]
                )
        return np.asarray(inside.argmax(0))


def _inside(prices: Array, state: Array, states: Array, lows: Array, highs: Array) -> Array:
    if len(states) == 1:
        return np.asarray((prices > lows[0]) & (prices < highs[0]))
    return (prices > np.interp(state, states, lows)) & (prices < np.interp(state, states, highs))


def fit(sample: PilotPaths, sign: int, strike: float) -> tuple[ExercisePolicy, float]:
    """Return the exercise policy of a call (+1) or put (-1), and today's continuation value."""
    prices, discounts = sample.prices[:, 0], sample.discounts
    levels = _STATE_LEVELS if sample.states is not None else np.array([0.5])
    states = np.zeros((len(prices) - 1, len(levels)))
    lows, highs = np.full(states.shape, strike), np.full(states.shape, strike)
    european = _European(sample, sign, strike)
    # With the control, a path carries only what it gained over the European when it stopped.
    flows = discounts[-1] * np.maximum(sign * (prices[-1] - strike), 0) * (not european.is_exact)
    for k in reversed(range(len(states))):
        paying = np.flatnonzero(sign * (prices[k] - strike) > 0)
        paying_prices = prices[k, paying]
        if len(paying) < _FEWEST_PATHS or not np.ptp(paying_prices):
            continue
        state = paying_prices * 0 if sample.states is None else sample.states[k, paying]
        states[k] = np.quantile(state[:4096], levels)
        continuation = _regress(
            paying_prices, state, flows[paying], partial(european, k), european.is_exact
        )
        deepest = np.quantile(paying_prices[:16384], 0.5 + sign * 0.499)
        grid = strike + (deepest - strike) * _GRID
        for n, level in enumerate(states[k]):
            gains = discounts[k] * sign * (grid - strike) - continuation(
                grid, np.full(len(grid), level)
            )
            lows[k, n], highs[k, n] = sorted(_exercise_interval(grid, gains, sign))
        stopped = paying[_inside(paying_prices, state, states[k], lows[k], highs[k])]
        flows[stopped] = discounts[k] * sign * (prices[k, stopped] - strike)
        if european.is_exact:
            flows[stopped] -= european(k, prices[k, stopped])
    today = european(-1, sample.spots)[0] if european.is_exact else 0.0
    return ExercisePolicy(sample.times, states, lows, highs), float(today + flows.mean())


class _European:
    """Today's value of the option held to the end, given the price on a date (-1 is today)."""

    def __init__(self, sample: PilotPaths, sign: int, strike: float) -> None:
        self._sign, self._strike, self._discount = sign, strike, sample.discounts[-1]
        self._floor, self.is_exact = sample.floor, sample.log_steps is not None
        if sample.log_steps is not None:
            self._drifts, self._variances = (np.cumsum(x[::-1, 0])[::-1] for x in sample.log_steps)
        else:
            heights = (
                np.vstack([np.full(4096, sample.spots[0]), sample.prices[:, 0, :4096]])
                - self._floor
            )
            returns = np.log((heights[-1] / np.maximum(heights[:-1], 1e-30)).clip(0.05, 20))
            self._drifts, self._variances = returns.mean(1), returns.var(1)

    def __call__(self, date: int, prices: Array) -> Array:
        level = Var((prices - self._floor) * np.exp(self._drifts[date + 1]))
        slope = lift(np.sqrt(self._variances[date + 1] + 1e-24))
        value = black.option(self._sign, level, slope, lift(self._strike - self._floor))
        return np.asarray(self._discount * value.value)


def _regress(
    prices: Array, state: Array, flows: Array, european: Callable[[Array], Array], controlled: bool
) -> Callable[[Array, Array], Array]:
    """Return the continuation value, as a function of the price and the state."""
    centre, scale, state_centre, state_scale = (
        prices.mean(),
        prices.std(),
        state.mean(),
        state.std(),
    )

    def basis(at: Array, states: Array) -> Array:
        x = (at - centre) / scale
        rows = [np.ones(len(at)), x, x * x, x * x * x, x * x * x * x, european(at) / scale]
        if state_scale > 1e-12 * abs(state_centre):
            y = (states - state_centre) / state_scale
            rows += [y, y * x, y * x * x, y * x * x * x, y * y, y * y * x]
        return np.array(rows)

    weights = least_squares(basis(prices, state), flows)

    def continuation(at: Array, states: Array) -> Array:
        fitted = np.maximum(weights @ basis(at, states), 0.0)
        return np.asarray(fitted + european(at) if controlled else fitted)

    return continuation


def _exercise_interval(grid: Array, gains: Array, sign: int) -> tuple[float, float]:
    """Return the ends of the price interval in which exercise gains most.

    The grid runs from the strike outward. Under a negative rate the interval can end before the
    deepest price; if it reaches that price, it is taken to be unbounded.
    """
    changes = np.flatnonzero(np.diff(np.concatenate([[False], gains > 0, [False]])))
    if not len(changes):
        return grid[-1], grid[-1]
    runs = changes.reshape(-1, 2)
    first, end = max(runs, key=lambda run: gains[run[0] : run[1]].sum())

    def crossing(after: int) -> float:
        share = gains[after - 1] / (gains[after - 1] - gains[after])
        return float(grid[after - 1] + share * (grid[after] - grid[after - 1]))

    return crossing(first) if first else grid[0], crossing(end) if end < len(grid) else sign * _FAR
