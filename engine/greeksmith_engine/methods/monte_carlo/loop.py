"""The one Monte Carlo loop: run blocks of paths until a stopping criterion is met.

Take an Asian with 12 fixings, its price and delta, on 65,536 antithetic Sobol paths:

- A **path** is one outcome of the model, made from 12 normals.
- A **sample** is the smallest set of paths that is unbiased by itself: here a path and its mirror
  image. So the run has 32,768 samples.
- A **batch** is a set of samples that is independent of the other batches: here one of 16 Sobol
  scrambles, with 2,048 samples. The spread of the batch means gives each figure's standard error.
- A **block** is the samples that are computed together, as arrays whose last axis runs over paths.
  The first holds 1,024 samples, 64 from each batch. Where a block starts and ends depends only on
  its place in the run, and blocks are added in order, so threads cannot change a bit.
- A **row** is one quantity that is summed by batch: here the weights, the price and the delta. So a
  block's outcome is a [3, 16] array of sums, and no path outlives its block.

Pricing and risk each bring an `Accumulator`, which computes and keeps the rows, and a schedule of
`Stage`s, which says how far to run before the next look.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from greeksmith_engine.execution.blocks import Block
from greeksmith_engine.execution.run import Normals, Outcome, Run
from greeksmith_engine.execution.runtime import Watcher
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.statistics.controls import mean_of_others
from greeksmith_engine.statistics.estimate import Estimate


class Accumulator(Protocol[Outcome]):
    """What a run computes on each block, and where the outcomes go."""

    def integrand(self) -> Callable[[Normals, Block], Outcome]:
        """Return the function of a block for the next stage. It may be run on another machine."""

    def add(self, block: Block, outcome: Outcome) -> None:
        """Take in the outcome of the next block."""

    def preview(self) -> dict[str, Estimate]:
        """Return the running estimates, for whoever watches."""


@dataclass(frozen=True)
class Stage:
    """A part of a run, after which the figures are looked at."""

    samples: int
    """The size of the run at its end."""
    expected: int
    """The size at which the whole run is expected to end, for showing progress."""


def run_blocks(
    run: Run[Outcome], accumulator: Accumulator[Outcome], stages: Iterable[Stage], watcher: Watcher
) -> None:
    """Extend the run stage by stage. The schedule is lazy, and ends once its criterion is met."""
    for stage in stages:
        for block, outcome in run.extend(stage.samples, accumulator.integrand()):
            accumulator.add(block, outcome)
            watcher(run.samples / stage.expected, accumulator.preview)


def weight_corrected(means: Array, shares: Array) -> Array:
    """Return [row, batch] means with the noise of the paths' weights, which are row 0, taken out.

    The weights then act on each figure less its mean, and so cost nothing on a constant. That mean
    comes from the other batches, which keeps the correction unbiased.
    """
    centres = mean_of_others(means, shares)
    corrected: Array = means - centres / centres[0] * (means[0] - 1)
    return corrected
