"""What the jump models share: exact steps that are lognormal given a second random number."""

import numpy as np

from greeksmith_engine.models.base import Model
from greeksmith_engine.models.conditional_law import LognormalGenerator
from greeksmith_engine.models.parameters import Inputs
from greeksmith_engine.numerics.functions import differences
from greeksmith_engine.paths.timeline import Timeline
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.streams.ordering import Driver


def refuse_continuous(model: Model, timeline: Timeline) -> None:
    """Raise `NotApplicable` if the timeline is monitored continuously."""
    if timeline.continuous:
        raise NotApplicable(
            f"Continuous monitoring needs a Brownian bridge, which {model.type} does not have.",
            alternatives=["monitoring on a schedule, such as 252"],
            field="model.type",
        )


class JumpGenerator(LognormalGenerator):
    """Exact steps with two drivers: the diffusion, and the jump count or the random clock."""

    allows_rotation = False

    def __init__(self, model: Model, timeline: Timeline, *, smooth_clock: bool) -> None:
        refuse_continuous(model, timeline)
        super().__init__(model, timeline)
        steps = np.diff(self.grid, prepend=0.0)
        self.drivers = [Driver(steps), Driver(steps, brownian=smooth_clock)]

    @property
    def work(self) -> float:
        return 2 * self.dimensions

    def coefficients(self, inputs: Inputs) -> Inputs:
        carry = differences(self.carry(inputs, np.append(0.0, self.grid)))[:, 0]
        return super().coefficients(inputs) | {"carry": carry}
