"""Paths whose price drops at dividends, from the same paths without the drops."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.market.schedules import rows_of
from greeksmith_engine.numerics.adjoint import Var, lift
from greeksmith_engine.numerics.functions import concatenate, exp, log, where
from greeksmith_engine.paths.drops import Drops
from greeksmith_engine.paths.observations import Paths

INSTANT = 4 * SAME_TIME
"""How long before its drop a price is listed; enough to tell them apart."""


def ex_dividend(whole: Paths) -> Paths:
    """Return one asset's paths after the drops of their context; `whole` itself if it has none.

    Each drop's time must be in the grid. The returns between drops are those of `whole`.
    """
    if (drops := whole.context.drops) is None:
        return whole
    return _with_prices(whole, drops, *_dropped(whole, drops))


def fixed_ex_dividend(
    whole: Paths, detach: Callable[[Var], Var]
) -> tuple[Paths, Var, np.ndarray, Var]:
    """Return what a likelihood ratio needs of paths with drops.

    These are paths whose prices `detach` has cut off from the parameters; the [step, path] log
    returns that lead to them, before any drop; which of those steps start above 0, and so count;
    and the [path] log Jacobian from the prices to the returns. On a path that a dividend takes to
    0, what stays fixed is the price before it as a share of the dividend.
    """
    context, drops = whole.context, whole.context.drops
    assert drops is not None
    prices, before = map(detach, _dropped(whole, drops))
    rows = rows_of(drops.times, context.grid)
    survives = prices.real[rows] > 0
    to_zero = where(drops.paid.real > 0, drops.paid, 1.0) * exp(-drops.log_kept)
    with_cash = where(survives, prices[rows] + drops.paid, 1.0)
    before = where(survives, with_cash * exp(-drops.log_kept), before * (to_zero / detach(to_zero)))
    sources = np.arange(len(prices))
    sources[rows] = len(prices) + np.arange(len(rows))
    starts, ends = concatenate([context.spots, prices[:-1]]), concatenate([prices, before])[sources]
    counts = (starts.real > 0) & (ends.real > 0)
    returns = log(where(counts, ends, 1.0) / where(counts, starts, 1.0))
    return _with_prices(whole, drops, prices, before), returns, counts, -log(with_cash).sum()


def _dropped(whole: Paths, drops: Drops) -> tuple[Var, Var]:
    """Return the [step, path] prices after any drop, and the [drop, path] prices just before."""
    grid = whole.context.grid
    prices, rows = whole.prices(grid)[:, 0], rows_of(drops.times, grid)
    at_drops = prices[rows]
    shares = concatenate([lift(1.0)[None], drops.shares_left(at_drops)])
    passed = rows.searchsorted(np.arange(len(grid)), "right")
    return prices * shares[passed], at_drops * shares[:-1]


def _with_prices(whole: Paths, drops: Drops, prices: Var, before: Var) -> Paths:
    """Where the path is watched, each drop becomes a step of its own, without variance.

    Bridges and extremes then run between the right ends, whatever the instrument.
    """
    context, spare, state = whole.context, whole.spare_normals, whole.state
    if not context.continuous:
        return Paths(
            replace(context, drops=None),
            prices=lambda: prices[:, None],
            variances=whole.variances,
            spare_normals=spare,
            state=state,
        )
    rows, plain = rows_of(drops.times, context.grid), np.arange(len(prices))
    steps = np.insert(plain, rows, rows)
    sources = np.insert(plain, rows, len(prices) + np.arange(len(rows)))
    takes_time = np.diff(steps, prepend=-1) > 0
    grid = np.insert(context.grid, rows, context.grid[rows] - INSTANT)
    return Paths(
        replace(context, grid=grid, drops=None),
        prices=lambda: concatenate([prices, before])[sources][:, None],
        variances=lambda: whole.variances()[steps] * takes_time[:, None, None],
        spare_normals=None if spare is None else spare[steps],
        state=None if state is None else lambda: state()[steps],
    )
