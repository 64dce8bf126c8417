"""Time to a relative half-width of 0.1% on price, delta, gamma and vega, over HTTP."""

import statistics
from collections.abc import Iterator

from benchmarks import peers, trades
from benchmarks.harness import Finding, Server, new_seed, seconds, serving, with_method

_QUANTLIB_BUMPS = ({}, {"spot": 101}, {"spot": 99}, {"volatility": 0.301}, {"volatility": 0.299})


def run() -> Iterator[Finding]:
    peer = seconds(lambda: [peers.asian(2**18, best=True, **bump) for bump in _QUANTLIB_BUMPS])
    with serving() as server:
        ours, paths = _time_to_accuracy(server, trades.WEEKLY_ASIAN, 41)
        detail = f"{1e3 * ours:.1f} ms on {paths:,} paths, {peer:.1f} s"
        yield Finding(
            "Asian to 0.1%, against QuantLib's best route", peer / ours, "×", detail, 1000
        )
        others = {
            "Monthly barrier": trades.DISCRETE_BARRIER,
            "Digital": trades.DIGITAL,
            "Basket of five": trades.basket(5),
        }
        for name, request in others.items():
            ours, paths = _time_to_accuracy(server, request, 9)
            yield Finding(f"{name} to 0.1%", 1e3 * ours, " ms", f"{paths:,} paths")


def _time_to_accuracy(server: Server, trade: trades.Request, repeats: int) -> tuple[float, int]:
    """Medians over new seeds."""
    request = trade | {
        "greeks": ["delta", "gamma", "vega"],
        "method": {"tolerance": {"relative": 1e-3}},
    }
    times, paths = [], []
    for _ in range(repeats):
        response = server.client.post("/v1/price", json=with_method(request, seed=new_seed()))
        result = response.raise_for_status().json()
        if result["warnings"]:
            raise RuntimeError(result["warnings"])
        times.append(response.elapsed.total_seconds())
        paths.append(result["run"]["paths"])
    return statistics.median(times), statistics.median_low(paths)
