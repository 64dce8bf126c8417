"""How often a 95% interval holds the true value, over many seeds.

`python -m benchmarks.coverage [--seeds N] [TEXT]` runs the cases whose names hold the text.
"""

import argparse
import functools
import multiprocessing
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from benchmarks import (
    coverage_bias,
    coverage_cases,
    coverage_exposure,
    coverage_scripts,
    coverage_var,
)
from benchmarks.coverage_cases import Case
from benchmarks.harness import with_method
from greeksmith_engine.execution.machine import usable_cores
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_service.core.operations import OPERATIONS

CASES = coverage_cases.CASES | coverage_bias.CASES | coverage_var.CASES | coverage_exposure.CASES
CASES |= coverage_scripts.CASES
BAND = (0.93, 0.98)
_NEAR_MISS = 0.015
_DOUBTS = {"interval_unreliable", "no_hits"}


@dataclass(frozen=True)
class Coverage:
    rates: dict[str, float]
    """By figure, among the runs that did not warn."""
    warned: float
    widths: dict[str, float]
    """By figure, the mean half-width over the root mean square error."""


@functools.cache
def _runtime() -> Runtime:
    return Runtime.local(1, cache_bytes=0)


def _answer(case: Case, request: dict[str, Any]) -> dict[str, Any]:
    operation = next(one for one in OPERATIONS if one.path == case.route)
    return dict(operation.run(request, _runtime()).model_dump())


def _estimates(answer: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(answer, dict) and "ci_low" in answer:
        yield path.removeprefix("/").removeprefix("greeks/"), answer
    elif isinstance(answer, dict | list):
        for key, item in answer.items() if isinstance(answer, dict) else enumerate(answer):
            yield from _estimates(item, f"{path}/{key}")


def measure(case: Case, seeds: Sequence[int]) -> Coverage:
    truth = case.truth
    if truth is None:
        reference = _answer(case, case.request | {"method": case.reference})
        truth = {path: estimate["value"] for path, estimate in _estimates(reference)}
    held: Counter[str] = Counter()
    half_widths: defaultdict[str, float] = defaultdict(float)
    squares: defaultdict[str, float] = defaultdict(float)
    trusted = 0
    for seed in seeds:
        answer = _answer(case, with_method(case.request, seed=seed))
        if _DOUBTS & {warning["code"] for warning in answer["warnings"]}:
            continue
        trusted += 1
        for path, estimate in _estimates(answer):
            if path in truth and path not in case.skipped:
                held[path] += estimate["ci_low"] <= truth[path] <= estimate["ci_high"]
                half_widths[path] += (estimate["ci_high"] - estimate["ci_low"]) / 2
                squares[path] += (estimate["value"] - truth[path]) ** 2
    return Coverage(
        {path: n / trusted for path, n in held.items()},
        1 - trusted / len(seeds),
        {path: half_widths[path] / (trusted * s) ** 0.5 for path, s in squares.items() if s},
    )


def _faults(case: Case, found: Coverage, margin: float = 0.0) -> list[str]:
    low, high = BAND[0] - margin, 1.0 if case.extreme or case.truth else BAND[1] + margin
    trusted = {} if found.warned > 0.9 else found.rates
    faults = [path for path, rate in trusted.items() if not low <= rate <= high]
    return faults + ["warnings"] * (found.warned > 0.002 and not case.extreme)


def _row(name: str, seeds: int) -> tuple[str, bool]:
    case = CASES[name]
    seeds = min(seeds, case.most_seeds)
    found = measure(case, range(1, seeds + 1))
    if _faults(case, found) and set(_faults(case, found, _NEAR_MISS)) <= {"warnings"}:
        seeds *= 4
        found = measure(case, range(10**6, 10**6 + seeds))
    rates, faults = found.rates.values(), _faults(case, found)
    span = f"{min(rates):.1%} to {max(rates):.1%}" if rates else ""
    missed = ", ".join(f"{path} {found.rates.get(path, found.warned):.1%}" for path in faults)
    width = f"{max(found.widths.values()):.1f}" if found.widths else ""
    cells = [name, f"{seeds:,}", span, width, f"{found.warned:.1%}", missed]
    return f"| {' | '.join(cells)} |", bool(faults)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", nargs="?", default="")
    parser.add_argument("--seeds", type=int, default=1000)
    options = parser.parse_args()
    print("| case | seeds | coverage | half-width / error | warned | outside the band |")
    print("| --- " * 6 + "|")
    failures = 0
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        names = [name for name in CASES if options.text in name]
        for row, failed in pool.imap(functools.partial(_row, seeds=options.seeds), names):
            print(row, flush=True)
            failures += failed
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
