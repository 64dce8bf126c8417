"""One kernel's machine code on disk, checked before Numba loads it.

Numba trusts its cache files: a truncated one raises for ever, and altered machine code would be
run. So each compilation leaves an empty marker file named after the checksum of the kernel's files.
Files that match no marker are deleted, and the kernel is compiled again.
"""

import contextlib
import hashlib
import logging
from pathlib import Path

log = logging.getLogger("greeksmith.kernels")


class KernelCache:
    """The folder in which Numba keeps one kernel's index (`.nbi`) and machine code (`.nbc`)."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name, self._folder = name, folder

    def discard_if_damaged(self) -> None:
        """Delete the kernel's files, with a warning, unless they are as a compilation left them."""
        with contextlib.suppress(OSError):
            if self._checksum_marker().exists():
                return
        files = [*self._numba_files(), *self._folder.glob("*.marker")]
        if files:
            log.warning("The cached kernel %s is damaged or incomplete; discarding it.", self._name)
        for file in files:
            with contextlib.suppress(OSError):
                file.unlink()

    def holds(self, variant: str) -> bool:
        """Return whether a variant was recorded. Numba cannot be asked without loading it."""
        return self._marker(variant.encode()).exists()

    def record(self, variant: str) -> None:
        """Mark the files as sound, and as holding a variant: one signature of one source."""
        with contextlib.suppress(OSError):  # on a full disk the next process compiles again
            self._checksum_marker().touch()
            self._marker(variant.encode()).touch()

    def _numba_files(self) -> list[Path]:
        return sorted(self._folder.glob("*.nb[ic]"))

    def _checksum_marker(self) -> Path:
        return self._marker(
            b"".join(hashlib.sha256(file.read_bytes()).digest() for file in self._numba_files())
        )

    def _marker(self, content: bytes) -> Path:
        return self._folder / f"{hashlib.sha256(content).hexdigest()[:24]}.marker"
