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
    """The most paths, work and memory that one request may use.

    Each check raises `LimitExceeded`, saying what would fit.
    """

    paths: int = 2**30
    work: float = 5e11
    """Paths × random numbers per path × valuations of each path. A core does about 1e8 a second."""
    memory_bytes: int = 2**31
    repeats: int = 1
    """How often the request will do the work that is checked."""

    def repeated(self, repeats: int) -> "Limits":
        """Return the limits for a computation that will be run `repeats` times over."""
        return replace(self, repeats=self.repeats * repeats)

    def check_paths(self, paths: int) -> None:
        """Refuse more paths than the limit."""
        if paths > self.paths:
            raise LimitExceeded(
                f"{paths:,} paths are more than the limit of {self.paths:,} paths.",
                field="method.paths",
            )

    def check(self, paths: int, work_per_path: float) -> None:
        """Refuse a simulation of too many paths, or of too much work in all."""
        self.check_paths(paths)
        if paths > (most := self.most_paths(work_per_path)):
            raise LimitExceeded(
                f"The work, at least {paths * work_per_path * self.repeats:.3g} (paths × random "
                f"numbers × valuations), is over the limit of {self.work:.3g}. This request can "
                f"have at most {most:,} paths; fewer dates or Greeks would allow more.",
                field="method.paths",
            )

    def check_part(self, paths: int, work_per_path: float, trades: int) -> None:
        """Refuse a book whose first `trades` trades are already too much work.

        The rest is not priced yet, so the number of paths that would fit is not known.
        """
        if paths > self.most_paths(work_per_path):
            raise LimitExceeded(
                f"The work of the first {trades:,} trades alone, "
                f"{paths * work_per_path * self.repeats:.3g} (paths × random numbers × "
                f"valuations), is over the limit of {self.work:.3g}. Use fewer paths, or split "
                "the book.",
                field="method.paths",
            )

    def check_whole(self, work: float, subject: str) -> None:
        """Refuse a total of `work` over the limit. `subject` names it in the message."""
        if work > self.work:
            raise LimitExceeded(
                f"The work of {subject}, {work:.3g}, is over the limit of {self.work:.3g}. "
                "Send fewer entries at a time."
            )

    def check_memory(self, figures: int, batches: int = 0, dimensions: int = 0) -> None:
        """Refuse a run for which `memory_of` is over the limit."""
        if (needed := memory_of(figures, batches, dimensions)) > self.memory_bytes:
            raise LimitExceeded(
                f"The memory for {figures:,} figures on {dimensions:,} random numbers a path, "
                f"about {needed / _MEGABYTE:,.0f} MB, is over the limit of "
                f"{self.memory_bytes / _MEGABYTE:,.0f} MB. Ask for fewer Greeks or dates."
            )

    def most_paths(self, work_per_path: float) -> int:
        """Return the largest number of paths within the limits on both paths and work."""
        return int(min(self.paths, self.work // (work_per_path * self.repeats)))


def memory_of(figures: int, batches: int, dimensions: int) -> int:
    """Return the estimated peak memory of a run, in bytes.

    It counts the figures with their batch means, and one thread's smallest block of paths.
    """
    each = _BYTES_PER_FIGURE + _BYTES_PER_BATCH_MEAN * batches
    return figures * each + _BYTES_PER_DIMENSION * dimensions
