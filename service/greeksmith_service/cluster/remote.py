"""What runs on a worker."""

import functools
import hashlib
import pickle
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import greeksmith_engine
from greeksmith_engine.execution.machine import prepare_process


@functools.cache
def fingerprint() -> str:
    """Return a text that is equal where a task gives the same bits, on like hardware."""
    digest = hashlib.sha256()
    for source in sorted(Path(greeksmith_engine.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy"))
    return f"greeksmith {greeksmith_engine.VERSION} ({digest.hexdigest()[:8]}), {libraries}"


def hold(payload: bytes) -> bytes:
    """Return the payload. As a task's result it outlives its worker, unlike scattered data."""
    return payload


def run(expected: str, payload: bytes, tasks: list[Any]) -> tuple[list[Any], float]:
    """Return the tasks' outcomes, and the seconds that they took."""
    if fingerprint() != expected:
        raise RuntimeError(f"This worker has {fingerprint()}, and the server {expected}.")
    prepare_process()
    function, start = _unpacked(payload), time.perf_counter()
    return [function(task, None) for task in tasks], time.perf_counter() - start


_unpacked = functools.lru_cache(maxsize=4)(pickle.loads)
