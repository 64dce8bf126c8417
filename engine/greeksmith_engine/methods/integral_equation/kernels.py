"""The exercise boundary of an American put with a strike of 1, and the put's value from it.

The boundary is B(τ) = X exp(-depth(τ)), where X is its limit at the expiry. Its squared depth is a
polynomial through Chebyshev nodes (Andersen, Lake and Offengenden, 2016). Newton's method finds
the depths, and its Jacobian then gives their derivatives by the volatility, rate and yield.
"""

import math

import numpy as np

from greeksmith_engine.numerics.compiler import Array, inline, kernel
from greeksmith_engine.numerics.elementary import real_exp, real_log
from greeksmith_engine.numerics.normal import real_cdf, real_density

VALUE, SLOPE, CURVATURE, BY_TIME, BY_VOLATILITY, BY_RATE, BY_YIELD, SLOPE_BY_VOLATILITY = range(8)
GAP = 8
"""The log of the spot over today's boundary. At 0 or below, the put is exercised now."""

_MOST_ITERATIONS = 40
_SETTLED = 1e-9  # a relative step after which Newton's method has only rounding left
_MOST_DRIFT = 500.0  # in deviations over the life; beyond it the integrands are all but steps


@kernel
def unit_puts(terms: Array, nodes: Array, rule: Array, panel_rule: Array) -> Array:
    """Return [put, column] figures, in the order of the constants above; NaN where there are none.

    A row of `terms` is the log of the spot, the volatility, rate, yield and expiry. `SLOPE` is
    S ∂V/∂S and `CURVATURE` is S² ∂²V/∂S². `nodes` rise from 0 to 1. The rules are [2, point] Gauss
    points and weights on (0, 1): for the boundary's equation, and for a panel of the premium.
    """
    figures = np.zeros((len(terms), GAP + 1))
    for put in range(len(terms)):
        log_spot, volatility, rate = terms[put, 0], terms[put, 1], terms[put, 2]
        payout, expiry, row = terms[put, 3], terms[put, 4], figures[put]
        drift = rate - payout - 0.5 * volatility * volatility
        steepness = abs(drift) * math.sqrt(expiry) / volatility
        row[GAP] = math.inf
        if rate > 0.0 or payout < rate:
            # The boundary settles within a time of about 1 / (drift² / 2σ² + rate).
            stretch = 0.5 + math.sqrt(0.5 * steepness * steepness + abs(rate) * expiry)
            depths = np.zeros((4, len(nodes)))
            solvable = rate >= 0.0 and steepness < _MOST_DRIFT
            if not (solvable and _solve_boundary(terms[put], stretch, nodes, rule, depths)):
                for column in range(GAP + 1):
                    row[column] = math.nan
                continue
            row[GAP] = log_spot - _log_limit(rate, payout) + depths[0, -1]
            if row[GAP] <= 0.0:
                row[VALUE], row[SLOPE] = -math.expm1(log_spot), -math.exp(log_spot)
                continue
            _add_premium(terms[put], stretch, steepness, nodes, panel_rule, depths, row)
        deviation = volatility * math.sqrt(expiry)
        d = (log_spot + drift * expiry) / deviation
        discount = math.exp(-rate * expiry)
        cash, peak = discount * real_cdf(-d), discount * real_density(d)
        asset = math.exp(log_spot - payout * expiry) * real_cdf(-d - deviation)
        row[VALUE] += cash - asset
        row[SLOPE] -= asset
        row[CURVATURE] += peak / deviation
        row[BY_VOLATILITY] += peak * deviation / volatility
        row[BY_RATE] -= expiry * cash
        row[BY_YIELD] += expiry * asset
        row[SLOPE_BY_VOLATILITY] -= peak * d / volatility
        row[BY_TIME] = (
            rate * row[VALUE]
            - (rate - payout) * row[SLOPE]
            - 0.5 * volatility * volatility * row[CURVATURE]
        )
    return figures


@inline
def _log_limit(rate: float, payout: float) -> float:
    return math.log(rate / payout) if payout > rate else 0.0


@kernel
def _interpolation(nodes: Array, stretch: float, roots: Array) -> Array:
    """Return the [node, point] Lagrange weights at points given as √(time left / expiry)."""
    places, totals = np.empty(len(roots)), np.zeros(len(roots))
    weights, scale = np.empty((len(nodes), len(roots))), 1.0 / real_log(1.0 + stretch)
    for p in range(len(roots)):
        places[p] = real_log(1.0 + stretch * roots[p]) * scale
    for j in range(len(nodes)):
        factor = (1.0 - 2.0 * (j % 2)) * (0.5 if j == 0 or j == len(nodes) - 1 else 1.0)
        node, row = nodes[j], weights[j]
        for p in range(len(roots)):
            row[p] = factor / (places[p] - node + 1e-100)
            totals[p] += row[p]
    for p in range(len(roots)):
        totals[p] = 1.0 / totals[p]
    for j in range(len(nodes)):
        row = weights[j]
        for p in range(len(roots)):
            row[p] *= totals[p]
    return weights


@kernel
def _interpolate(weights: Array, depths: Array, factors: Array, out: Array) -> None:
    """Fill `out` with the polynomial through depth × factor."""
    for p in range(len(out)):
        out[p] = 0.0
    for j in range(1, len(depths)):
        product, row = depths[j] * factors[j], weights[j]
        for p in range(len(out)):
            out[p] += product * row[p]


@kernel
def _eliminate(system: Array) -> None:
    """Overwrite the columns to the right of a square matrix with the solutions for them."""
    size, width = system.shape
    for i in range(size):
        pivot = i
        for k in range(i + 1, size):
            if abs(system[k, i]) > abs(system[pivot, i]):
                pivot = k
        scale = 1.0 / system[pivot, i]
        for j in range(i, width):
            entry = system[pivot, j] * scale
            system[pivot, j] = system[i, j]
            system[i, j] = entry
        for k in range(i + 1, size):
            factor = system[k, i]
            for c in range(np.uint64(i + 1), np.uint64(width)):
                system[k, c] -= factor * system[i, c]
    for i in range(size - 1, 0, -1):
        for k in range(i):
            for c in range(np.uint64(size), np.uint64(width)):
                system[k, c] -= system[k, i] * system[i, c]


@inline
def _first_depth(volatility: float, rate: float, payout: float, time: float) -> float:
    """Return a guess that grows like √time, and levels off at the perpetual put's depth."""
    variance = volatility * volatility
    drift = rate - payout - 0.5 * variance
    root = math.sqrt(drift * drift + 2.0 * rate * variance)
    power = (drift + root) / variance if drift > 0.0 else 2.0 * rate / (root - drift + 1e-300)
    deepest = max(_log_limit(rate, payout) + math.log1p(1.0 / (power + 1e-12)), 1e-12)
    deviation = volatility * math.sqrt(time)
    carry = (max(rate - payout, 0.0) + rate * deviation) * time
    deviations = math.sqrt(1.0 + 2.0 * math.log1p(0.2 * deviation / carry))
    deviations = max(deviations + _log_limit(rate, payout) / deviation, 0.64)
    return -deepest * math.expm1(-deviations * deviation / deepest)


@kernel
def _solve_boundary(terms: Array, stretch: float, nodes: Array, rule: Array, depths: Array) -> bool:
    """Return whether the boundary was found, and fill the [4, node] `depths`.

    Its rows are the depths, and their derivatives by the volatility, the rate and the yield. At
    each node B = cash / asset. These two sums blend the matching of values with that of slopes:
    alone, the first is ill-conditioned over short times, and the second under a strong drift.
    """
    volatility, rate, payout, expiry = terms[1], terms[2], terms[3], terms[4]
    drift, log_limit = rate - payout - 0.5 * volatility * volatility, _log_limit(rate, payout)
    size, each = len(nodes) - 1, rule.shape[1] + 1  # a node's last point is its European term
    count, depth = size * each, depths[0]
    work = np.empty((16, count))
    waits, deviations, roots, spans, blends = work[0], work[1], work[2], work[3], work[4]
    discounts, decays, earlier, moneyness = work[5], work[6], work[7], work[8]
    cash, asset, cash_slope, asset_slope = work[9], work[10], work[11], work[12]
    cash_peak, asset_peak, pulls = work[13], work[14], work[15]
    for i in range(size):
        root = math.expm1(nodes[i + 1] * math.log1p(stretch)) / stretch
        time = expiry * root * root
        depth[i + 1] = _first_depth(volatility, rate, payout, time)
        blend = 1.0 / (volatility * math.sqrt(time)) + abs(drift) / (volatility * volatility)
        for k in range(each):
            p, t = i * each + k, rule[0, k] if k < each - 1 else 1.0
            sine, cosine = 2.0 * t / (1.0 + t * t), (1.0 - t * t) / (1.0 + t * t)
            waits[p], roots[p], blends[p] = time * sine * sine, root * cosine, blend
            spans[p] = 1.0
            if k < each - 1:
                spans[p] = 4.0 * time * sine * cosine / (1.0 + t * t) * rule[1, k]
    for p in range(count):
        deviations[p] = volatility * math.sqrt(waits[p])
    for p in range(count):
        discounts[p] = spans[p] * real_exp(-rate * waits[p])
    for p in range(count):
        decays[p] = spans[p] * real_exp(-payout * waits[p])
    weights, system = _interpolation(nodes, stretch, roots), np.empty((size, size + 4))
    for _ in range(_MOST_ITERATIONS):
        _interpolate(weights, depth, depth, earlier)
        for p in range(count):
            earlier[p] = math.sqrt(max(earlier[p], 0.0))
        for i in range(size):
            for p in range(i * each, (i + 1) * each):
                moneyness[p] = (earlier[p] - depth[i + 1] + drift * waits[p]) / deviations[p]
            last = (i + 1) * each - 1
            moneyness[last] = (log_limit - depth[i + 1] + drift * waits[last]) / deviations[last]
        _integrands(moneyness, deviations, blends, 0.0, cash, cash_slope, cash_peak)
        _integrands(moneyness, deviations, blends, 1.0, asset, asset_slope, asset_peak)
        for i in range(size):
            first, last = i * each, (i + 1) * each - 1
            cash_sum, asset_sum = discounts[last] * cash[last], decays[last] * asset[last]
            for p in range(first, last):
                cash_sum += rate * discounts[p] * cash[p]
                asset_sum += payout * decays[p] * asset[p]
            per_cash, per_asset = 1.0 / cash_sum, 1.0 / asset_sum
            by_level = by_volatility = by_rate = by_yield = pull = 0.0
            for p in range(first, last + 1):
                cash_share, asset_share = discounts[p] * per_cash, decays[p] * per_asset
                if p < last:
                    by_rate += cash_share * cash[p]
                    by_yield -= asset_share * asset[p]
                    cash_share, asset_share = rate * cash_share, payout * asset_share
                up, down = cash_share * cash_slope[p], asset_share * asset_slope[p]
                pull, d = (up - down) / deviations[p], moneyness[p]
                by_level += pull
                by_rate += waits[p] * (pull - cash_share * cash[p])
                by_yield += waits[p] * (asset_share * asset[p] - pull)
                by_volatility += down * d - up * (d + deviations[p])
                by_volatility += asset_share * asset_peak[p] - cash_share * cash_peak[p]
                pulls[p] = pull / earlier[p] if earlier[p] > 0.0 else 0.0
            if payout > rate:  # the limit moves too
                by_rate, by_yield = by_rate + (pull - 1) / rate, by_yield - (pull - 1) / payout
            for j in range(size):
                total = 0.0
                for point in range(np.uint64(first), np.uint64(last)):
                    total += pulls[point] * weights[j + 1, point]
                system[i, j] = total * depth[j + 1]
            system[i, i] += 1.0 - by_level
            system[i, size] = math.log(cash_sum * per_asset) - log_limit + depth[i + 1]
            system[i, size + 1] = by_volatility / volatility
            system[i, size + 2], system[i, size + 3] = by_rate, by_yield
        _eliminate(system)
        largest = 0.0
        for i in range(size):
            step = -system[i, size] / depth[i + 1]
            if not math.isfinite(step):
                return False
            largest = max(largest, abs(step))
            depth[i + 1] *= 1.0 + min(max(step, -0.3), 0.3)
            for k in range(1, 4):
                depths[k, i + 1] = -system[i, size + k]
        if largest < _SETTLED:
            return True
    return False


@kernel
def _integrands(
    moneyness: Array,
    deviations: Array,
    blends: Array,
    shift: float,
    values: Array,
    slopes: Array,
    peaks: Array,
) -> None:
    """Fill in blend × Φ(d) + φ(d) / deviation, its slope in d, and its second term.

    `shift` is 0 for the cash, whose d is Black's d₂, and 1 for the asset, whose d is d₁.
    """
    for p in range(len(values)):
        d = moneyness[p] + shift * deviations[p]
        peaks[p] = real_density(d) / deviations[p]
        slopes[p] = peaks[p] * ((blends[p] + shift) * deviations[p] - d)
    for p in range(len(values)):
        d = moneyness[p] + shift * deviations[p]
        values[p] = (blends[p] + shift) * real_cdf(d) + peaks[p]


@kernel
def _add_premium(
    terms: Array,
    stretch: float,
    steepness: float,
    nodes: Array,
    rule: Array,
    depths: Array,
    row: Array,
) -> None:
    """Add to `row` the integral of what early exercise earns (Kim, 1990), and its derivatives.

    The panels widen from the time that the spot needs to reach the boundary, so that gamma stays
    right however near the boundary is.
    """
    log_spot, volatility, rate, payout, expiry = terms[0], terms[1], terms[2], terms[3], terms[4]
    drift, log_limit = rate - payout - 0.5 * volatility * volatility, _log_limit(rate, payout)
    distance = row[GAP] / (volatility * math.sqrt(expiry))
    widest = 1.0 / (2.5 + 0.7 * steepness + 0.3 * min(distance, 40.0))
    edges, panels = np.zeros(int(1.0 / widest) + 50), 0
    while edges[panels] < 1.0:
        width = max(edges[panels], distance / 12.0, 1e-13)
        edges[panels + 1] = min(edges[panels] + min(width, widest), 1.0)
        panels += 1
    each = rule.shape[1]
    work = np.empty((7, panels * each))
    waits, roots, spans = work[0], work[1], work[2]
    for p in range(panels * each):
        width = edges[p // each + 1] - edges[p // each]
        t = edges[p // each] + width * rule[0, p % each]
        sine, roots[p] = 2.0 * t / (1.0 + t * t), (1.0 - t * t) / (1.0 + t * t)
        waits[p] = expiry * sine * sine
        spans[p] = 4.0 * expiry * sine * roots[p] / (1.0 + t * t) * width * rule[1, p % each]
    weights = _interpolation(nodes, stretch, roots)
    for k in range(4):
        _interpolate(weights, depths[0], depths[k], work[3 + k])
    limit_by_rate, limit_by_yield = (1.0 / rate, -1.0 / payout) if payout > rate else (0.0, 0.0)
    for p in range(panels * each):
        wait, depth = waits[p], math.sqrt(max(work[3, p], 0.0))
        per_depth = 1.0 / depth if depth > 0.0 else 0.0
        deviation = volatility * math.sqrt(wait)
        d = (log_spot - log_limit + depth + drift * wait) / deviation
        discount = spans[p] * real_exp(-rate * wait)
        cash, peak = discount * real_cdf(-d), discount * real_density(d) / deviation
        asset = spans[p] * real_exp(log_spot - payout * wait) * real_cdf(-d - deviation)
        income = rate - payout * real_exp(log_limit - depth)
        vega = (income * d + rate * deviation) * deviation / volatility
        vega -= income * work[4, p] * per_depth
        row[VALUE] += rate * cash - payout * asset
        row[SLOPE] -= payout * asset + peak * income
        row[CURVATURE] += peak * (rate + income * d / deviation)
        row[BY_VOLATILITY] += peak * vega
        row[SLOPE_BY_VOLATILITY] += peak * (income / volatility - d * vega / deviation)
        row[BY_RATE] += (1.0 - rate * wait) * cash
        row[BY_RATE] += peak * income * (limit_by_rate - work[5, p] * per_depth - wait)
        row[BY_YIELD] -= (1.0 - payout * wait) * asset
        row[BY_YIELD] += peak * income * (limit_by_yield - work[6, p] * per_depth + wait)
