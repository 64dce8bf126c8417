"""A progress bar for long work, on a terminal or in a notebook. Anywhere else it shows nothing."""

import os
import sys
import time
from typing import Any, Self

DELAY_SECONDS = 0.5
_REDRAW_SECONDS = 0.2
_CELLS = 24


class ProgressBar:
    """A context in which `advance` moves a bar. It appears after a delay, and goes at the end."""

    def __init__(self, label: str) -> None:
        self._label, self._done, self._start = label, 0.0, time.monotonic()
        self._next = self._start + DELAY_SECONDS
        self._width = 0
        self._display: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.update({"text/plain": "", "text/html": ""}, raw=True)
        elif self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)

    def advance(self, done: float = 0.0) -> None:
        """Record the share that is done, which never falls, and draw the bar if that is due."""
        if done > self._done:
            self._done = min(done, 0.99)
        if (now := time.monotonic()) < self._next:
            return
        self._next = now + _REDRAW_SECONDS
        if os.environ.get("GREEKSMITH_PROGRESS", "").lower() in ("0", "false"):
            return
        # Some work cannot say how far it is, and shows its time alone.
        status = f"{self._done:.0%}, " * (self._done > 0) + f"{now - self._start:.0f} s"
        if _in_notebook():
            self._show(status)
        elif sys.stderr is not None and sys.stderr.isatty():
            cells = "#" * int(self._done * _CELLS)
            line = f"{self._label} [{cells:{_CELLS}}] {status}"
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)

    def _show(self, status: str) -> None:
        value = f' value="{self._done:.3f}"' * (self._done > 0)
        shown = {
            "text/plain": f"{self._label} {status}",
            "text/html": f"{self._label} <progress{value}></progress> {status}",
        }
        if self._display is None:
            self._display = sys.modules["IPython"].display.display(shown, raw=True, display_id=True)
        else:
            self._display.update(shown, raw=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
