"""A scripted Phoenix on the worst of three beside the built-in one, on one thread."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.coverage_scripts import GALLERY
from benchmarks.harness import PLAIN, Finding, fastest, fresh
from greeksmith_engine.execution.runtime import Runtime

_SCRIPT = GALLERY["phoenix worst of three"]
_AUTOCALL = {"type": "autocallable", "notional": 100, "initial_levels": [100] * 3, "expiry": 3}
_AUTOCALL |= {"observations": 12, "autocall_level": 1, "coupon": 0.025, "protection_level": 0.6}
_PHOENIX = _AUTOCALL | {"coupon_level": 0.7, "memory": True}


def run() -> Iterator[Finding]:
    runtime = Runtime.local(1, cache_bytes=0)

    def asked(instrument: Any, greeks: list[str], **method: Any) -> Callable[[], Any]:
        return fresh(
            _SCRIPT | {"instrument": instrument, "greeks": greeks, "method": method}, runtime
        )

    script, plain = (
        _SCRIPT["instrument"],
        PLAIN | {"estimator": "auto", "estimators": {"price": "plain"}},
    )
    first_order = ["delta", "vega", "rho", "theta", "dividend_rho", "d_correlation"]
    built_in, alone, full = fastest(
        asked(_PHOENIX, [], **plain),
        asked(script, [], **plain),
        asked(script, first_order, **plain),
    )
    name = "Scripted worst-of-3 Phoenix over the built-in, on the same plain paths"
    yield Finding(name, alone / built_in, "×", f"{alone:.3f} s, {built_in:.3f} s", at_most=2)
    name = "All its first-order Greeks over its price"
    yield Finding(name, full / alone, "×", f"{full:.3f} s, {alone:.3f} s", at_most=3)

    for label, note in (("autocallable", _AUTOCALL), ("Phoenix with memory", _PHOENIX)):
        gammas = asked(note, ["gamma"])().greeks
        for is_own, most in ((True, 2.5), (False, 8)):
            widest = max(
                abs(figure.ci_high / figure.value - 1)
                for key, figure in gammas.items()
                if (key[6] == key[8]) == is_own
            )
            name = f"Widest {'own' if is_own else 'cross'} gamma of the built-in {label}"
            yield Finding(name, 100 * widest, "%", "", at_most=most)
    split, score = fastest(
        asked(_AUTOCALL, ["delta", "gamma"]),
        asked(_AUTOCALL, ["delta", "gamma"], estimators={"gamma": "likelihood_ratio"}),
        repeats=2,
    )
    name = "The autocallable's gammas over their time by the likelihood ratio"
    yield Finding(name, split / score, "×", f"{split:.2f} s, {score:.2f} s", at_most=2)

    peaks = []
    for paths in (2**16, 2**19):
        tracemalloc.start()
        asked(script, ["delta"], paths=paths)()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    name = "The script's peak allocation at 2¹⁹ paths over 2¹⁶"
    yield Finding(
        name, peaks[1] / peaks[0], "×", f"{peaks[1]:.0f} MB, {peaks[0]:.0f} MB", at_most=1.1
    )
