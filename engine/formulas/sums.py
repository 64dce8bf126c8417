"""Options on a weighted sum of lognormal prices that all turn on one normal."""

import numpy as np

from engine.formulas import black
from engine.numerics.adjoint import Var
from engine.numerics.compiler import Array, fed, kernel
from engine.numerics.elementary import real_exp, real_log
from engine.numerics.functions import cdf, exp

_REACH = 40.0  # in standard deviations; the normal has no mass beyond


def option_on_sum(sign: int, weights: Array, levels: Var, slopes: Var, strike: Var) -> Var:
    """E[(sign (Σ wₖ levelₖ exp(slopeₖ Y) - K))⁺], if the sum crosses K once, upward.

    Past the crossing point each term is a partial moment of the normal. The payoff is 0 at that
    point, so the value is flat in it and the sweep can skip it.
    """
    y = _crossing(weights, levels.detached(), slopes.detached(), strike.detached())
    shares = (black.mean(levels, slopes) * cdf(sign * (slopes - y))).combine(weights)
    return sign * (shares - strike * cdf(-sign * y))


def _crossing(weights: Array, levels: Var, slopes: Var, strike: Var) -> Var:
    paths = max(levels.shape[-1], slopes.shape[-1])
    reach = _REACH + float(np.abs(slopes.real).max())
    y, rise = _solve(
        fed(weights),
        fed(np.broadcast_to(levels.real, (len(weights), paths))),
        fed(slopes.real),
        float(strike.real[0]),
        reach,
    )
    if not any(part.value.dtype.kind == "c" for part in (levels, slopes, strike)):
        return Var(y)
    # The implicit function theorem carries a complex step over to the root.
    inside = (np.abs(y) < reach) & (rise > 0)
    y_inside = np.where(inside, y, 0.0)
    moves = levels.value.imag
    if slopes.value.dtype.kind == "c":
        moves = moves + levels.real * slopes.value.imag * y_inside
    moved = weights @ (moves * exp(Var(slopes.real * y_inside)).value) - strike.value.imag
    return Var(y - 1j * (moved / np.where(inside, rise, np.inf)))


@kernel
def _solve(w: Array, c: Array, b: Array, strike: float, reach: float) -> tuple[Array, Array]:
    """The root, and the sum's slope there.

    Newton's method runs on log(gains) - log(losses), which is nearly straight, inside a bracket.
    """
    terms, paths = c.shape
    y, rise = np.zeros(paths), np.zeros(paths)
    low, high = np.full(paths, -2 * reach), np.full(paths, 2 * reach)
    totals, rises = np.empty((2, paths)), np.empty((2, paths))
    for _ in range(100):
        totals[0], totals[1] = max(-strike, 0.0) + 1e-300, max(strike, 0.0) + 1e-300
        rises[:] = 0.0
        for k in range(terms):
            side = 0 if w[k] > 0 else 1
            _add_term(totals[side], rises[side], abs(w[k]), c[k], b[k], y)
        largest_step = 0.0
        for p in range(paths):
            gap = real_log(totals[0, p]) - real_log(totals[1, p])
            low[p] = y[p] if gap < 0 else low[p]
            high[p] = y[p] if gap > 0 else high[p]
            slope = max(rises[0, p] / totals[0, p] - rises[1, p] / totals[1, p], 1e-300)
            new = min(max(y[p] - gap / slope, -reach), reach)
            new = new if low[p] <= new <= high[p] else 0.5 * (low[p] + high[p])
            largest_step = max(largest_step, abs(new - y[p]))
            y[p], rise[p] = new, rises[0, p] - rises[1, p]
        if largest_step < 1e-10:
            break
    return y, rise


@kernel
def _add_term(total: Array, rise: Array, w: float, c: Array, b: Array, y: Array) -> None:
    if b.size == 1:
        slope = b[0]
        for p in range(y.size):
            term = w * c[p] * real_exp(min(slope * y[p], 600.0))
            total[p] += term
            rise[p] += slope * term
    else:
        for p in range(y.size):
            term = w * c[p] * real_exp(min(b[p] * y[p], 600.0))
            total[p] += term
            rise[p] += b[p] * term
