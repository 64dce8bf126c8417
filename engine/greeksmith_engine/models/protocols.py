"""The optional capabilities of a path generator. It has one if it defines the methods."""

from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from greeksmith_engine.models.base import Model, PathGenerator, Stepping
from greeksmith_engine.models.parameters import Direction, Inputs
from greeksmith_engine.models.step_comparison import StepComparison
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.observations import Paths
from greeksmith_engine.paths.periods import Period


@runtime_checkable
class ConditionallyLognormal(Protocol):
    """Log prices with normal steps, given something else such as a variance path or jumps."""

    def law(self, coefficients: Inputs, normals: Var) -> Lognormal:
        """Return each path's conditional law, which the other normals have fixed."""

    def law_objection(self) -> str | None:
        """Return why the law has next to no variance at these parameters, or None."""


@runtime_checkable
class HasDensity(Protocol):
    """Observed prices whose joint density is known, as likelihood ratios need."""

    def fixed_paths_and_log_density(
        self, coefficients: Inputs, normals: Var, detach: Callable[[Var], Var]
    ) -> tuple[Paths, Var]:
        """Return paths S, constant in the parameters θ, and log p(S; θ) per path.

        The derivative of payoff(S) × p(S; θ) / p(S; θ₀) at θ₀ is the likelihood-ratio estimator,
        payoff × score (Broadie and Glasserman, 1996).
        """

    def score_objection(self, by: Sequence[Direction]) -> str | None:
        """Return why the density does not exist or has no slope in these directions, or None."""


@runtime_checkable
class WalksPeriods(Protocol):
    """Time steps that are driven by the prices' Brownian motions, which can so be pushed."""

    def common_push(self) -> Array | None:
        """Return the [asset] unit vector of normals that raises log prices about alike, or None."""

    def periods(
        self, coefficients: Inputs, normals: Var, times: Array, origins: Array
    ) -> list[Period]:
        """Return the periods that end at some dates, along `common_push`, which must exist."""

    def first_period_shift(self, log_moves: Array) -> Array:
        """Return the [dimension] shift of the normals that adds about so much to each log price.

        It is spread over the steps up to the first date.
        """


@runtime_checkable
class TimeStepped(Protocol):
    """A generator whose scheme or steps were chosen, and must be kept when a parameter moves."""

    stepping: Stepping
    """The scheme and steps, with the model's own choices filled in."""

    def step_comparison(self) -> StepComparison | None:
        """Return the coarser or finer steps that measure the bias; None if there are none."""

    def covers(self, model: Model) -> bool:
        """Return whether this scheme still serves for a bumped model."""


def lognormal_offer(generator: PathGenerator) -> ConditionallyLognormal | None:
    """Return the generator, if it has a conditional law that can be used."""
    if isinstance(generator, ConditionallyLognormal) and generator.law_objection() is None:
        return generator
    return None


def density_objection(generator: PathGenerator, by: Sequence[Direction] = ()) -> str | None:
    """Return why the generator has no score in these directions, or None."""
    if isinstance(generator, HasDensity):
        return generator.score_objection(by)
    return "this model's scheme has no density to differentiate"


def stepping_of(generator: PathGenerator) -> Stepping:
    """Return the generator's scheme and steps, which are empty if it had none to choose."""
    return generator.stepping if isinstance(generator, TimeStepped) else Stepping()
