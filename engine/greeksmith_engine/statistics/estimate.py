"""The one shape in which every figure is reported."""

from collections.abc import Iterable

from pydantic import Field

from greeksmith_engine.schema.spec import Result


class Estimate(Result):
    """A figure with its sampling error."""

    value: float
    """The estimate, in the figure's own unit."""
    std_error: float
    """Its standard error; 0 for an exact figure."""
    ci_low: float
    """Lower end of the confidence interval, which covers sampling error only."""
    ci_high: float
    """Upper end of the confidence interval."""
    estimator: str
    """How the figure was obtained."""
    bias: list[str] = Field(default_factory=list)
    """Errors that the interval does not cover: `finite_difference`, `smoothing`,
    `discretisation`, `regression`, `approximation`. Expect new entries."""
    estimated_bias: float | None = None
    """With `estimate_bias`: how far the time steps put the value above the true one."""

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        """Return an analytic figure: no error, and an interval of zero width."""
        value += 0.0
        return cls(
            value=value, std_error=0.0, ci_low=value, ci_high=value, estimator="analytic", bias=[]
        )

    @classmethod
    def around(
        cls,
        value: float,
        estimator: str,
        bias: Iterable[str] = (),
        std_error: float = 0.0,
        half_width: float = 0.0,
        estimated_bias: float | None = None,
    ) -> "Estimate":
        """Return a figure whose confidence interval is value ± `half_width`."""
        value = float(value) + 0.0  # no negative zero
        return cls(
            value=value,
            std_error=float(std_error),
            ci_low=value - float(half_width),
            ci_high=value + float(half_width),
            estimator=estimator,
            bias=list(bias),
            estimated_bias=estimated_bias,
        )
