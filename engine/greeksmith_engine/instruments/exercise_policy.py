"""The exercise policy of a Bermudan, by regression (Longstaff and Schwartz, 2001).

Only what holding gains over a known lower bound is regressed, and the gains of a hedge are taken
out of it first, which removes most of the noise. Each date's fit is then turned into the range of
prices in which to exercise, so that applying the policy is cheap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.instruments.holding_value import CrossSection, projection
from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import each
from greeksmith_engine.numerics.normal import cdf_each
from greeksmith_engine.paths.pilot import PilotPaths
from greeksmith_engine.statistics.regression import least_squares

_FEWEST_PATHS = 30
_LEADING = 4096  # paths that are enough for a scale or a quantile
_STATE_LEVELS = np.array([0.002, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 0.998])
_FAR = 1e30
_LOST_SHARE = 0.01  # of what exercise gains or holding pays, the most that a fitted policy loses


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
    inside: Array = (prices > lows.min()) & (prices < highs.max())
    for edges, compare in ((lows, np.greater), (highs, np.less)):
        if edges.min() < edges.max():
            near = np.flatnonzero(inside)
            inside[near] = compare(prices[near], np.interp(state[near], states, edges))
    return inside


def fit(
    sample: PilotPaths, sign: int, strike: float, *, contrary: bool
) -> tuple[ExercisePolicy, float, float]:
    """Return the policy of a call (+1) or put (-1), today's value of holding, and its error.

    Deeper in the money than the paths reach, it exercises where that beats a European lower bound,
    and holds if there is none. A `contrary` policy does the opposite, to show what is at stake.
    """
    prices, discounts = sample.prices[:, 0], sample.discounts
    shares = _STATE_LEVELS if sample.states is not None else np.array([0.5])
    states = np.zeros((len(prices) - 1, len(shares)))
    lows, highs = np.full(states.shape, strike), np.full(states.shape, strike)
    bound = _LowerBound(sample, sign, strike)
    trusts_bound = bound.is_european != contrary
    # Each path carries its discounted cash flow, less the lower bound and the hedge's gains.
    excess = discounts[-1] * np.maximum(sign * (strike - prices[-1]), 0) * (not bound.is_european)
    for k in reversed(range(len(states))):
        checkpoint()
        state, later = (None, None) if sample.states is None else sample.states[k : k + 2]
        depths = sign * (prices[k] - strike)
        section = CrossSection(depths, prices[-1, :_LEADING] - prices[k, :_LEADING], state)
        excess -= section.hedge_gains(excess, prices[k + 1] - bound.forward(k, prices[k]), later)
        paying = np.flatnonzero(depths > 0)
        stopped = paying[:0]
        if len(paying) >= _FEWEST_PATHS:
            paying_state = np.zeros(len(paying)) if state is None else state[paying]
            ranked = np.sort(paying_state[:_LEADING])
            states[k] = ranked[(shares * len(ranked)).astype(int)]
            grid, means, counts = section.fit(excess, paying, states[k])
            most = discounts[k] * grid - bound(k, strike + sign * grid)
            for n, gains in enumerate(most - np.maximum(means, 0.0)):
                ends = _exercise_depths(grid[n], gains, counts, pays_deep=most[n, -1] > 0)
                if trusts_bound and ends[0] == ends[1]:
                    ends = bound.beaten_beyond(k, ends[0])
                lows[k, n], highs[k, n] = sorted(strike + sign * depth for depth in ends)
            stopped = paying[_inside(prices[k, paying], paying_state, states[k], lows[k], highs[k])]
        elif trusts_bound:
            lows[k], highs[k] = sorted(strike + sign * x for x in bound.beaten_beyond(k, 0.0))
        if bound.is_european:
            excess[stopped] = discounts[k] * depths[stopped] - bound(k, prices[k, stopped])
        else:
            excess += bound(k, prices[k]) - discounts[k] * depths
            excess[stopped] = 0.0
    surprises = prices[0] - bound.forward(-1, sample.spots)
    excess -= projection(excess - excess.mean(), surprises)
    holding = float(bound(-1, sample.spots)[0] + excess.mean())
    error = 3 * excess.std() / np.sqrt(len(excess)) + _LOST_SHARE * abs(excess.mean())
    return ExercisePolicy(sample.times, states, lows, highs), holding, float(error)


class _LowerBound:
    """The least that holding on is worth, in today's money, given the price on a date.

    It is the European option if prices are lognormal, and else a forward to the next date. The
    date -1 is today.
    """

    def __init__(self, sample: PilotPaths, sign: int, strike: float) -> None:
        self._sign, self._strike, self._sample = sign, strike, sample
        self.is_european = sample.log_steps is not None
        if sample.log_steps is not None:
            self._drifts, self._variances = (np.cumsum(x[::-1, 0])[::-1] for x in sample.log_steps)
        if sample.growths is not None:
            self._lines = [(0.0, growth) for growth in sample.growths[:, 0]]
        else:
            prices = sample.prices[:, 0]
            self._lines = [(prices[0].mean(), 0.0), *map(_mean_line, prices, prices[1:])]

    def forward(self, date: int, prices: Array) -> Array:
        """Return the mean price on the next date."""
        intercept, slope = self._lines[date + 1]
        return np.asarray(intercept + slope * prices)

    def beaten_beyond(self, date: int, depth: float) -> tuple[float, float]:
        """Return the range of depths in the money, from `depth` on, where exercise pays more."""
        height = abs(self._strike - self._sample.floor)
        grid = np.linspace(depth, max(depth, height if self._sign < 0 else 4 * height), 257)
        paid = (1 - 1e-9) * self._sample.discounts[date] * grid  # a tie is held
        gains = paid - self(date, self._strike + self._sign * grid)
        return _exercise_depths(grid, gains, np.ones(len(grid)), depth, pays_deep=False)

    def __call__(self, date: int, prices: Array) -> Array:
        discounts, floor = self._sample.discounts, self._sample.floor
        if not self.is_european:
            depths = self._sign * (self.forward(date, prices) - self._strike)
            return np.asarray(discounts[date + 1] * depths)
        # Black's formula on plain arrays: no derivative is needed, and this is the fit's main cost.
        sign, strike = self._sign, self._strike - floor
        variance = self._variances[date + 1] + 1e-24
        medians = np.maximum(prices - floor, 1e-100) * np.exp(self._drifts[date + 1])
        reach = np.log(medians / max(strike, 1e-100)) / np.sqrt(variance)
        cash, shares = (each(cdf_each, sign * (reach + x)) for x in (0.0, np.sqrt(variance)))
        forwards = medians * np.exp(variance / 2)
        return np.asarray(discounts[-1] * sign * (forwards * shares - strike * cash))


def _mean_line(prices: Array, later: Array) -> tuple[float, float]:
    """Return the intercept and slope of the mean later price; far, noisy prices weigh less."""
    centre = prices.mean()
    gaps = prices - centre
    weights = 1 / (1 + np.abs(gaps) / (3 * np.abs(gaps).mean() + 1e-300))
    level, slope = least_squares(np.array([weights, weights * gaps]), weights * (later - prices))
    return level - slope * centre, 1 + slope


def _exercise_depths(
    grid: Array, gains: Array, counts: Array, nearest: float = 0.0, *, pays_deep: bool
) -> tuple[float, float]:
    """Return the ends of the range of depths in the money in which exercise gains most.

    Under a negative rate the range can end before the deepest price. It is taken to be unbounded
    if it reaches that price, or if exercise there beats the lower bound and few paths lie beyond.
    """
    totals = np.append(0.0, np.cumsum(gains * (counts + 1e-3)))
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    if not end:
        return grid[-1], grid[-1]
    first = int(totals[:end].argmin())

    def crossing(after: int) -> float:
        share = gains[after - 1] / (gains[after - 1] - gains[after] or 1.0)
        return float(grid[after - 1] + min(max(share, 0), 1) * (grid[after] - grid[after - 1]))

    is_open = end == len(grid) or (pays_deep and counts[end:].sum() < 0.02 * counts.sum())
    return crossing(first) if first else nearest, _FAR if is_open else crossing(end)
