"""The smile models' speed, on two threads and plain pseudo-random paths."""

from collections.abc import Iterator

import numpy as np
from pyfeng.sabr_mc import SabrMcCai2017Exact

from benchmarks import peers, trades
from benchmarks.harness import PLAIN, Finding, fastest, fresh, seconds
from greeksmith_engine.execution.runtime import Runtime

_CALL = trades.option("european")["instrument"]


def run() -> Iterator[Finding]:
    runtime = Runtime.local(2)

    def timed(
        model: trades.Request, paths: int, *greeks: list[str], **method: object
    ) -> list[float]:
        request = {"instrument": _CALL, "model": model, "method": PLAIN | method | {"paths": paths}}
        return fastest(
            *(fresh(request | {"greeks": names}, runtime) for names in greeks), repeats=3
        )

    fields = [f"d_{name}" for name in trades.HESTON if name != "type"]
    (ours,) = timed(
        trades.HESTON, 2**18, ["delta", "vega", "theta", "dual_delta", *fields], steps=52
    )
    yield _rates(
        "Heston, 52 steps, every first-order Greek, against QuantLib's price",
        ours / 2**18,
        seconds(lambda: peers.heston(2**16)) / 2**16,
        8,
    )

    (ours,) = timed(trades.SABR, 2**18, ["d_vol_of_vol"], scheme="exact")
    peer = SabrMcCai2017Exact(sigma=0.3, vov=0.5, rho=-0.2, beta=0.8)
    peer.configure(n_path=200)
    yield _rates(
        "Exact SABR with one Greek, against PyFENG's price",
        ours / 2**18,
        seconds(lambda: peer.price(np.array([100.0]), 100.0, 1.0)) / 200,
        200,
    )

    times, spots = np.linspace(1 / 36, 1, 36), np.linspace(50, 200, 30)
    values = 0.2 + 0.15 * np.log(spots / 110) ** 2 + 0.02 * times[:, None]
    surface = {"times": times.tolist(), "spots": spots.tolist(), "values": values.tolist()}
    model = {"type": "local_volatility", "spot": 100, "rate": 0.03, "surface": surface}
    full, alone = timed(model, 2**18, ["d_surface"], [], steps=156)
    name = "Local volatility, 156 steps, 1,080 vegas over the price alone"
    yield Finding(name, full / alone, "×", f"{full:.2f} s, {alone:.2f} s", at_most=3)


def _rates(name: str, ours: float, theirs: float, target: float) -> Finding:
    return Finding(
        name, theirs / ours, "×", f"{1e6 * ours:.2f} µs a path, {1e6 * theirs:,.1f} µs", target
    )
