"""The metrics of a server's workers, added up through files in a folder that they share."""

import contextlib
import json
import operator
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from prometheus_client import CollectorRegistry, Metric

_PUBLISH_SECONDS = 1.0
# Any other series is the sum over the workers.
_NOT_ADDED: dict[str, Callable[[float, float], float]] = {
    "greeksmith_job_queue_depth": max,
    "greeksmith_job_store_up": min,
    "greeksmith_cluster_workers": max,
    "process_start_time_seconds": min,
}


def mark_dead(folder: Path, pid: int) -> None:
    """Note that a worker has gone. Its counts stay in the totals, and its gauges do not."""
    for file in folder.glob(f"{pid}-*.json"):
        file.with_suffix(".dead").touch()


class PooledMetrics:
    """A collector of all the workers' series. Each publishes its own every second."""

    def __init__(self, registry: CollectorRegistry, folder: Path) -> None:
        self._registry, self._lock = registry, threading.Lock()
        self._file = folder / f"{os.getpid()}-{secrets.token_hex(4)}.json"
        self._stop = threading.Event()

    def start(self) -> None:
        """Start publishing in the background."""
        threading.Thread(target=self._keep_publishing, name="metrics", daemon=True).start()

    def close(self) -> None:
        """Publish for the last time."""
        self._stop.set()
        self._publish()

    def _keep_publishing(self) -> None:
        self._publish()
        while not self._stop.wait(_PUBLISH_SECONDS):
            self._publish()

    def _publish(self) -> None:
        with self._lock, contextlib.suppress(OSError):  # a full disk leaves the last figures
            families = [
                (f.name, f.documentation, f.type, [s[:3] for s in f.samples])
                for f in self._registry.collect()
            ]
            (draft := self._file.with_suffix(".draft")).write_text(json.dumps(families))
            draft.replace(self._file)

    def collect(self) -> Iterator[Metric]:
        """Yield the totals. All come from the files, so that none falls between two workers."""
        self._publish()
        totals: dict[tuple[str, str, str], dict[tuple[str, str], float]] = {}
        for file in sorted(self._file.parent.glob("*.json")):
            is_dead = file.with_suffix(".dead").exists()
            for name, meaning, kind, samples in json.loads(file.read_text()):
                if is_dead and kind == "gauge" and name != "greeksmith_cluster_tasks":
                    continue
                series = totals.setdefault((name, meaning, kind), {})
                for sample, labels, value in samples:
                    key = sample, json.dumps(labels)
                    combine = (
                        min if sample.endswith("_created") else _NOT_ADDED.get(name, operator.add)
                    )
                    series[key] = combine(series[key], value) if key in series else value
        for described, series in totals.items():
            family = Metric(*described)
            for (sample, labels), value in series.items():
                family.add_sample(sample, json.loads(labels), value)
            yield family
