"""The one place where Numba is configured."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

from greeksmith_engine.numerics.compile_helper import CompileHelper
from greeksmith_engine.numerics.kernel_cache import KernelCache, log
from greeksmith_engine.numerics.kernel_sources import kernel_sources, source_digest

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: reordering sums would break bit-for-bit replay.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

_PACKAGE = Path(__file__).parents[1]
_helpers: list[CompileHelper] = []
# Whether this thread is inside a compilation, and so holds Numba's lock.
_compiling = ContextVar("compiling", default=False)


def kernel(function: Function) -> Function:
    """Return a loop over a block, compiled on first use, with its machine code kept on disk."""
    name = f"{function.__module__.removeprefix(_PACKAGE.name + '.')}.{function.__name__}"
    source = Path(function.__code__.co_filename)
    # The cache could not notice an edit to a file that its name does not cover.
    folder = _writable(_cache_folder() / name) if source in _sources() else None
    dispatcher = folder and _caching_dispatcher(function, name, folder)
    return cast(Function, dispatcher or numba.njit(**OPTIONS)(function))


def compile_elsewhere() -> None:
    """From now on, leave kernels that are not on disk yet to a helper process."""
    if not _helpers and os.name == "posix":
        _helpers.append(CompileHelper())


@functools.cache
def _sources() -> set[Path]:
    return kernel_sources(_PACKAGE)


@functools.cache
def _cache_folder() -> Path:
    """Return a folder named after the kernels' sources and the versions of Numba and Python."""
    key = (
        f"{numba.__version__} {sys.implementation.cache_tag} {source_digest(_sources(), _PACKAGE)}"
    )
    return cache_root() / f"kernels-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def cache_root() -> Path:
    """Return the folder that holds machine code, and whatever else is slow to work out again."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("greeksmith")
    return Path(os.path.expanduser(root)).absolute()


def _writable(folder: Path) -> Path | None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _caching_dispatcher(function: Any, name: str, folder: Path) -> Any:
    """Return a Numba function that caches under `folder`, or None if Numba would cache elsewhere.

    This is our only use of Numba beyond its public interface, which has neither a cache folder for
    one function nor a hook that runs before the cache is read.
    """
    config: Any = numba.config
    try:
        # Numba reads the folder when it decorates, so other users of Numba keep their own.
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher: Any = numba.njit(cache=True, **OPTIONS)(function)
        finally:
            config.CACHE_DIR = previous
        files = Path(dispatcher.stats.cache_path)
        dispatcher.compile = functools.partial(
            _compile, dispatcher, dispatcher.compile, name, KernelCache(name, files)
        )
    except AttributeError as missing:
        raise RuntimeError(
            f"Greeksmith cannot cache its kernels with Numba {numba.__version__}: {missing}. "
            "Install another version of Numba."
        ) from missing
    return dispatcher if files.is_relative_to(folder) else None


def _compile(
    dispatcher: Any,
    load_or_compile: Callable[[Any], Any],
    name: str,
    cache: KernelCache,
    signature: Any,
) -> Any:
    """Return a kernel's entry point for a signature, from sound cache files or newly compiled."""
    if signature in dispatcher.signatures:
        return load_or_compile(signature)
    function = dispatcher.py_func
    # Numba drops its entries when the source's time stamp changes.
    variant = f"{Path(function.__code__.co_filename).stat().st_mtime} {signature}"
    cache.discard_if_damaged()
    if not cache.holds(variant):
        log.info("Compiling the kernel %s.", name)
        if _helpers and not _compiling.get():
            _helpers[0].compile(function.__module__, function.__name__, signature)
    token = _compiling.set(True)
    try:
        entry_point = load_or_compile(signature)
    except OSError:  # the disk is full, but the kernel is compiled
        return load_or_compile(signature)
    finally:
        _compiling.reset(token)
    cache.record(variant)
    return entry_point


def inline(function: Function) -> Function:
    """Return a scalar function that is compiled into its callers, so their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


def kernel_input(array: Array, dtype: Any = None) -> Array:
    """Return a contiguous, read-only view of an array, copying only if needed.

    Numba would compile a kernel anew for every other layout or flag.
    """
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
