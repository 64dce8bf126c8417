"""The interface of an estimator, and the objections that several share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from greeksmith_engine.estimators.sweeps import Pass, sweeps
from greeksmith_engine.market.dates import SAME_TIME
from greeksmith_engine.models.parameters import Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.timeline import Smoothness
from greeksmith_engine.schema.spec import Spec
from greeksmith_engine.streams.source import Lane, Stream
from greeksmith_engine.valuation.greeks import RequestedOutput
from greeksmith_engine.valuation.problem import PricingProblem

_PILOT_VALUES = 2**19


@dataclass(frozen=True)
class RunSize:
    """The seed and number of paths, which an estimator's defaults may depend on."""

    seed: int
    paths: int
    shrinkage: Mapping[str, float] = field(default_factory=dict)
    """By figure, a factor on the default bump or width, where a tolerance needs less bias."""

    def pilot_normals(self, dimensions: int, paths: int) -> Array:
        """Return [dimension, path] normals for a pilot run; fewer paths if they are long.

        They are independent of the run's normals, so what is fitted on them cannot bias it.
        """
        paths = min(paths, max(256, 1 << (_PILOT_VALUES // max(dimensions, 1)).bit_length()))
        return Stream(self.seed, "pseudo", dimensions, lane=Lane.PILOT).normals(0, paths)


@dataclass(frozen=True)
class Resized:
    """An estimator with another bump or width, whose difference measures the first one's bias."""

    estimator: "Estimator"
    bias_ratio: float
    """Its bias over that of the original."""
    safety: float
    """The bound, as a multiple of the estimate."""


class Estimator(Spec):
    """A way to estimate a price or its derivatives from paths."""

    bias: ClassVar[tuple[str, ...]] = ()
    conditioned: ClassVar[bool] = False
    """Whether it takes normals with one direction left out."""

    type: str

    @abstractmethod
    def objection(self, problem: PricingProblem, figure: RequestedOutput) -> str | None:
        """Return why it cannot give a figure, or None if it can."""

    def with_defaults(
        self, problem: PricingProblem, figures: Sequence[RequestedOutput], budget: RunSize
    ) -> Sequence["Estimator"]:
        """Return, for each figure, this estimator with its default options filled in."""
        return [self] * len(figures)

    @property
    def chooses_size(self) -> bool:
        """Return whether it has a bump or width that is a source of bias, and is left to us."""
        return False

    def resized(self, problem: PricingProblem, figure: RequestedOutput) -> Resized | None:
        """Return it at a second bump or width, after `with_defaults`; None if it has no bias."""
        return None

    def integrand(self, problem: PricingProblem, inputs: Inputs, normals: Var) -> Sequence[Var]:
        """Return the [path] values to be differentiated, followed by any controls.

        `inputs` are the path generator's coefficients, and `normals` is [dimension, path].
        """
        return (problem.payoff(inputs, normals),)

    def passes(self, problem: PricingProblem, figures: Sequence[RequestedOutput]) -> list[Pass]:
        """Return the passes over a block that together give the figures."""
        return sweeps(problem, self.integrand, figures)

    def cost(self, figures: Sequence[RequestedOutput]) -> int:
        """Return the rough cost of the figures, as a multiple of the cost of the price alone."""
        stepped = {figure.by[0] for figure in figures if figure.order == 2}
        return 1 + any(figure.order for figure in figures) + 4 * len(stepped)


def path_objection(problem: PricingProblem, figure: RequestedOutput) -> str | None:
    """Return why the model or exercise policy rules out a pathwise derivative, or None."""
    if problem.generator.needs_score(figure.by):
        return "the number of jumps changes in whole steps, which the derivative of a path misses"
    drops, timeline = problem.generator.drops, problem.timeline
    watches_level = timeline.continuous and not timeline.extremes
    if drops and watches_level and drops.times[-1] >= problem.horizon - SAME_TIME:
        return "the last dividend can jump over a watched level, which a path's derivative misses"
    return policy_objection(problem, figure) or problem.generator.pathwise_objection(figure.by)


def floor_objection(problem: PricingProblem, order: int) -> str | None:
    """Return why a cash dividend rules out a pathwise derivative of this order, or None."""
    if order == 2 and (drops := problem.generator.drops) and drops.in_cash.any():
        return "a cash dividend stops at a price of 0, a kink which a second derivative misses"
    return None


def policy_objection(problem: PricingProblem, figure: RequestedOutput) -> str | None:
    """Return why the exercise policy cannot stay fixed for this figure, or None if it can."""
    if problem.has_policy and figure.order == 2 and not problem.is_spot(figure.by[0]):
        return "the best exercise rule moves with this parameter, which matters at second order"
    return None


def payoff_objection(problem: PricingProblem, order: int) -> str | None:
    """Return why the payoff has no pathwise derivative of this order, or None if it has."""
    smoothness = problem.traits.smoothness
    if order <= smoothness:
        return floor_objection(problem, order)
    if smoothness == Smoothness.JUMPING:
        return "the payoff jumps, and the derivative of a path misses the jump"
    return "the payoff has a kink, and the second derivative of a path misses it"
