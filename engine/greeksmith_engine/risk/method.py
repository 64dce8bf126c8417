"""What a method means on the risk routes."""

from collections.abc import Collection

from greeksmith_engine.methods.results import Answer
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.schema.refusals import InvalidRequest, NotApplicable
from greeksmith_engine.variance_reduction.spec import Importance, Reduction, Stratified

_SHARED_FIELDS = {
    "paths",
    "tolerance",
    "seed",
    "sampler",
    "replicates",
    "variance_reduction",
    "estimate_bias",
    "bounded",
}


class RiskAnswer(Answer):
    """The fields that every risk route's result has."""

    method: Method
    """The method with its choices filled in. Sent again, it repeats the figures."""


def check_method(method: Method, fields: Collection[str]) -> None:
    """Refuse what a risk route cannot use; `fields` are those it takes beside the shared ones."""
    if method.type not in ("auto", "best", "monte_carlo"):
        raise NotApplicable(
            "Risk figures are simulated.", alternatives=["monte_carlo"], field="method.type"
        )
    for name in method.given:
        if name not in {*_SHARED_FIELDS, *fields} and getattr(method, name) not in ("auto", False):
            raise InvalidRequest.at(f"method.{name}", "does not apply to this route")
    named = method.variance_reduction if isinstance(method.variance_reduction, tuple) else ()
    for reduction in named:
        if (
            reduction.type in ("control_variate", "parity")
            or getattr(reduction, "allocation", "") == "optimal"
        ):
            raise NotApplicable(
                "Control variates, parity and optimal allocation are for prices.",
                alternatives=["importance", "antithetic", "stratified in proportion"],
                field="method.variance_reduction",
            )


def with_defaults(method: Method, stratifies: bool, sobol_helps: bool) -> Method:
    """Return the method with a risk route's default sampler and variance reductions.

    The default is importance sampling, with strata if the route `stratifies` and the numbers are
    pseudo-random. An empty list of reductions means the plain estimator, so on pseudo-random
    numbers.
    """
    asked = method.variance_reduction
    free = method.sampler in (None, "auto") and method.replicates is None
    sampler = "pseudo" if free and (asked == () or not sobol_helps) else method.sampler
    if not isinstance(asked, tuple):
        extra: list[Reduction] = [Stratified()] * (stratifies and sampler == "pseudo")
        asked = (Importance(), *extra)
    return method.model_copy(
        update={"type": "monte_carlo", "sampler": sampler, "variance_reduction": asked}
    )
