"""A book's loss in each scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.paths.observations import Assets
from greeksmith_engine.risk.var.revaluation import Revaluation
from greeksmith_engine.risk.var.scenarios import ScenarioLaw, Scenarios

_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Holding:
    """A quantity of a contract on some of the assets, and the work of one scenario."""

    revaluation: Revaluation
    assets: Assets
    quantity: float
    work: float


class BookLoss:
    """The book's value today less its value at the horizon."""

    def __init__(self, law: ScenarioLaw, holdings: Sequence[Holding]) -> None:
        self.law, self.holdings = law, holdings
        self._today = sum(holding.quantity * holding.revaluation.today for holding in holdings)

    def __call__(self, moves: Array, detail: Array | None = None) -> Array:
        """Return the [scenario] losses, from the arguments of `ScenarioLaw.scenarios`."""
        loss = np.concatenate([self._in(block) for block in self.blocks(moves, detail)])
        if not np.isfinite(loss).all():
            raise OverflowError
        return loss

    def blocks(self, moves: Array, detail: Array | None) -> Iterator[Scenarios]:
        """Yield the scenarios in blocks of bounded memory."""
        for block in _slices(moves.shape[1], self.law.values_per_path):
            yield self.law.scenarios(moves[:, block], None if detail is None else detail[:, block])

    def _in(self, scenarios: Scenarios) -> Array:
        loss = np.full(len(scenarios), float(self._today))
        for holding in self.holdings:
            for block in _slices(len(loss), holding.work):
                values = holding.revaluation.later(scenarios.select(block, holding.assets))
                loss[block] -= holding.quantity * values
        return loss


def _slices(count: int, values_each: float) -> Iterator[slice]:
    step = max(int(_BLOCK_VALUES / values_each), 1)
    return (slice(first, first + step) for first in range(0, count, step))
