"""The plain simulation: its speed beside QuantLib, its memory, and the start of a server."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks import peers
from benchmarks.harness import (
    ASIAN,
    MARKET,
    PLAIN,
    Finding,
    fastest,
    fresh,
    seconds,
    serving,
    with_method,
)
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.operations import PRICE

_PATHS = 2**20
_REQUEST = {
    "instrument": ASIAN,
    "model": MARKET,
    "greeks": ["delta", "vega", "rho", "theta"],
    "method": PLAIN | {"paths": _PATHS},
}
_PEAK = """
import json, sys, greeksmith
greeksmith.price(json.loads(sys.argv[1]))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def run() -> Iterator[Finding]:
    one, two = Runtime.local(1), Runtime.local(2)
    peer = seconds(lambda: peers.asian(_PATHS))
    single, double, alone = fastest(
        fresh(_REQUEST, one), fresh(_REQUEST, two), fresh(_REQUEST | {"greeks": []}, one)
    )
    name = "Asian, price and four Greeks, against QuantLib's price"
    yield Finding(f"{name}: one thread", peer / single, "×", f"{single:.2f} s, {peer:.1f} s", 15)
    yield Finding(f"{name}: two threads", peer / double, "×", f"{double:.2f} s, {peer:.1f} s", 25)
    yield Finding(
        "Those Greeks over the price alone",
        single / alone,
        "×",
        f"{single:.2f} s, {alone:.2f} s",
        at_most=2,
    )

    small = with_method(_REQUEST, paths=2**17)
    new, cached = fastest(fresh(small, one), lambda: PRICE.run(small, one), repeats=15)
    yield Finding(
        "A cached stream against a new one",
        new / cached,
        "×",
        f"{1e3 * cached:.0f} ms, {1e3 * new:.0f} ms",
        1.8,
    )

    yield _basket(one)
    few, many = (_peak_megabytes(paths) for paths in (10**6, 10**7))
    yield Finding(
        "Peak memory at 10⁷ paths over 10⁶",
        many / few,
        "×",
        f"{many:.0f} MB, {few:.0f} MB",
        at_most=1.05,
    )
    with tempfile.TemporaryDirectory() as kernels:
        for start, limit in (("first start", 30), ("later start", 4)):
            with serving(NUMBA_CACHE_DIR=kernels) as server:
                yield Finding(
                    f"Ready after a {start}", server.start_seconds, " s", "", at_most=limit
                )


def _basket(runtime: Runtime) -> Finding:
    assets = range(20)
    request = {
        "instrument": {
            "type": "basket",
            "option": "call",
            "strike": 100,
            "expiry": 1,
            "weights": [0.05] * 20,
        },
        "model": {
            "type": "multi_black_scholes",
            "spots": [90 + i for i in assets],
            "volatilities": [0.15 + 0.01 * i for i in assets],
            "correlation": [[0.3 + 0.7 * 0.5 ** abs(i - j) for j in assets] for i in assets],
            "rate": 0.03,
        },
        "greeks": ["delta", "vega", "d_correlation"],
        "method": PLAIN | {"paths": 2**18},
    }
    full, alone = fastest(fresh(request, runtime), fresh(request | {"greeks": []}, runtime))
    name = "Basket of 20 with 230 sensitivities over its price alone"
    return Finding(name, full / alone, "×", f"{1e3 * full:.0f} ms, {1e3 * alone:.0f} ms", at_most=5)


def _peak_megabytes(paths: int) -> float:
    request = json.dumps(with_method(_REQUEST, paths=paths))
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, request])) / 1024
