"""What holding an option is worth on one date, fitted across pilot paths.

A path's place is its depth in the money, in units of the move that is still to come. In that
coordinate the value has nearly one shape at every volatility. It is fitted by penalised cubic
splines (Eilers and Marx, 1996), which keep the noise near the strike away from the exercise
boundary. Paths are first summed into narrow cells, so the cost hardly depends on the basis.
"""

import functools

import numpy as np
from scipy.interpolate import BSpline

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.regression import least_squares

_CELLS, _HEDGE_CELLS = 128, 32
_STATE_RANGE = 3.5  # standard deviations
_PENALTIES = np.array([0.01, 1.0, 3.0])  # on the splines that multiply 1, the state and its square


class CrossSection:
    """The paths on one date: their depth in the money, and the model's state if it has one."""

    def __init__(self, depths: Array, moves: Array, states: Array | None) -> None:
        """`moves` are the changes in price from this date to the last, on the leading paths."""
        sizes = np.abs(moves)
        sizes = np.minimum(sizes, 5 * sizes.mean())
        self._typical = max(1.25 * float(sizes.mean()), 1e-12 * float(np.abs(depths).max()), 1e-100)
        self._centre, self._spread = 0.0, 0.0
        self._scores: Array | None = None
        self._scales: Array | float = self._typical
        if states is not None and states.std() > 1e-9 * np.abs(states).max():
            self._centre, self._spread = float(states.mean()), float(states.std())
            self._scores = self._score(states)
            powers = _powers(self._scores[: len(sizes)], 3)
            self._scale_weights = least_squares(powers, 1.25 * sizes)
            self._scales = self._scale(self._scores)
        reach = depths / self._scales
        self._places = reach / (1 + np.abs(reach))
        self._states = states

    def _score(self, states: Array) -> Array:
        return ((states - self._centre) / self._spread).clip(-_STATE_RANGE, _STATE_RANGE)

    def _scale(self, scores: Array) -> Array:
        constant, linear, square = self._scale_weights
        scales = constant + scores * (linear + scores * square)
        return np.asarray(np.maximum(scales, 0.2 * self._typical))

    def hedge_gains(self, flows: Array, surprises: Array, next_states: Array | None) -> Array:
        """Return the part of each path's flow that the next step's shocks explain; its mean is 0.

        `surprises` are the next prices less their conditional means.
        """
        shocks = [surprises / self._scales]
        if self._scores is not None and self._states is not None and next_states is not None:
            # The square of a volatility, or of its log, has a mean that is quadratic in it.
            powers = _powers((self._states - self._centre) / self._spread, 3)
            squares = (next_states - next_states.min()) ** 2
            shock = (squares - least_squares(powers, squares) @ powers) / self._scales**2
            shocks.append(shock - projection(shock, shocks[0]))
        cells = ((self._places + 1) * (_HEDGE_CELLS / 2 - 1e-9)).astype(np.intp)
        total = functools.partial(np.bincount, cells, minlength=_HEDGE_CELLS)
        counts, left = total(), flows / self._scales
        left -= (total(left) / np.maximum(counts, 1))[cells]
        gains = np.zeros(len(flows))
        for shock in shocks:
            ratios = total((left - gains) * shock) / (total(shock * shock) + 1e-300)
            gains += (ratios * (counts > 20))[cells] * shock
        return np.asarray(gains * self._scales)

    def fit(self, flows: Array, paying: Array, levels: Array) -> tuple[Array, Array, Array]:
        """Return depths and the mean flow at each, as [state level, cell], and each cell's paths.

        Only the paths `paying` are used. More of them get more knots, so that policies of two
        sizes differ by the error of the basis as well as by noise.
        """
        places = self._places[paying]
        low, width = places.min(), np.ptp(places) / _CELLS * (1 + 1e-9) + 1e-300
        cells = ((places - low) / width).astype(np.intp)
        total = functools.partial(np.bincount, cells, minlength=_CELLS)
        terms, scaled = 1, (flows / self._scales)[paying]
        powers, at, scales = np.ones((1, len(paying))), np.ones((1, 1)), np.array([self._typical])
        if self._scores is not None:
            terms, powers = 3, _powers(self._scores[paying], 5)
            at, scales = _powers(self._score(levels), 3), self._scale(self._score(levels))
        splines, roughness = _splines(int(np.clip(2 * len(paying) ** 0.2, 4, 20)))
        moments = [total(power) for power in powers]
        blocks = [(splines.T * moment) @ splines for moment in moments]
        gram = np.block([blocks[n : n + terms] for n in range(terms)])
        gram += np.kron(np.diag(_PENALTIES[:terms]), roughness)
        target = np.concatenate([total(power * scaled) @ splines for power in powers[:terms]])
        weights = np.linalg.solve(gram, target).reshape(terms, -1)
        centres = np.minimum(low + width * (np.arange(_CELLS) + 0.5), 1 - 1e-15)
        depths, means = (
            np.broadcast_to(scales[:, None] * rows, (len(levels), _CELLS))
            for rows in (centres / (1 - centres), at.T @ weights @ splines.T)
        )
        return depths, means, moments[0]


def projection(flows: Array, shocks: Array) -> Array:
    """Return the multiple of `shocks` that is nearest to `flows`, path by path."""
    return np.asarray(flows @ shocks / (shocks @ shocks + 1e-300) * shocks)


def _powers(x: Array, count: int) -> Array:
    rows = np.ones((count, len(x)))
    for n in range(1, count):
        np.multiply(rows[n - 1], x, out=rows[n])
    return rows


@functools.cache
def _splines(intervals: int) -> tuple[Array, Array]:
    """Return cubic B-splines at the cells' centres as [cell, spline], and their penalty matrix."""
    centres, knots = (np.arange(_CELLS) + 0.5) / _CELLS, np.arange(-3, intervals + 4) / intervals
    identity = np.eye(intervals + 3)
    bends = np.diff(identity, 2, axis=0)
    return BSpline(knots, identity, 3)(centres), bends.T @ bends + 1e-6 * identity
