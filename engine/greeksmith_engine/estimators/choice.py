"""Which estimator gives which figure: the one source for `auto`, refusals and capabilities."""

from typing import Annotated, Literal

from greeksmith_engine.estimators.base import Estimator
from greeksmith_engine.estimators.compensated import CompensatedBump
from greeksmith_engine.estimators.conditional import Conditional
from greeksmith_engine.estimators.finite_difference import FiniteDifference, prefers_wide_bump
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
    CompensatedBump,
)
DEFAULTS: tuple[Estimator, ...] = tuple(kind.model_validate({}) for kind in ESTIMATORS)
_NAMED = (*ESTIMATORS, ConditionedScore)

AnyEstimator = Annotated[Estimator | Literal["auto"], OneOf(_NAMED, by_name=True, words=["auto"])]
AnyEstimatorOrGrid = Annotated[
    Estimator | Literal["auto", "pde"], OneOf(_NAMED, by_name=True, words=["auto", "pde"])
]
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
    Smoothed(kernel="fourth_order"),
    Smoothed(),
    CompensatedBump(),
    FiniteDifference(),
)


def best(
    problem: PricingProblem, figure: RequestedOutput, *, may_condition: bool = True
) -> Estimator | None:
    """Return the estimator that `auto` stands for, or None if the figure does not exist."""
    options = (estimator for estimator in _PREFERRED if may_condition or not estimator.conditioned)
    if problem.has_policy and figure.order == 1:  # a score is far noisier than a narrow ramp
        options = (estimator for estimator in options if not isinstance(estimator, LikelihoodRatio))
    if prefers_wide_bump(problem, figure) and not FiniteDifference().objection(problem, figure):
        return FiniteDifference()
    chosen = next((option for option in options if option.objection(problem, figure) is None), None)
    # The pathwise derivative of payoff × score would pick up the errors of an exercise policy.
    return Mixed() if isinstance(chosen, Mixed) and problem.has_policy else chosen


def valid_names(problem: PricingProblem, figure: RequestedOutput) -> list[str]:
    """Return the names of the estimators that give the figure with their default options."""
    return [
        estimator.type for estimator in DEFAULTS if estimator.objection(problem, figure) is None
    ]


def refusal(
    estimator: Estimator, problem: PricingProblem, figure: RequestedOutput, field: str
) -> NotApplicable:
    """Return the error that says why an estimator cannot give a figure, and which ones can."""
    others = valid_names(problem, figure) if figure.order else ["plain"]
    return NotApplicable(
        f"{estimator.type} cannot give the {figure.key} of this {problem.contract.type}: "
        f"{estimator.objection(problem, figure)}.",
        alternatives=others,
        field=field,
    )
