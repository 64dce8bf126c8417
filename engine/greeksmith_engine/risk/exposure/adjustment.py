"""CVA on each path, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from greeksmith_engine.estimators.finite_difference import FiniteDifference, Moves, stencil
from greeksmith_engine.estimators.pathwise import Pathwise
from greeksmith_engine.estimators.sweeps import CoefficientJacobian
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.models.base import Model
from greeksmith_engine.models.parameters import NOW, Direction, as_inputs
from greeksmith_engine.numerics.adjoint import Var, fold, sweep
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.numerics.functions import positive
from greeksmith_engine.risk.exposure.default import Party, WrongWay
from greeksmith_engine.risk.exposure.netting import NettingSet
from greeksmith_engine.risk.exposure.position import pilot_size
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.streams.sampling import Draw
from greeksmith_engine.streams.source import Lane
from greeksmith_engine.valuation.greeks import RequestedOutput, figures_for
from greeksmith_engine.valuation.pilot import pilot_blocks

_PARTY_FIELDS = ("hazard_rate", "recovery")
# Bumps in units of a parameter's scale, by order, without and with jumps in a path's value.
_BUMPS = {False: {1: 0.01, 2: 0.1}, True: {1: 0.06, 2: 0.25}}


@dataclass
class Cva:
    """The CVA of a netting set on each path. Call `prepare` before `simulate`."""

    netting: NettingSet
    party: Party
    wrong_way: float
    _wrong_way_model: WrongWay | None = None

    def prepare(self, seed: int) -> None:
        """Fit the positions' regressions and, with wrong-way risk, the hazard rates."""
        self.netting.prepare(seed)
        if not self.wrong_way:
            return
        netting, problem, rows = self.netting, self.netting.problem, []
        for paths in pilot_blocks(
            problem.generator, problem.constants(), seed, self.pilot, Lane.FIRST_SUBSTREAM
        ):
            values, discounts = netting.along(paths, as_inputs(problem.values))
            rows.append(np.array([values.value, (discounts * positive(values)).value]))
        if not np.isfinite(table := np.concatenate(rows, axis=-1)).all():
            raise OverflowError
        self._wrong_way_model = WrongWay.fitted(self.party, self.wrong_way, netting.times, *table)

    @property
    def pilot(self) -> int:
        """Return the number of pilot paths that fit the wrong-way hazard; 0 without it."""
        return pilot_size(4 * len(self.netting.times), 2**15) if self.wrong_way else 0

    def simulate(self, normals: Array) -> tuple[Var, Var, Array]:
        """Return values and discount factors as [time, path], and each path's CVA."""
        problem = self.netting.problem
        paths = problem.generator.paths(problem.constants(), Var(normals))
        values, discounts = self.netting.along(paths, as_inputs(problem.values))
        claims = discounts * positive(values)
        if self._wrong_way_model is not None:
            return values, discounts, self._wrong_way_model.cost(values.value, claims.value)
        return values, discounts, self.party.cost(claims, self.netting.times).value

    def bumped(self, moves: dict[Direction, float]) -> "Cva | None":
        """Return a copy with bumped parameters, yet to be prepared, or None if it is not valid."""
        if not moves:
            return self
        direction, size = next(iter(moves.items()))
        if direction.field in _PARTY_FIELDS:
            party = self.party.bumped(direction, size)
            return replace(self, party=party) if party else None
        netting = self.netting.bumped(moves)
        return replace(self, netting=netting) if netting else None


def cva_figures(names: Sequence[str], model: Model, party: Party) -> list[RequestedOutput]:
    """Return the named Greeks of CVA: the party's, and the model's other than theta."""
    of_party = {
        key: RequestedOutput(key, (direction,)) for key, direction in party.directions().items()
    }
    figures: dict[str, RequestedOutput] = {}
    for place, name in enumerate(names):
        matches = [
            figure for figure in of_party.values() if name in ("all", figure.key, figure.family)
        ]
        if name == "all" or not matches:
            of_model = figures_for(
                [name], model, has_strike=False, first=place, others=list(of_party)
            )
            matches = [figure for figure in of_model if figure.by[0].field != NOW] + matches
        if not matches and name == "theta":
            raise NotApplicable(
                "CVA is summed over fixed times from today, so it has no theta.", field="greeks"
            )
        figures |= {figure.key: figure for figure in matches}
    return list(figures.values())


class Sensitivities:
    """The Greeks of CVA.

    They come from one adjoint sweep where every value has a formula and is smooth in the path.
    Otherwise they are differences on common random numbers, with everything refitted at each bump.
    """

    def __init__(self, cva: Cva, figures: Sequence[RequestedOutput], method: Method) -> None:
        self._cva, self._swept = cva, list[RequestedOutput]()
        self._stencils: dict[RequestedOutput, dict[Moves, float]] = {}
        self._bumped_cvas: dict[Moves, Cva | None] = {}
        self.estimators: dict[str, Pathwise | FiniteDifference] = {}
        named = method.estimators or {}
        for figure in figures:
            wanted = named.get(figure.key) or named.get(figure.family) or method.estimator or "auto"
            self._assign(figure, wanted)
        directions = [f.by[0] for f in self._swept if f.by[0].field not in _PARTY_FIELDS]
        self._slopes = CoefficientJacobian(
            cva.netting.problem, cva.netting.problem.values, directions
        )
        self.figures = [*self._swept, *self._stencils]
        self.cost = 1 + 3 * bool(self._swept) + len(self._used())

    def _used(self) -> list[Moves]:
        return list(
            dict.fromkeys(moves for weights in self._stencils.values() for moves in weights)
        )

    def _assign(self, figure: RequestedOutput, wanted: object) -> None:
        objection = self._objection(figure)
        if wanted in ("auto", Pathwise()) and objection is None:
            self._swept.append(figure)
            self.estimators[figure.key] = Pathwise()
            return
        bump = getattr(wanted, "bump", None)
        if wanted not in ("auto", FiniteDifference(bump=bump)):
            reason = objection if wanted == Pathwise() else "that estimator is for prices"
            cures = ["pathwise"] * (objection is None) + ["central finite_difference"]
            raise NotApplicable(f"CVA has no such {figure.key}: {reason}.", alternatives=cures)
        scales = {direction: self._scale(direction) for direction in figure.by}
        bump = bump or scales[figure.by[0]] * _BUMPS[self._cva.netting.jumps][figure.order]
        sizes = {
            direction: bump * (scale / scales[figure.by[0]]) for direction, scale in scales.items()
        }
        weights = stencil(
            figure.by, sizes, lambda move: bool(self._bumped_cva(tuple(move.items())))
        )
        if not weights or not all(map(self._bumped_cva, weights)):
            raise NotApplicable(
                f"CVA has no {figure.key} here: a bump of {bump:g} leaves the range on both sides.",
                alternatives=["a smaller bump"],
            )
        self._stencils[figure], self.estimators[figure.key] = weights, FiniteDifference(bump=bump)

    def _bumped_cva(self, moves: Moves) -> Cva | None:
        if moves not in self._bumped_cvas:
            self._bumped_cvas[moves] = self._cva.bumped(dict(moves))
        return self._bumped_cvas[moves]

    def _objection(self, figure: RequestedOutput) -> str | None:
        netting, generator = self._cva.netting, self._cva.netting.problem.generator
        if figure.order > 1:
            return "exposure has a kink at 0, and the second derivative of a path misses it"
        if self._cva.wrong_way:
            return "the hazard is fitted to the exposure, and a path's derivative misses the fit"
        if figure.by[0].field in _PARTY_FIELDS:
            return None
        if netting.jumps or "regression" in netting.bias:
            return "a value is regressed or jumps, and the derivative of a path misses that"
        return (
            "the jumps' number moves"
            if generator.needs_score(figure.by)
            else generator.pathwise_objection(figure.by)
        )

    def _scale(self, direction: Direction) -> float:
        if direction.field in _PARTY_FIELDS:
            return 0.01 * max(direction.size(self._cva.party.values()), 0.01)
        return self._cva.netting.problem.scale(direction)

    def prepare(self, seed: int) -> None:
        """Fit each bumped copy of the CVA that a finite difference uses."""
        self._bumped_cvas = {moves: self._bumped_cvas[moves] for moves in self._used()}
        for moves, bumped in self._bumped_cvas.items():
            if moves and bumped is not None:
                bumped.prepare(seed)

    def __call__(self, draw: Draw) -> Array:
        """Return the block's weighted sums as [figure, batch], in the order of `figures`."""
        sums = {
            moves: fold(bumped.simulate(draw.normals)[2] * draw.weights, draw.batches)
            for moves, bumped in self._bumped_cvas.items()
            if bumped is not None
        }
        rows = [
            sum(w * sums[moves] for moves, w in weights.items())
            for weights in self._stencils.values()
        ]
        return np.array([*self._sweep(draw), *rows]).reshape(-1, draw.batches)

    def _sweep(self, draw: Draw) -> list[Array]:
        """Return the [batch] sums of each pathwise Greek.

        A parameter reaches CVA through the paths' coefficients, and through the formulas.
        """
        if not self._swept:
            return []
        netting, party, slopes = self._cva.netting, self._cva.party, self._slopes
        fields = {figure.by[0].field for figure in self._swept}
        values = netting.problem.values | party.values()
        inputs = {
            name: Var(value[..., None], tracked=name in fields) for name, value in values.items()
        }
        shared = {n: Var(c.value, tracked=slopes.moves(n)) for n, c in slopes.coefficients.items()}
        paths = netting.problem.generator.paths(shared, Var(draw.normals))
        worth, discounts = netting.along(paths, inputs)
        cost = party.cost(discounts * positive(worth), netting.times, inputs)
        adjoints = sweep(cost, draw.weights, draw.batches)
        reached = {name: adjoints[value] for name, value in shared.items() if value in adjoints}
        through_paths, rows = iter(slopes.project(reached, draw.batches)), []
        for direction in (figure.by[0] for figure in self._swept):
            row = (
                np.zeros(draw.batches) if direction.field in _PARTY_FIELDS else next(through_paths)
            )
            direct = adjoints.get(inputs[direction.field])
            rows.append(row if direct is None else row + direction.along(direct))
        return rows
