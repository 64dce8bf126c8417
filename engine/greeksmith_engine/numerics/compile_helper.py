"""Compiling kernels in another process, into the disk cache.

Numba's compiler holds the interpreter and a lock of its own for seconds, and would stall every
request beside it. Loading what it wrote takes milliseconds.
"""

import contextlib
import importlib
import os
import pickle
import select
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from greeksmith_engine.numerics.cancellation import awaited

_IDLE_SECONDS = 60  # then the helper ends, and gives its memory back
_DONE = b"."


class CompileHelper:
    """A child process that compiles one kernel at a time. It is started on demand."""

    def __init__(self) -> None:
        self._queue = ThreadPoolExecutor(1, thread_name_prefix="compiler")
        self._process: subprocess.Popen[bytes] | None = None

    def compile(self, module: str, name: str, signature: Any) -> None:
        """Return once the helper has put a kernel's signature into the disk cache, or failed.

        If it fails, the cache stays empty and the caller compiles for itself.
        """
        awaited(self._queue.submit(self._ask, pickle.dumps((module, name, signature))))

    def _ask(self, request: bytes) -> None:
        with contextlib.suppress(OSError):
            if self._process is None or self._process.poll() is not None:
                # The helper must import what this process does, whatever folder it starts in.
                search_path = os.pathsep.join(map(os.path.abspath, sys.path))
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": search_path},
                )
            assert self._process.stdin and self._process.stdout  # noqa: PT018
            self._process.stdin.write(request)
            self._process.stdin.flush()
            self._process.stdout.read(len(_DONE))


def _serve() -> None:
    """Compile the kernels named on standard input, until it closes or stays idle."""
    os.nice(5)
    with contextlib.suppress(EOFError):
        while select.select([sys.stdin], [], [], _IDLE_SECONDS)[0]:
            module, name, signature = pickle.load(sys.stdin.buffer)
            getattr(importlib.import_module(module), name).compile(signature)
            os.write(sys.stdout.fileno(), _DONE)


if __name__ == "__main__":
    _serve()
