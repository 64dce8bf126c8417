"""100,000 Europeans with five Greeks: from a data frame, and as CSV over HTTP."""

import threading
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy.special import ndtr

import greeksmith
from benchmarks import peers
from benchmarks.harness import Finding, fastest, seconds, serving

_ROWS = 100_000


def _book(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "option": random.choice(["call", "put"], rows),
            "strike": random.uniform(80, 120, rows).round(2),
            "expiry": random.integers(30, 730, rows) / 364,
            "spot": random.uniform(95, 105, rows).round(2),
            "volatility": random.uniform(0.1, 0.5, rows).round(4),
            "rate": 0.04,
        }
    )


def _plain(book: pd.DataFrame) -> Any:
    """The formulas as a quant would write them."""
    s, k, t, sigma, r = (
        book[name].to_numpy() for name in ("spot", "strike", "expiry", "volatility", "rate")
    )
    sign, root = np.where(book["option"] == "call", 1.0, -1.0), np.sqrt(t)
    d1 = (np.log(s / k) + (r + sigma**2 / 2) * t) / (sigma * root)
    delta, cash = (
        sign * ndtr(sign * d1),
        sign * k * np.exp(-r * t) * ndtr(sign * (d1 - sigma * root)),
    )
    density = np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)
    theta = -s * density * sigma / (2 * root) - r * cash
    return (
        s * delta - cash,
        delta,
        density / (s * sigma * root),
        s * density * root,
        theta,
        t * cash,
    )


def run() -> Iterator[Finding]:
    book, million = _book(_ROWS), _book(10 * _ROWS)
    ours, plain, large = fastest(
        lambda: greeksmith.price_table(book),
        lambda: _plain(book),
        lambda: greeksmith.price_table(million),
        repeats=5,
    )
    name = "100,000 Europeans from a data frame, over the plain formulas"
    yield Finding(name, ours / plain, "×", f"{1e3 * ours:.0f} ms, {1e3 * plain:.0f} ms", at_most=5)
    yield Finding(
        "Time of a million rows over that", large / ours, "×", f"{large:.2f} s", at_most=13
    )
    peaks = []
    for table in (million, book):
        tracemalloc.start()
        greeksmith.price_table(table)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    yield Finding(
        "Their memory over that",
        peaks[0] / peaks[1],
        "×",
        f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB",
        at_most=11,
    )
    yield from _over_http(book)


def _over_http(book: pd.DataFrame) -> Iterator[Finding]:
    body = book.to_csv(index=False).encode()
    rows = list(
        zip(
            book["strike"],
            (book["expiry"] * 364).round().astype(int).tolist(),
            book["spot"],
            book["volatility"],
            strict=True,
        )
    )
    with serving() as server:
        process, done = psutil.Process(server.process.pid), threading.Event()
        sizes = [process.memory_info().rss]

        def watch() -> None:
            while not done.wait(0.01):
                sizes.append(process.memory_info().rss)

        def post() -> object:
            return server.client.post(
                "/v1/batch", content=body, headers={"Accept": "text/csv"}
            ).raise_for_status()

        (watcher := threading.Thread(target=watch)).start()
        (ours,) = fastest(post, repeats=3)
        done.set()
        watcher.join()
    peer = seconds(lambda: [peers.european(*row) for row in rows])
    yield Finding(
        "The same as CSV over HTTP, speed over a QuantLib loop",
        peer / ours,
        "×",
        f"{ours:.2f} s, {peer:.2f} s",
        5,
    )
    yield Finding(
        "The server's peak memory above idle",
        (max(sizes) - sizes[0]) / 2**20,
        "MB",
        "",
        at_most=300,
    )
