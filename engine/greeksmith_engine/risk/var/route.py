"""VaR, expected shortfall and exceedance of a book over a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from greeksmith_engine.execution.blocks import Block
from greeksmith_engine.execution.runtime import Runtime
from greeksmith_engine.market.dates import Time
from greeksmith_engine.methods.results import Computation
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.methods.trades import Trade
from greeksmith_engine.models import AnyModel
from greeksmith_engine.models.base import Stepping
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.pricing.dispatch import value
from greeksmith_engine.pricing.positions import Book, Positions
from greeksmith_engine.risk import losses
from greeksmith_engine.risk.importance import fit
from greeksmith_engine.risk.importance.mixture import Mixture, Spherical
from greeksmith_engine.risk.losses import LossRequest, LossResult
from greeksmith_engine.risk.quantile_run import RiskRun
from greeksmith_engine.risk.statistics import BlockSums, RiskStatistics
from greeksmith_engine.risk.var.delta_gamma import DeltaGamma
from greeksmith_engine.risk.var.revaluation import LOWEST_SPOT, Revaluation
from greeksmith_engine.schema.choices import OneOf
from greeksmith_engine.schema.numbers import Numeric
from greeksmith_engine.schema.refusals import NotApplicable
from greeksmith_engine.schema.spec import Spec
from greeksmith_engine.streams.sampling import Draw

_MODELS = ("black_scholes", "multi_black_scholes")
_BLOCK_VALUES = 2**20
_DIGITS = 13  # of the book's gross value


class Returns(Spec):
    """The law of the assets' returns over the horizon."""

    type: str

    def freedom(self) -> float | None:
        """Return the degrees of freedom of t returns, or None for normal ones."""
        return None


class NormalReturns(Returns):
    """Multivariate normal returns."""

    type: Literal["normal"] = "normal"


class StudentReturns(Returns):
    """Multivariate t returns, scaled to the same variances."""

    synonyms: ClassVar = dict.fromkeys(["nu", "df", "dof"], "degrees_of_freedom")

    type: Literal["student_t"] = "student_t"
    degrees_of_freedom: Annotated[float, Field(gt=2, le=1e6), Numeric]
    """Above 2, so that the variance exists. Fewer give heavier tails."""

    def freedom(self) -> float:
        return self.degrees_of_freedom


class VarRequest(LossRequest):
    """The loss is the book's value now, less its value after the horizon's move in the spots."""

    positions: Positions
    """What is held."""
    model: AnyModel
    """`black_scholes` or `multi_black_scholes`. It values the book, and sizes the moves."""
    horizon: Time
    """In years, or as a date: ten trading days are about 0.04."""
    returns: Annotated[Returns, OneOf([NormalReturns, StudentReturns], by_name=True)] = Field(
        default_factory=NormalReturns
    )
    """The law of the moves; `normal` by default."""


class VarResult(LossResult):
    """The tail of the book's loss."""


@dataclass(frozen=True)
class _Loss:
    """The book's loss, as a function of [asset, scenario] moves in standard deviations."""

    spots: Array
    std_devs: Array
    today: float
    holdings: Sequence[tuple[Revaluation, slice, float]]

    def __call__(self, moves: Array) -> Array:
        spots = np.maximum(self.spots + self.std_devs * moves, LOWEST_SPOT * self.spots)
        loss = np.full(spots.shape[1], self.today)
        for revaluation, assets, quantity in self.holdings:
            step = max(int(_BLOCK_VALUES / revaluation.work), 1)
            for block in (slice(n, n + step) for n in range(0, len(loss), step)):
                loss[block] -= quantity * revaluation.value(spots[assets, block])
        if not np.isfinite(loss).all():
            raise OverflowError
        return loss


@dataclass(frozen=True)
class _Scenarios:
    loss: _Loss
    mixture: Mixture
    root: Array
    thresholds: Array
    decimals: int
    """Losses are rounded to these, so that one that equals a threshold reaches it."""

    def __call__(self, draw: Draw, block: Block) -> BlockSums:
        points, log_weights = self.mixture.draw(draw.normals)
        lost = self.loss(self.root @ self.mixture.axes @ points).round(self.decimals)
        weights, thresholds = (
            draw.weights * np.exp(log_weights),
            self.thresholds.round(self.decimals),
        )
        return losses.tally(lost, weights, thresholds, draw.batches)


def var(request: VarRequest, runtime: Runtime) -> VarResult:
    """Return the book's VaR, expected shortfall and exceedance probabilities over the horizon.

    Losses are in the currency of the spots, and each scenario is revalued in full. The delta-gamma
    approximation only guides the sampling (Glasserman, Heidelberger and Shahabuddin, 2000, 2002).
    """
    run, model = RiskRun(request, runtime, stratifies=True), request.model
    if model.type not in _MODELS:
        raise NotApplicable(
            "VaR moves the spots of a lognormal model.", alternatives=_MODELS, field="model.type"
        )
    run.check(len({(position.instrument, position.asset) for position in request.positions}))
    book, size = Book.of(request.positions, model, [], Stepping()), len(model.spot_prices())
    holdings = [holding for holding in book.holdings(request.positions) if request.horizon]
    revaluations = [Revaluation(trade.problem, request.horizon) for trade, _, _ in holdings]
    work = sum(revaluation.work for revaluation in revaluations) + size * (4 + size / 20) + 16
    pilot = run.importance * work * fit.pilot_points(2 * size + 32)
    run.check(work, pilot + sum(revaluation.preparation for revaluation in revaluations))
    root, today, gross, bias = model.correlation_root(), 0.0, 1e-200, list[str]()
    for (trade, assets, quantity), revaluation in zip(holdings, revaluations, strict=True):
        revaluation.prepare(run.seed, root)
        worth, exact = _today(trade, runtime)
        today += quantity * worth
        gross += abs(quantity) * (abs(worth) + model.spot_prices()[assets].max())
        bias += revaluation.bias or ["approximation"] * (not exact)
    loss = _Loss(
        model.spot_prices()[:, None],
        model.price_std_dev(request.horizon)[:, None],
        today,
        [
            (revaluation, assets, quantity)
            for revaluation, (_, assets, quantity) in zip(revaluations, holdings, strict=True)
        ],
    )
    law = Spherical(size, request.returns.freedom())
    root = root * (1 - 2 / law.freedom) ** 0.5 if law.freedom else root
    mixture = Mixture.plain(law)
    if run.importance or run.stratified:
        delta_gamma = DeltaGamma(
            loss, root, law, crossed=any(revaluation.spans_assets for revaluation in revaluations)
        )
        targets = (request.levels, request.thresholds)
        if run.importance:
            rays = delta_gamma.directions()
            mixture = fit.fit_proposal(
                delta_gamma, law, delta_gamma.axes, rays, targets, run.seed
            ).mixture
        else:
            mixture = Mixture.plain(law, delta_gamma.axes, delta_gamma.directions()[0])

    def report(statistics: RiskStatistics) -> None:
        losses.report(statistics, tuple(dict.fromkeys(bias)))

    integrand = _Scenarios(
        loss, mixture, root, np.array(request.thresholds), int(_DIGITS - np.log10(gross))
    )
    sampling = run.sampling(law.dimensions)
    statistics = run.complete(integrand, sampling, work, report, request.quantiles())
    run.warnings += [notice for trade in book.trades for notice in trade.problem.notices]
    run.warnings += losses.unreached(
        statistics, [bool(loss.std_devs.any())] * len(request.thresholds)
    )
    return VarResult(**losses.figures(statistics), **run.ending())


def _today(trade: Trade, runtime: Runtime) -> tuple[float, bool]:
    """Return a trade's value today, and whether that is exact."""
    alone = Trade(trade.problem, trade.figures)
    valued = value([alone], Computation(method=Method()), runtime.unwatched())
    return valued.estimates(valued.trade_outputs[0])["price"].value, not valued.run.paths
