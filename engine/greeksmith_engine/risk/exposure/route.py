"""Exposure profiles, CVA and DVA."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from greeksmith_engine.execution.blocks import Block
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.market.dates import SAME_TIME, Time
from greeksmith_engine.methods.results import Computation
from greeksmith_engine.models import AnyModel
from greeksmith_engine.models.protocols import stepping_of
from greeksmith_engine.numerics.adjoint import fold
from greeksmith_engine.numerics.functions import positive
from greeksmith_engine.pricing.positions import Positions
from greeksmith_engine.risk import losses
from greeksmith_engine.risk.exposure.adjustment import Cva, Sensitivities, cva_figures
from greeksmith_engine.risk.exposure.default import Party
from greeksmith_engine.risk.exposure.netting import NettingSet
from greeksmith_engine.risk.method import RiskAnswer
from greeksmith_engine.risk.quantile_run import RiskRun
from greeksmith_engine.risk.statistics import BlockSums, RiskStatistics
from greeksmith_engine.schema.doubts import LOW_PROBABILITY
from greeksmith_engine.schema.numbers import Level, Number
from greeksmith_engine.schema.spec import Notice, Result, reject
from greeksmith_engine.statistics.estimate import Estimate
from greeksmith_engine.streams.ordering import Ordering
from greeksmith_engine.streams.sampling import Draw
from greeksmith_engine.valuation.greeks import GreekName

MOST_TIMES = 500
_PLANNING = 2e4  # the work of trying one formula at one time
_MEANS = ("epe", "ene", "discounted_epe", "discounted_ene")


class ExposureRequest(Computation):
    """Positions that are netted if either party defaults. V(t) is the value of what they pay
    after t."""

    positions: Positions
    """The netting set."""
    model: AnyModel
    """It moves the market and values the positions."""
    times: tuple[Time, ...] = Field(min_length=1, max_length=MOST_TIMES)
    """Increasing, in years or as dates. CVA sums over the periods that end at them."""
    level: Annotated[Level, LOW_PROBABILITY] = 0.975
    """The probability at which PFE is taken."""
    counterparty: Party
    """Its default gives CVA."""
    own: Party | None = None
    """Your own default gives DVA."""
    wrong_way: Number = 0.0
    """b in the counterparty's hazard rate exp(a + b V), per unit of money."""
    greeks: tuple[GreekName, ...] = Field((), max_length=1000)
    """Of CVA: the model's Greeks but theta, `d_hazard_rate`, `d_recovery`, or `all`."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if any(later <= earlier + SAME_TIME for earlier, later in pairwise(self.times)):
            reject("times", "must increase")
        return self


class ExposurePoint(Result):
    """The exposure at one time."""

    time: float
    """In years."""
    epe: Estimate
    """The mean of V where it is positive, else 0."""
    ene: Estimate
    """The mean of -V where that is positive, else 0."""
    discounted_epe: Estimate
    """The same as `epe`, with each path's own discount factor."""
    discounted_ene: Estimate
    """The same as `ene`, with each path's own discount factor."""
    pfe: Estimate
    """The quantile of V at the request's level, or 0 if that is more."""


class ExposureResult(RiskAnswer):
    """The profile, and what defaults are worth."""

    profile: list[ExposurePoint]
    """One entry for each time."""
    cva: Estimate
    """The expected loss from the counterparty's default."""
    dva: Estimate
    """The expected gain from your own; 0 without `own`."""
    bilateral: Estimate
    """CVA less DVA."""
    greeks: dict[str, Estimate]
    """The derivatives of CVA, by name."""


@dataclass(frozen=True)
class _Profile:
    cva: Cva
    own: Party | None
    sensitivities: Sensitivities

    def __call__(self, draw: Draw, block: Block) -> BlockSums:
        values, discounts, cva = self.cva.simulate(draw.normals)
        owed, owing = positive(values), positive(-values)
        debts, times = discounts * owing, self.cva.netting.times
        dva = 0 * cva if self.own is None else self.own.cost(debts, times).value
        rows = [cva, dva, *(part.value for part in (owed, owing, discounts * owed, debts))]
        sums = fold(np.vstack(rows) * draw.weights, draw.batches)
        return BlockSums(np.vstack([sums, self.sensitivities(draw)]), owed.value, draw.weights)

    def report(self, statistics: RiskStatistics) -> None:
        netting, rows = self.cva.netting, iter(statistics.means)
        cva, dva, bias = next(rows), next(rows), netting.bias
        statistics.report({"cva": cva, "dva": dva, "bilateral": cva - dva}, bias)
        keys = [f"profile[{n}].{name}" for name in _MEANS for n in range(len(netting.times))]
        statistics.report({key: next(rows) for key in keys}, bias)
        for n, quantile in enumerate(statistics.quantiles):
            statistics.report_quantile(f"profile[{n}].pfe", quantile, bias)
        for figure, row in zip(self.sensitivities.figures, rows, strict=True):
            estimator = self.sensitivities.estimators[figure.key]
            statistics.report({figure.key: row}, (*estimator.bias, *bias), estimator.type)
        self._set_scales(statistics)

    def _set_scales(self, statistics: RiskStatistics) -> None:
        estimates, problem = statistics.figures, self.cva.netting.problem
        peak = max(estimates[key].value for key in estimates if key.endswith((".epe", ".ene")))
        statistics.scales |= {key: peak for key in estimates if key.startswith("profile")}
        statistics.scales |= dict.fromkeys(
            ("cva", "dva", "bilateral"), estimates["cva"].value + estimates["dva"].value
        )
        spot = float(np.abs(problem.model.spot_prices()).mean()) or 1.0
        for figure in self.sensitivities.figures:
            by_spot = sum(map(problem.is_spot, figure.by))
            statistics.scales[figure.key] = estimates["cva"].value / spot**by_spot


def exposure(request: ExposureRequest, runtime: Runtime) -> ExposureResult:
    """Return the exposure profile, CVA, DVA and the Greeks of CVA, in the spot's currency.

    CVA = (1 - R) Σ E[D(tᵢ) max(V(tᵢ), 0) qᵢ], for the recovery R, the discount factor D and the
    probability qᵢ of default in the period that ends at tᵢ (Pykhtin and Zhu, 2007).
    """
    run = RiskRun(request, runtime, ("scheme", "steps", "estimator", "estimators"))
    model, method, times = request.model, request.method, np.array(request.times)
    figures = cva_figures(request.greeks, model, request.counterparty)
    stepping = method.model_copy(update={"estimate_bias": False}).stepping(model)
    runtime.limits.check_whole(
        _PLANNING * len(times) * len(request.positions) * (1 + len(figures)), "planning"
    )
    netting = NettingSet(request.positions, model, times, stepping)
    cva = Cva(netting, request.counterparty, request.wrong_way)
    sensitivities = Sensitivities(cva, figures, method)
    work, preparation = (
        netting.work * sensitivities.cost,
        netting.preparation + netting.work * cva.pilot,
    )
    generator = netting.problem.generator
    values_per_path = generator.dimensions + len(times) * len(netting.positions) // 4
    run.check(
        work, preparation * sensitivities.cost, 5 * len(times) + len(figures), values_per_path
    )
    cva.prepare(run.seed)
    sensitivities.prepare(run.seed)
    ordering = Ordering(
        generator.drivers,
        principal=run.sobol or run.importance or run.stratified,
    )
    profile = _Profile(cva, request.own, sensitivities)
    estimates = run.complete(
        profile,
        run.sampling(ordering, widened=run.importance),
        work,
        profile.report,
        [(n, request.level) for n in range(len(times))],
        controlled=True,
    ).figures
    run.warnings += _notices(netting, estimates)
    return ExposureResult(
        profile=[
            ExposurePoint(
                time=time, **{name: estimates[f"profile[{n}].{name}"] for name in (*_MEANS, "pfe")}
            )
            for n, time in enumerate(request.times)
        ],
        **{key: estimates[key] for key in ("cva", "dva", "bilateral")},
        greeks={figure.key: estimates[figure.key] for figure in figures},
        **run.ending(
            scheme=stepping_of(generator).scheme,
            steps=stepping.steps,
            estimators=sensitivities.estimators or None,
        ),
    )


def _notices(netting: NettingSet, estimates: dict[str, Estimate]) -> list[Notice]:
    random = not netting.problem.is_deterministic
    zeros = [
        key
        for n, time in enumerate(netting.times.tolist())
        for name, sign in (("epe", 1), ("ene", -1))
        if not estimates[key := f"profile[{n}].{name}"].value
        and random
        and time
        and netting.may_be(sign, time)
    ]
    notices = [notice for position in netting.positions for notice in position.problem.notices]
    return notices + losses.no_hits(zeros)
