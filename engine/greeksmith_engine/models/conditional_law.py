"""Paths and their density, for any generator that has a conditionally lognormal law."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

from greeksmith_engine.models.base import PathGenerator
from greeksmith_engine.models.parameters import Direction, Inputs
from greeksmith_engine.numerics.adjoint import Var
from greeksmith_engine.paths.lognormal import Lognormal
from greeksmith_engine.paths.observations import Paths


class LognormalGenerator(PathGenerator):
    """A generator that is `ConditionallyLognormal` and `HasDensity` once it gives its `law`."""

    @abstractmethod
    def law(self, coefficients: Inputs, normals: Var) -> Lognormal:
        """Return each path's conditional law."""

    def law_objection(self) -> str | None:
        """Return why the law has next to no variance at these parameters, or None."""
        return None

    def paths(self, coefficients: Inputs, normals: Var) -> Paths:
        return self.law(coefficients, normals).paths()

    def fixed_paths_and_log_density(
        self, coefficients: Inputs, normals: Var, detach: Callable[[Var], Var]
    ) -> tuple[Paths, Var]:
        """Return paths that `detach` has cut off from the parameters, and their log density."""
        return self.law(coefficients, normals).fixed_paths_and_log_density(detach)

    def score_objection(self, by: Sequence[Direction]) -> str | None:
        """Return why there is no score, or None. Conditioning variables must be differentiable."""
        return self.law_objection() or self.pathwise_objection(by)
