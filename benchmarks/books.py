"""Ladders, batches and Bermudans."""

import tracemalloc
from collections.abc import Iterator

from benchmarks import peers, trades
from benchmarks.harness import ASIAN, MARKET, PLAIN, Finding, fastest, fresh, seconds, serving
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.operations import BATCH, SCENARIOS
from greeksmith_service.core.submission import Submission


def run() -> Iterator[Finding]:
    runtime = Runtime.local(2)
    spots, shared = range(90, 111), {"greeks": [], "method": PLAIN | {"paths": 2**17}}
    ladder = shared | {
        "positions": [{"instrument": ASIAN}],
        "model": MARKET,
        "scenarios": [{"set": {"spot": spot}} for spot in spots],
    }
    singles = [
        fresh(shared | {"instrument": ASIAN, "model": MARKET | {"spot": s}}, runtime) for s in spots
    ]
    together, apart = fastest(
        fresh(ladder, runtime, SCENARIOS), lambda: [one() for one in singles], repeats=3
    )
    yield Finding(
        "A ladder of 21 spots over 21 requests",
        together / apart,
        "×",
        f"{together:.2f} s, {apart:.2f} s",
        at_most=0.5,
    )

    bermudan = trades.option("bermudan", option="put", exercises=50) | {"method": {"paths": 2**18}}
    (ours,) = fastest(fresh(bermudan, runtime), repeats=2)
    ours, theirs = ours / 2**18, seconds(lambda: peers.american(2**15)) / 2**15
    name = "Bermudan, 50 dates, five Greeks, against QuantLib's price"
    yield Finding(name, theirs / ours, "×", f"{1e6 * ours:.1f} µs a path, {1e6 * theirs:.1f} µs", 5)
    yield from _batch(runtime)


def _batch(runtime: Runtime) -> Iterator[Finding]:
    rows = [(80 + n % 41, 30 + n % 700, 95 + n % 11, 0.1 + n % 37 / 100) for n in range(10_000)]
    lines = ["instrument,option,strike,expiry,spot,volatility,rate"]
    lines += [
        f"european,call,{k},{days / 364},{s},{volatility},0.04" for k, days, s, volatility in rows
    ]
    large, small = ("\n".join(lines[: n + 1]).encode() for n in (10_000, 1000))
    with serving() as server:

        def post(body: bytes) -> object:
            return server.client.post("/v1/batch", content=body).raise_for_status()

        many, few, peer = fastest(
            lambda: post(large),
            lambda: post(small),
            lambda: [peers.european(*row) for row in rows],
            repeats=3,
        )
    yield Finding(
        "10,000 CSV rows over HTTP, over a QuantLib loop",
        many / peer,
        "×",
        f"{many:.2f} s, {peer:.2f} s",
        at_most=3,
    )
    yield Finding(
        "Their time over that of 1,000 rows",
        many / few,
        "×",
        f"{many:.2f} s, {few:.2f} s",
        at_most=13,
    )
    peaks = []
    for body in (large, small):
        tracemalloc.start()
        Submission(BATCH.path, body).answer(runtime).model_dump_json()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    yield Finding(
        "Their memory over that of 1,000 rows",
        peaks[0] / peaks[1],
        "×",
        f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB",
        at_most=11,
    )
