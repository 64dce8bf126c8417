"""What one request may cost, checked before it starts."""

from dataclasses import dataclass, replace

from greeksmith_engine.schema.refusals import LimitExceeded

_MEGABYTE = 2**20
# Peaks measured by `python -m benchmarks limits`, rounded up.
_BYTES_PER_FIGURE = 2_500
_BYTES_PER_BATCH_MEAN = 48
_BYTES_PER_DIMENSION = 12_000  # a smallest block of 64 paths, with its complex adjoints


@dataclass(frozen=True)
class Limits:
    paths: int = 2**30
    work: float = 5e11
    """Paths × random numbers per path × valuations of each path. A core does about 1e8 a second."""
    memory_bytes: int = 2**31
    repeats: int = 1
    """How often the request will do the work that is checked."""

    def repeated(self, repeats: int) -> "Limits":
        return replace(self, repeats=self.repeats * repeats)

    def check_paths(self, paths: int) -> None:
        if paths > self.paths:
            raise LimitExceeded(
                f"{paths:,} paths are more than the limit of {self.paths:,} paths.",
                field="method.paths",
            )

    def check(self, paths: int, work_per_path: float) -> None:
        self.check_paths(paths)
        if paths > (most := self.most_paths(work_per_path)):
            raise LimitExceeded(
                f"The work, at least {paths * work_per_path * self.repeats:.3g} (paths × random "
                f"numbers × valuations), is over the limit of {self.work:.3g}. This request can "
                f"have at most {most:,} paths; fewer dates or Greeks would allow more.",
                field="method.paths",
            )

    def check_part(self, paths: int, work_per_path: float, trades: int) -> None:
        """The rest of the book is not priced yet, so the paths that would fit are not known."""
        if paths > self.most_paths(work_per_path):
            raise LimitExceeded(
                f"The work of the first {trades:,} trades alone, "
                f"{paths * work_per_path * self.repeats:.3g} (paths × random numbers × "
                f"valuations), is over the limit of {self.work:.3g}. Use fewer paths, or split "
                "the book.",
                field="method.paths",
            )

    def check_whole(self, work: float, subject: str) -> None:
        if work > self.work:
            raise LimitExceeded(
                f"The work of {subject}, {work:.3g}, is over the limit of {self.work:.3g}. "
                "Send fewer entries at a time."
            )

    def check_memory(self, figures: int, batches: int = 0, dimensions: int = 0) -> None:
        if (needed := memory_of(figures, batches, dimensions)) > self.memory_bytes:
            raise LimitExceeded(
                f"The memory for {figures:,} figures on {dimensions:,} random numbers a path, "
                f"about {needed / _MEGABYTE:,.0f} MB, is over the limit of "
                f"{self.memory_bytes / _MEGABYTE:,.0f} MB. Ask for fewer Greeks or dates."
            )

    def most_paths(self, work_per_path: float) -> int:
        return int(min(self.paths, self.work // (work_per_path * self.repeats)))


def memory_of(figures: int, batches: int, dimensions: int) -> int:
    """In bytes: the figures with their batch means, and one thread's block beyond the usual."""
    each = _BYTES_PER_FIGURE + _BYTES_PER_BATCH_MEAN * batches
    return figures * each + _BYTES_PER_DIMENSION * dimensions
