"""Blocks of normals kept for the next request. Only a speed-up: results never depend on it."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.spec import Result
from greeksmith_engine.streams.source import Stream


class CachedStream(Result):
    """One stream in the cache."""

    id: str
    """The name that `run.stream.id` gives."""
    sampler: str
    """`pseudo` or `sobol`."""
    seed: int
    """The seed of the requests that drew it."""
    dimensions: int
    """Random numbers per path."""
    bytes: int
    """Memory held, in bytes."""


class CacheReport(Result):
    """The state of the stream cache."""

    bytes: int
    """Memory held, in bytes."""
    budget_bytes: int
    """The most that it will hold, in bytes."""
    hits: int
    """Blocks served from the cache since the start."""
    misses: int
    """Blocks that had to be drawn and were then kept."""
    streams: list[CachedStream]
    """What is held, least recently used first."""


@dataclass
class _Entry:
    size: int
    filling: threading.Lock = field(default_factory=threading.Lock)
    normals: Array | None = None


class StreamCache:
    """Read-only blocks under a byte budget; the least recently used go first."""

    def __init__(self, budget_bytes: int) -> None:
        self.budget_bytes = budget_bytes
        self._lock = threading.Lock()
        self._entries: OrderedDict[tuple[Stream, int, int], _Entry] = OrderedDict()
        self._bytes = self._hits = self._misses = 0

    def admits(self, size: int) -> bool:
        """Return whether a run of `size` bytes fits without evicting most of the cache."""
        return size <= self.budget_bytes // 2

    def normals(self, stream: Stream, first_path: int, paths: int) -> tuple[Array, bool]:
        """Return a read-only [dimension, path] block, and whether it was already cached.

        If several requests ask at once, one draws and the others wait.
        """
        key = (stream, first_path, paths)
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                entry = self._entries[key] = _Entry(8 * stream.dimensions * paths)
                self._bytes += entry.size
                self._misses += 1
                while self._bytes > self.budget_bytes:
                    self._bytes -= self._entries.popitem(last=False)[1].size
            else:
                self._entries.move_to_end(key)
                self._hits += 1
        with entry.filling:
            if entry.normals is not None:
                return entry.normals, True
            entry.normals = stream.normals(first_path, paths)
            entry.normals.flags.writeable = False
            return entry.normals, False

    def clear(self) -> None:
        """Drop every block. The counts of hits and misses stay."""
        with self._lock:
            self._entries.clear()
            self._bytes = 0

    def report(self) -> CacheReport:
        """Return the bytes held for each stream, and the counts of hits and misses."""
        sizes: dict[Stream, int] = {}
        with self._lock:
            for (stream, _, _), entry in self._entries.items():
                sizes[stream] = sizes.pop(stream, 0) + entry.size
            hits, misses = self._hits, self._misses
        return CacheReport(
            bytes=sum(sizes.values()),
            budget_bytes=self.budget_bytes,
            hits=hits,
            misses=misses,
            streams=[
                CachedStream(
                    id=s.id, sampler=s.sampler, seed=s.seed, dimensions=s.dimensions, bytes=size
                )
                for s, size in sizes.items()
            ],
        )
