"""Autocallables on smiles: what the vegas by quote cost, and how tight the gammas are."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Finding, fastest, fresh
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.operations import PRICE

_TIMES, _SHARES = np.array([0.25, 0.5, 1, 1.5, 2, 3]), np.arange(0.4, 1.51, 0.1)
_PHOENIX = {"type": "autocallable", "notional": 100, "expiry": 3, "observations": 12}
_PHOENIX |= {"autocall_level": 1, "coupon": 0.025, "coupon_level": 0.7, "protection_level": 0.6}


def _smile(volatility: float) -> dict[str, Any]:
    """An SSVI surface whose one-year volatility rises about 2.5 points at a strike of 90%."""
    variances = volatility**2 * _TIMES[:, None]
    x = 0.7 * variances**-0.45 * (np.log(_SHARES) - 0.02 * _TIMES[:, None])
    values = volatility * np.sqrt((1 - 0.7 * x + np.sqrt((x - 0.7) ** 2 + 0.51)) / 2)
    surface = {
        "times": _TIMES.tolist(),
        "strikes": (100 * _SHARES).tolist(),
        "values": values.tolist(),
    }
    return {
        "type": "implied_surface",
        "spot": 100,
        "rate": 0.03,
        "dividend_yield": 0.01,
        "surface": surface,
    }


def run() -> Iterator[Finding]:
    runtime = Runtime.local(1, cache_bytes=0)
    one = {"instrument": _PHOENIX | {"initial_levels": [100]}, "model": _smile(0.2)}
    methods = {
        "on paths": {"type": "monte_carlo"},
        "on a grid of 500 nodes": {"type": "pde", "nodes": 500, "estimate_bias": True},
        "on grids refined until each is within 0.1%": {"type": "pde"},
    }
    for label, method in methods.items():
        requests = (one | {"greeks": greeks, "method": method} for greeks in ([], ["d_surface"]))
        alone, full = fastest(*(partial(PRICE.run, r, runtime) for r in requests), repeats=3)
        name = f"A Phoenix's 72 vegas by quote over its price, {label}"
        yield Finding(name, full / alone, "×", f"{full:.3f} s, {alone:.3f} s", at_most=3)

    assets = [
        {"name": name, "model": _smile(v)} for name, v in zip("ABC", (0.2, 0.25, 0.3), strict=True)
    ]
    model = {"type": "multi_asset", "assets": assets, "rate": 0.03, "correlation": 0.6}
    worst = {"instrument": _PHOENIX | {"initial_levels": [100] * 3}, "model": model}
    result = fresh(worst | {"greeks": [f"gamma[{name},{name}]" for name in "ABC"]}, runtime)()
    widths = [100 * abs(figure.ci_high / figure.value - 1) for figure in result.greeks.values()]
    detail = f"{', '.join(f'{width:.1f}%' for width in widths)} in {result.run.seconds:.0f} s"
    yield Finding(
        "Widest own gamma of a worst-of-3 Phoenix on three smiles",
        max(widths),
        "%",
        detail,
        at_most=4,
    )
