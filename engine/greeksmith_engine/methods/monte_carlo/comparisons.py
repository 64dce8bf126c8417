"""Measuring a figure's bias: the same paths, valued again with other steps, bumps or widths."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from greeksmith_engine.methods.monte_carlo.assignment import Assignment
from greeksmith_engine.models.protocols import TimeStepped
from greeksmith_engine.models.step_comparison import OtherSteps
from greeksmith_engine.valuation.problem import PricingProblem

STEPS = "discretisation"
_FIRST_PATHS = 65_536


@dataclass(frozen=True, eq=False)
class Variant:
    """Another valuation of some of a trade's figures."""

    problem: PricingProblem
    assignment: Assignment
    steps: OtherSteps | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """An estimate of some figures' bias: a weighted sum of how much higher each variant is."""

    kind: str
    terms: Sequence[tuple[Variant, float]]
    safety: float | None
    """The bound, as a multiple of the estimate; None if the estimate is subtracted instead."""
    one_in: int = 1
    """A power of two. A bias needs one digit, so one path in this many may be enough."""

    def takes(self, first_path: int) -> bool:
        """Return whether it is made on the block that starts at this path.

        It takes the start of the run and of each later doubling, where Sobol points are balanced.
        That depends on the block's place alone, so a run that stopped early can be repeated.
        """
        start = 0 if first_path < _FIRST_PATHS else 1 << (first_path.bit_length() - 1)
        return (first_path - start) * self.one_in < max(start, _FIRST_PATHS)


def comparisons(
    problem: PricingProblem, assignment: Assignment, kinds: Collection[str]
) -> Iterator[Comparison]:
    """Yield what measures the given kinds of bias, as far as these figures have them."""
    if STEPS in kinds:
        yield from _of_steps(problem, assignment)
    yield from _of_sizes(problem, assignment, kinds)


def _of_steps(problem: PricingProblem, assignment: Assignment) -> Iterator[Comparison]:
    generator = problem.generator
    if not isinstance(generator, TimeStepped) or (plan := generator.step_comparison()) is None:
        return

    def term(steps: OtherSteps) -> tuple[Variant, float]:
        return Variant(problem.on(steps.generator), assignment, steps), 1 / (steps.coarseness - 1)

    other, weight = term(plan.other)
    if plan.coarsest is None:
        # Finer steps cost more, but exercise decisions that flip between grids add noise.
        on_finer = 2 if problem.has_policy else 8
        yield Comparison(STEPS, [(other, weight)], plan.safety, 1 if weight > 0 else on_finer)
        return
    yield Comparison(STEPS, [(other, weight)], None)
    # For a bias of a h + b h², the two grids' estimates differ by b (h₂ - h₁) h, and the
    # extrapolation leaves -b h₁ h.
    coarsest, coarsest_weight = term(plan.coarsest)
    left = -plan.other.coarseness / (plan.coarsest.coarseness - plan.other.coarseness)
    terms = [(coarsest, left * coarsest_weight), (other, -left * weight)]
    yield Comparison(STEPS, terms, plan.safety, 2)


def _of_sizes(
    problem: PricingProblem, assignment: Assignment, kinds: Collection[str]
) -> Iterator[Comparison]:
    alike: dict[tuple[str, float, float], Assignment] = {}
    for figure, estimator in assignment.items():
        for kind in set(estimator.bias) & set(kinds):
            if resized := estimator.resized(problem, figure):
                members = alike.setdefault((kind, resized.bias_ratio, resized.safety), {})
                members[figure] = resized.estimator
    for (kind, ratio, safety), members in alike.items():
        yield Comparison(kind, [(Variant(problem, members), 1 / (ratio - 1))], safety, 4)
