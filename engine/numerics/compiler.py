"""The one place where Numba is configured."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: reordering sums would break bit-for-bit replay.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@functools.cache
def _cache_folder() -> str | None:
    """A writable folder named after the kernels' sources.

    Numba's own cache does not notice an edit to a callee in another file.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        text = source.read_bytes()
        if b"@kernel" in text or b"@inline" in text:
            digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("greeksmith")
    folder = Path(root, f"kernels-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def kernel(function: Function) -> Function:
    """Compile a loop over a block on first use, and keep the machine code on disk."""
    folder = _cache_folder()
    config: Any = numba.config
    # Numba reads the folder when it decorates, so other users of Numba keep their own.
    theirs, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        return cast(Function, numba.njit(cache=folder is not None, **OPTIONS)(function))
    finally:
        config.CACHE_DIR = theirs


def inline(function: Function) -> Function:
    """Compile a helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


def fed(array: Array, dtype: Any = None) -> Array:
    """An input for a kernel. Every other layout or flag would be compiled anew."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
