"""The cores that a process has, and the state that it computes in."""

import contextlib
import ctypes
import functools
import itertools
import math
import os
import platform
from pathlib import Path, PurePosixPath
from typing import Any

from threadpoolctl import threadpool_limits

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # from malloc.h
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}  # v2, v1


def usable_cores(
    cgroup: Path = Path("/sys/fs/cgroup"), memberships: Path = Path("/proc/self/cgroup")
) -> int:
    """Return the cores this process may run on, or the least quota of its cgroup or a parent."""
    affinity: Any = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    groups = {PurePosixPath("/")}
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, path in (
            line.split(":", 2) for line in memberships.read_text().splitlines()
        ):
            if not controllers or "cpu" in controllers.split(","):
                groups |= {PurePosixPath(path), *PurePosixPath(path).parents}
    for group, (mount, names) in itertools.product(groups, _QUOTA_FILES.items()):
        with contextlib.suppress(OSError, ValueError):
            folder = cgroup / mount / group.relative_to("/")
            quota, period = map(
                int, " ".join((folder / name).read_text() for name in names).split()
            )
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


@functools.cache
def prepare_process() -> None:
    """Limit BLAS to one thread and make glibc keep freed memory, once for the process."""
    threadpool_limits(1, user_api="blas")
    # Left alone, glibc hands each block's arrays back to the system and faults them in again.
    for option, megabytes in ((_MMAP_THRESHOLD, 32), (_TRIM_THRESHOLD, 128), (_TOP_PAD, 64)):
        _tell_glibc(option, megabytes << 20)


def share_one_heap() -> None:
    """Make glibc use one heap for all threads. Call it before any thread starts.

    With a heap for each thread, every heap keeps its own peak.
    """
    if "MALLOC_ARENA_MAX" not in os.environ:
        _tell_glibc(_ARENA_MAX, 1)


def _tell_glibc(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)
