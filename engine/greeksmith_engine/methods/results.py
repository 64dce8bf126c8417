"""What every computing route's request and result have in common."""

import time
from typing import TYPE_CHECKING, Any, Literal, Self, overload

from greeksmith_engine import VERSION
from greeksmith_engine.execution.run import StreamUse
from greeksmith_engine.market.dates import Dated
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.schema.intake import Intake
from greeksmith_engine.schema.numbers import Confidence
from greeksmith_engine.schema.spec import Notice, Result

if TYPE_CHECKING:
    import pandas
    import polars


class Computation(Dated):
    """The fields that every computing request has."""

    method: Method = Method()
    """How to compute it. Left out, the engine chooses."""
    confidence: Confidence = 0.95
    """The probability that an interval holds the true value."""

    def settled(self, intake: Intake) -> Self:
        """Return the request with its levels fixed as shares of its model's spots."""
        model = self.__dict__.get("model")
        return intake.fields(self, model.written_spots() if model else ())


class RunReport(Result):
    """What the computation took."""

    paths: int
    """Paths simulated; 0 for a formula."""
    seconds: float
    """Time spent computing, in seconds."""
    version: str
    """The version of Greeksmith."""
    stream: StreamUse | None = None
    """For a simulation, its random numbers."""

    @classmethod
    def since(cls, start: float, paths: int = 0, stream: StreamUse | None = None) -> "RunReport":
        """Return the report of a computation begun at `start`, a `time.perf_counter` reading."""
        return cls(paths=paths, seconds=time.perf_counter() - start, version=VERSION, stream=stream)


class Answer(Result):
    """The fields that every computing route's result has."""

    warnings: list[Notice]
    """What the reader should know before relying on the figures."""
    run: RunReport
    """The paths, time and random numbers that it took."""

    @overload
    def to_frame(self, library: Literal["pandas"] | None = None) -> "pandas.DataFrame": ...
    @overload
    def to_frame(self, library: Literal["polars"]) -> "polars.DataFrame": ...
    def to_frame(self, library: str | None = None) -> Any:
        """Return a data frame with a row per figure: of pandas if it is installed, else of Polars.

        >>> import greeksmith
        >>> normal = {"type": "normal", "mean": 0, "std_dev": 1}
        >>> frame = greeksmith.tail({"distribution": normal, "threshold": 5}).to_frame()
        >>> list(frame["figure"])
        ['probability', 'conditional_mean']
        """
        from greeksmith_engine.reports.frames import frame

        return frame(self, library)

    def __repr__(self) -> str:
        from greeksmith_engine.reports.rendering import as_text

        return as_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from greeksmith_engine.reports.rendering import as_html

        return as_html(self)
