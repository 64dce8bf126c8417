"""Which estimator gives which figure: the one source for `auto`, refusals and capabilities."""

from typing import Annotated, Literal

from greeksmith_engine.estimators.base import Estimator
from greeksmith_engine.estimators.conditional import Conditional
from greeksmith_engine.estimators.finite_difference import FiniteDifference
from greeksmith_engine.estimators.likelihood_ratio import ConditionedScore, LikelihoodRatio, Mixed
from greeksmith_engine.estimators.pathwise import ComplexStep, Pathwise
from greeksmith_engine.estimators.smoothed import Combined, Smoothed
from greeksmith_engine.schema.choices import OneOf
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.valuation.greeks import RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem

ESTIMATORS: tuple[type[Estimator], ...] = (
    Pathwise,
    LikelihoodRatio,
    FiniteDifference,
    Mixed,
    Smoothed,
    Combined,
    Conditional,
    ComplexStep,
)
DEFAULTS: tuple[Estimator, ...] = tuple(kind.model_validate({}) for kind in ESTIMATORS)
_NAMED = (*ESTIMATORS, ConditionedScore)

AnyEstimator = Annotated[Estimator | Literal["auto"], OneOf(_NAMED, by_name=True, words=["auto"])]
AnyEstimatorOrPlain = Annotated[
    Estimator | Literal["auto", "plain"], OneOf(_NAMED, by_name=True, words=["auto", "plain"])
]

# Most efficient first, as `benchmarks/auto.py` measures; the biased ones come last.
_PREFERRED = (
    Conditional(),
    Pathwise(),
    Mixed(order="likelihood_ratio_first"),
    Combined(),
    LikelihoodRatio(),
    FiniteDifference(),
)


def best(
    problem: PricingProblem, figure: RequestedOutput, *, may_condition: bool = True
) -> Estimator | None:
    """What `auto` stands for; None if the figure does not exist."""
    options = (one for one in _PREFERRED if may_condition or not one.conditioned)
    found = next((one for one in options if one.objection(problem, figure) is None), None)
    # With an exercise rule, the pathwise derivative of payoff × score would feel the rule's errors.
    return Mixed() if isinstance(found, Mixed) and problem.has_policy else found


def valid_names(problem: PricingProblem, figure: RequestedOutput) -> list[str]:
    return [one.type for one in DEFAULTS if one.objection(problem, figure) is None]


def refusal(
    estimator: Estimator, problem: PricingProblem, figure: RequestedOutput, field: str
) -> NotApplicable:
    others = valid_names(problem, figure) if figure.order else ["plain"]
    return NotApplicable(
        f"{estimator.type} cannot give the {figure.key} of this {problem.contract.type}: "
        f"{estimator.objection(problem, figure)}.",
        alternatives=others,
        field=field,
    )
