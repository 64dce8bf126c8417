"""What Prometheus reads."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from greeksmith_engine.streams.cache import StreamCache

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)


class Metrics:
    """One server's Prometheus registry and its series."""

    def __init__(self, cache: StreamCache) -> None:
        self.registry, self._cache = CollectorRegistry(), cache
        self._added: list[tuple[Any, str, str, Callable[[], float]]] = []
        self._seconds = Histogram(
            "greeksmith_request_seconds",
            "Time to answer, by route.",
            ["method", "route", "status"],
            buckets=_BUCKETS,
            registry=self.registry,
        )
        self.paths = Counter("greeksmith_paths", "Paths simulated.", registry=self.registry)
        self.jobs = Counter("greeksmith_jobs", "Jobs ended.", ["status"], registry=self.registry)
        self.latency = functools.cache(self._seconds.labels)
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        """Add the gauge `greeksmith_<name>`, whose value `read` gives at each scrape."""
        self._added.append((GaugeMetricFamily, f"greeksmith_{name}", meaning, read))

    def counter(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        """Add the counter `greeksmith_<name>_total` likewise."""
        self._added.append((CounterMetricFamily, f"greeksmith_{name}", meaning, read))

    def collect(self) -> Iterator[Metric]:
        """Yield the stream cache's series and the added ones."""
        cache, name = self._cache.report(), "greeksmith_stream_cache"
        yield CounterMetricFamily(f"{name}_hits", "Blocks served from the cache.", cache.hits)
        yield CounterMetricFamily(f"{name}_misses", "Blocks drawn and kept.", cache.misses)
        yield GaugeMetricFamily(f"{name}_bytes", "Memory that the cache holds.", cache.bytes)
        for family, name, meaning, read in self._added:
            yield family(name, meaning, read())
