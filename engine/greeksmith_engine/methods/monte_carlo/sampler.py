"""The part of a method that every simulation shares: the sampler and the size of the run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from greeksmith_engine.estimators.base import RunSize
from greeksmith_engine.execution.blocks import Layout
from greeksmith_engine.execution.limits import Limits
from greeksmith_engine.methods.spec import DEFAULT_PATHS, DEFAULT_REPLICATES, Method
from greeksmith_engine.schema.refusals import InvalidRequest, NotApplicable
from greeksmith_engine.streams.source import Stream
from greeksmith_engine.variance_reduction.spec import Reduction, Stratified

_SAMPLES_FOR_AN_INTERVAL = 512
_TRADES_BETWEEN_CHECKS = 16


@dataclass(frozen=True)
class Sampler:
    """A method's choice of random numbers and variance reductions, and the size of its run."""

    method: Method
    replicates: int | None
    """None for pseudo-random numbers."""
    named_reductions: Mapping[str, Reduction] | None
    """None for `auto`."""

    @classmethod
    def of(cls, method: Method) -> "Sampler":
        """Return the method's sampler: Sobol, unless it asks for `pseudo` or for strata."""
        asked = method.variance_reduction
        named = (
            {reduction.type: reduction for reduction in asked} if isinstance(asked, tuple) else None
        )
        sobol = method.sampler == "sobol" or method.replicates is not None
        if named and isinstance(stratified := named.get("stratified"), Stratified):
            if sobol:
                raise NotApplicable(
                    "Sobol points are stratified already, and slicing them again would spoil them.",
                    alternatives=["the sampler pseudo", "sobol without stratified"],
                    field="method.variance_reduction",
                )
            # An optimal allocation gets as many strata as a proportional one, in fewer samples.
            room = method.paths or DEFAULT_PATHS
            strata = stratified.strata or min(max(room // _SAMPLES_FOR_AN_INTERVAL, 2), 256)
            named["stratified"] = stratified.model_copy(update={"strata": strata})
        elif method.sampler != "pseudo":
            sobol = True
        return cls(method, (method.replicates or DEFAULT_REPLICATES) if sobol else None, named)

    @property
    def sobol(self) -> bool:
        """Return whether the points are scrambled Sobol ones."""
        return self.replicates is not None

    @property
    def budget(self) -> RunSize:
        """Return the seed and the number of paths that default bumps and widths are sized for."""
        paths = DEFAULT_PATHS if self.method.tolerance else self.method.paths or DEFAULT_PATHS
        return RunSize(self.method.seed or 0, paths)

    @property
    def cycle(self) -> int:
        """Return the number of paths that one sample spreads over the strata; 1 without strata."""
        stratified = (self.named_reductions or {}).get("stratified")
        if not isinstance(stratified, Stratified) or stratified.strata is None:
            return 1
        return stratified.strata * stratified.paths_per_stratum

    def stream(self, dimensions: int) -> Stream:
        """Return the run's stream, with `dimensions` normals per path."""
        name = "sobol" if self.sobol else "pseudo"
        return Stream(self.budget.seed, name, dimensions, self.replicates or 1)  # type: ignore[arg-type]

    def layout(self, dimensions: int, rows: int) -> Layout:
        """Return the division of the run into blocks and batches."""
        return Layout(dimensions, rows, self.cycle, self.replicates)

    @property
    def _priced_paths(self) -> int:
        return self.method.paths or (512 if self.method.tolerance else DEFAULT_PATHS)

    def check(self, work_per_path: float, limits: Limits) -> None:
        """Refuse too much work before any of it, pilots included, is done."""
        limits.check(self._priced_paths, work_per_path)

    def checked_total(self, works: Iterable[float], limits: Limits) -> float:
        """Return the trades' total work per path, refusing it if it is over the limit.

        `works` is read lazily, so planning stops soon after the limit is passed.
        """
        total = 0.0
        limits.check_paths(self._priced_paths)
        for done, work in enumerate(works):
            if done and done % _TRADES_BETWEEN_CHECKS == 0:
                limits.check_part(self._priced_paths, total, done)
            total += work
        self.check(max(total, 1), limits)
        return total

    def most_samples(self, copies: int, work_per_path: float, limits: Limits) -> int:
        """Return the number of samples in the run; with a tolerance, the cap on it.

        `copies` is 2 for antithetic paths, else 1. Each Sobol replicate gets a power of two,
        rounded up for a fixed run and down for a cap.
        """
        unit, capped = self.cycle * copies, self.method.tolerance is not None
        paths = self.method.paths or (limits.most_paths(work_per_path) if capped else DEFAULT_PATHS)
        samples = paths // unit if capped else -(-paths // unit)
        if self.replicates is not None:
            points = (
                max(samples // self.replicates, 1) if capped else -(-samples // self.replicates)
            )
            power = points.bit_length() - 1 if capped else (points - 1).bit_length()
            samples = self.replicates << power
        if samples < 2:
            message = f"must be at least {2 * unit} here: an interval needs two independent samples"
            raise InvalidRequest.at("method.paths", message)
        return samples

    def needed(self, samples: int, shortfall: float) -> int:
        """Return a guess at the samples that will meet a tolerance, for showing progress."""
        return int(2 * samples * min(shortfall, 1e9) ** (1.5 if self.sobol else 2))

    def resolved(self, paths: int, reductions: Mapping[str, Reduction], **rest: Any) -> Method:
        """Return the method that repeats a run of `paths`; `rest` gives its other fields."""
        return Method(
            type="monte_carlo",
            paths=paths,
            seed=self.budget.seed,
            sampler="sobol" if self.sobol else "pseudo",
            replicates=self.replicates,
            variance_reduction=tuple(reductions.values()),
            **rest,
        )
