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
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from greeksmith_engine.numerics.compile_helper import CompileHelper

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: reordering sums would break bit-for-bit replay.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

_helpers: list[CompileHelper] = []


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
        compiled: Any = numba.njit(cache=folder is not None, **OPTIONS)(function)
    finally:
        config.CACHE_DIR = theirs
    if folder is not None:
        compiled.compile = functools.partial(_compile, function, compiled.compile, folder)
    return cast(Function, compiled)


def compile_elsewhere() -> None:
    """From now on, leave what is not on disk yet to a helper process."""
    if not _helpers and os.name == "posix":
        _helpers.append(CompileHelper())


def _compile(function: Any, compile_here: Callable[[Any], Any], folder: str, signature: Any) -> Any:
    # Numba cannot be asked what its cache holds without loading it, so a mark says so.
    source = Path(function.__code__.co_filename)
    key = f"{source} {source.stat().st_mtime} {function.__name__} {signature}"
    mark = Path(folder, hashlib.sha256(key.encode()).hexdigest()[:24])
    if _helpers and not mark.exists() and not global_compiler_lock.is_locked():
        _helpers[0].compile(function.__module__, function.__name__, signature)
    try:
        entry = compile_here(signature)
        mark.touch()
    except OSError:  # the disk is full, but the kernel is compiled
        entry = compile_here(signature)
    return entry


def inline(function: Function) -> Function:
    """Compile a helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


def kernel_input(array: Array, dtype: Any = None) -> Array:
    """An input for a kernel. Every other layout or flag would be compiled anew."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
