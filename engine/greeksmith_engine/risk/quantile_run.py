"""Running a risk figure's paths until their number or the tolerance says stop."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from greeksmith_engine.execution.blocks import FEW_SLOTS, Block, Layout
from greeksmith_engine.execution.run import Normals, Run
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.methods import notices
from greeksmith_engine.methods.monte_carlo.sampler import Sampler
from greeksmith_engine.methods.results import Computation, RunReport
from greeksmith_engine.numerics.adjoint import fold
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.risk.method import check_method, with_defaults
from greeksmith_engine.risk.statistics import Integrand, RiskStatistics
from greeksmith_engine.schema.spec import Notice
from greeksmith_engine.statistics.batches import Batches
from greeksmith_engine.statistics.controls import mean_of_others
from greeksmith_engine.statistics.quantiles import NearQuantile, Window, nearby
from greeksmith_engine.streams.ordering import Driver, Ordering
from greeksmith_engine.streams.sampling import Sampling, Strata

_FIRST_LOOK = 4096
_LONGEST_SEARCH = 2**22  # plain paths for a first hit; the event may be impossible
_NARROWING_EVERY = 8
_SLOTS_AS_FOR_ROWS = 65  # few batches, since every path near a quantile remembers its own


@dataclass(frozen=True)
class _Summarised:
    integrand: Integrand
    sampling: Sampling
    windows: Sequence[tuple[int, float, float]]

    def __call__(self, normals: Normals, block: Block) -> tuple[Array, list[NearQuantile]]:
        draw = self.sampling.draw(normals(0), block.batches)
        tally = self.integrand(draw, block)
        if not np.isfinite(tally.series).all():
            raise OverflowError
        control = np.ones(normals(0).shape[1]) if draw.control is None else draw.control
        return np.vstack([fold(control, block.batches), tally.sums]), [
            nearby(tally.series[row], tally.weights, block.batches, low, high)
            for row, low, high in self.windows
        ]


class RiskRun:
    """`fields` are those of the method that the route takes beside the shared ones."""

    def __init__(
        self,
        request: Computation,
        runtime: Runtime,
        fields: Collection[str] = (),
        *,
        stratifies: bool = False,
        sobol_helps: bool = True,
    ) -> None:
        self._start, self._request, self._runtime = time.perf_counter(), request, runtime
        check_method(request.method, fields)
        self._sampler = Sampler.of(with_defaults(request.method, stratifies, sobol_helps))
        self._reductions = self._sampler.named_reductions or {}
        self.importance = "importance" in self._reductions
        self.stratified = "stratified" in self._reductions
        self.sobol, self.seed = self._sampler.sobol, self._sampler.budget.seed
        self.warnings: list[Notice] = []
        self._run: Run[Any] | None = None
        self._unit = self._sampler.cycle * (1 + ("antithetic" in self._reductions))

    def check(
        self, work_per_path: float, pilot_work: float = 0.0, figures: int = 1, dimensions: int = 0
    ) -> None:
        limits = self._runtime.limits
        self._sampler.check(work_per_path, limits)
        limits.check_whole(pilot_work, "the pilot run")
        limits.check_memory(figures, self._sampler.replicates or FEW_SLOTS, dimensions)

    def default_to(self, paths: int) -> None:
        method = self._sampler.method
        if method.paths is None and method.tolerance is None:
            self._sampler = replace(
                self._sampler, method=method.model_copy(update={"paths": paths})
            )

    def sampling(self, ordering: Ordering | int, *, widened: bool = False) -> Sampling:
        """A number stands for that many normals as they come."""
        if isinstance(ordering, int):
            ordering = Ordering([Driver(np.ones(ordering), brownian=False)], principal=False)
        cycle = self._sampler.cycle
        strata = Strata(np.ones(cycle, int)) if cycle > 1 else None
        return Sampling(ordering, strata, "antithetic" in self._reductions, widened or self.sobol)

    def complete(
        self,
        integrand: Integrand,
        sampling: Sampling,
        work: float,
        report: Callable[[RiskStatistics], None],
        levels: Sequence[tuple[int, float]] = (),
        *,
        passes: int = 1,
        controlled: bool = False,
    ) -> RiskStatistics:
        """`levels` names a series and a level for each quantile. `passes` counts `again` in.

        With `controlled`, the weights that widen Sobol points cost nothing on a constant.
        """
        limits, copies = self._runtime.limits, self._unit // self._sampler.cycle
        most = self._sampler.most_samples(copies, work * passes, limits)
        plan = _Plan(integrand, sampling, work, report, levels, controlled, 1 / passes)
        self._plan, judged = plan, self._request.method.tolerance is not None
        statistics = self._attempt(plan, most, judged=judged, narrows=True)
        statistics = statistics or self._attempt(plan, most, judged=judged, narrows=False)
        if wide := self._too_wide(self._noted(statistics)):
            self.warnings.append(notices.tolerance_not_met(wide, self._paths))
        assert statistics is not None
        return statistics

    def again(
        self, integrand: Integrand, report: Callable[[RiskStatistics], None]
    ) -> RiskStatistics:
        """Other figures on the very paths of `complete`."""
        assert self._run is not None
        plan = replace(self._plan, integrand=integrand, report=report, levels=(), later=True)
        return self._noted(self._attempt(plan, self._run.samples, judged=False, narrows=False))

    def _noted(self, statistics: RiskStatistics | None) -> RiskStatistics:
        assert statistics is not None
        if statistics.unreliable:
            self.warnings.append(notices.unreliable(list(dict.fromkeys(statistics.unreliable))))
        return statistics

    def _attempt(
        self, plan: "_Plan", most: int, *, judged: bool, narrows: bool
    ) -> RiskStatistics | None:
        """None if a quantile has left its window."""
        sampler, dimensions = self._sampler, plan.sampling.ordering.dimensions
        # Dear paths get small blocks, so that the threads share them and a cancellation is quick.
        size = max(dimensions, int(plan.work / 32))
        layout = Layout(size, _SLOTS_AS_FOR_ROWS, sampler.cycle, sampler.replicates)
        windows = [Window(level, layout.slots) for _, level in plan.levels]
        batches: Batches | None = None

        def summarised() -> _Summarised:
            spans = [(row, w.low, w.high) for (row, _), w in zip(plan.levels, windows, strict=True)]
            return _Summarised(plan.integrand, plan.sampling, spans)

        def read() -> RiskStatistics:
            assert batches is not None
            return self._statistics(plan, batches, windows)

        stream = sampler.stream(dimensions)
        run = self._run = Run(summarised(), stream, layout, plan.work * self._unit, self._runtime)
        first = layout.end_of_block(max(_FIRST_LOOK // self._unit, 64 * (sampler.replicates or 1)))
        stop, narrowing, expected = first, first, most
        while True:
            stop = min(stop if judged or windows else most, most)
            for block, (sums, near) in run.extend(stop, summarised()):
                batches = batches or Batches(len(sums), layout.slots)
                slots = batches.add(sums, block.samples * layout.cycle // block.batches)
                for window, one in zip(windows, near, strict=True):
                    window.add(one, slots)
                progress = plan.share * (plan.later + run.samples / expected)
                self._runtime.watcher(progress, dict if plan.later else lambda: read().figures)
            assert batches is not None
            if not all(window.holds(batches.paths) for window in windows):
                return None
            if stop == most or judged:
                statistics = read()
                if stop == most or not (wide := self._too_wide(statistics)):
                    return statistics
                expected = min(sampler.needed(stop, max(wide.values())), most)
            # Windows narrow at the same places with and without a tolerance, which keeps the bits.
            if stop == narrowing:
                narrowing *= _NARROWING_EVERY
                for window in windows if narrows else ():
                    window.narrow(batches.paths)
            stop = 2 * stop if judged else narrowing

    def _statistics(
        self, plan: "_Plan", batches: Batches, windows: Sequence[Window]
    ) -> RiskStatistics:
        means, shares = batches.means()
        if plan.sampling.widened and plan.controlled:
            centres = mean_of_others(means, shares)
            means = means - centres / centres[0] * (means[0] - 1)
        confidence = self._request.confidence
        found = [window.quantile(batches.paths, confidence) for window in windows]
        name = "importance" if self.importance else "plain"
        statistics = RiskStatistics(means[1:], shares, found, confidence, name)
        plan.report(statistics)
        return statistics

    def _too_wide(self, statistics: RiskStatistics) -> dict[str, float]:
        if (tolerance := self._request.method.tolerance) is None:
            return {}
        wide = {}
        for key, figure in statistics.figures.items():
            size = max(abs(figure.value), 0.01 * abs(statistics.scales.get(key, 0.0)))
            allowed = max(tolerance.absolute or 0, (tolerance.relative or 0) * size)
            unmet = key in statistics.chances and not figure.value and not self.importance
            if (half := (figure.ci_high - figure.ci_low) / 2) > allowed:
                wide[key] = half / allowed if allowed else math.inf
            elif key in statistics.unreliable or (unmet and self._paths < _LONGEST_SEARCH):
                wide[key] = 1.0
        return wide

    @property
    def _paths(self) -> int:
        return self._run.samples * self._unit if self._run else 0

    def ending(self, **choices: Any) -> dict[str, Any]:
        """The fields of a `RiskAnswer`."""
        paths = self._paths or self._sampler.budget.paths
        return {
            "method": self._sampler.resolved(paths, self._reductions, **choices),
            "warnings": list(dict.fromkeys(self.warnings)),
            "run": RunReport.since(
                self._start, self._paths, self._run.stream_use() if self._run else None
            ),
        }


@dataclass(frozen=True)
class _Plan:
    integrand: Integrand
    sampling: Sampling
    work: float
    report: Callable[[RiskStatistics], None]
    levels: Sequence[tuple[int, float]]
    controlled: bool
    share: float
    """Of the request's progress."""
    later: bool = False
