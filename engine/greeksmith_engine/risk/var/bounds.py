"""Bounds on what the errors of revaluation do to the tail of the loss.

They are measured on fresh scenarios, for the book as a whole, so that errors that offset in the
book offset in the bound. The replicates of the inner paths give their sampling error. Scenarios in
the tail, valued on the inner paths themselves, give the error of the proxies' fit.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.risk.importance.mixture import Mixture
from greeksmith_engine.risk.losses import LossBounds
from greeksmith_engine.risk.var.book import BookLoss
from greeksmith_engine.risk.var.inner import REPLICATES
from greeksmith_engine.risk.var.proxy import CHECK_LANE
from greeksmith_engine.statistics.bias import BiasBound, whole_bias
from greeksmith_engine.streams.source import Stream

_SCENARIOS = 2**13
_VALUED = 48
_SAFETY = 1.25
_NEARBY = 0.25  # in the log odds of the tail


def loss_bounds(
    loss: BookLoss,
    mixture: Mixture,
    targets: tuple[Sequence[float], Sequence[float]],
    seed: int,
    confidence: float,
) -> LossBounds:
    """Return the bounds at each level and threshold in `targets`."""
    (levels, thresholds), count = targets, len(targets[0])
    margin = sum(abs(holding.quantity) * holding.revaluation.margin for holding in loss.holdings)
    bounds = [BiasBound()] * (2 * count + len(thresholds))
    if any(holding.revaluation.proxy for holding in loss.holdings):
        sample = _TailSample(loss, mixture, seed)
        tails = [1 - level for level in levels] + [sample.tail_at(x) for x in thresholds]
        figures = [(tail, False) for tail in tails] + [(tail, True) for tail in tails[:count]]
        bounds = sample.bounds(figures, confidence)
    bounds = [bound + BiasBound(margin=margin) for bound in bounds]
    near, beyond = bounds[: len(bounds) - count], bounds[len(bounds) - count :]
    return LossBounds(
        near[:count], beyond, np.array([whole_bias([bound], None)[1] for bound in near[count:]])
    )


class _TailSample:
    """Weighted scenarios from the run's own mixture, in order of falling loss."""

    def __init__(self, loss: BookLoss, mixture: Mixture, seed: int) -> None:
        law = loss.law
        count = int(np.clip(2**23 // law.dimensions, 2**9, _SCENARIOS))
        normals = Stream(seed, "sobol", law.dimensions, lane=CHECK_LANE).normals(0, count)
        points, log_weights = mixture.draw(normals[: law.factors.dimensions])
        moves = law.root @ mixture.axes @ points
        detail = law.detail(points, normals[law.factors.dimensions :])
        losses = loss(moves, detail)
        order = np.argsort(-losses, kind="stable")
        self._loss, self._losses = loss, losses[order]
        self._moves, self._detail = moves[:, order], detail[:, order]
        self._weights = special.softmax(log_weights[order]).clip(1e-300)
        self._tails = (np.cumsum(self._weights) - self._weights / 2).clip(1e-300, 1 - 1e-12)
        self._proxies = [(h, h.revaluation.proxy) for h in loss.holdings if h.revaluation.proxy]

    def tail_at(self, threshold: float) -> float:
        """Return the probability of reaching a loss, kept within what the sample can show."""
        return float(
            self._tails[np.clip((self._losses >= threshold).sum(), 4, len(self._tails) - 4)]
        )

    def bounds(self, figures: Sequence[tuple[float, bool]], confidence: float) -> list[BiasBound]:
        """Return a bound for each tail probability: on its shortfall if flagged, else its VaR."""
        factor = float(special.stdtrit(REPLICATES - 1, (1 + confidence) / 2))
        influences = np.array([self._influence(*figure) for figure in figures])
        noises = self._inner_errors(figures)
        chosen, densities = self._chosen(influences.mean(0))
        later, today = self._residuals(chosen)
        bounds = []
        for (tail, _), influence, noise in zip(figures, influences, noises, strict=True):
            shares = influence[chosen] / densities + 1e-300
            shares /= shares.sum()
            means = later @ shares
            gaps = later[0] - means[0]
            misfit, policy = means + today.mean(1)
            variance = noise**2 + shares**2 @ gaps**2 + today[0].var() / today.shape[1]
            # Errors of mean 0 still move a quantile, by their variance over twice the tail's scale.
            scatter = float(np.sqrt(shares @ gaps**2))
            scale = (self._influence(tail, True) - self._influence(tail, False)) @ self._losses
            spreading = scatter**2 / max(2 * scale, scatter / 2, 1e-300)
            margin = _SAFETY * factor * variance**0.5 + spreading + abs(policy)
            bounds.append(BiasBound.measured(np.array([misfit]), _SAFETY, float(margin)))
        return bounds

    def _influence(self, tail: float, beyond: bool) -> Array:
        """Return each scenario's share in a figure's change, when the losses change a little."""
        gaps = (special.logit(self._tails) - special.logit(tail)) / _NEARBY
        logs = -0.5 * (gaps.clip(0) * 4 if beyond else gaps) ** 2
        return np.asarray(special.softmax(logs + np.log(self._weights)))

    def _inner_errors(self, figures: Sequence[tuple[float, bool]]) -> Array:
        """Return the standard error that the inner paths leave in each figure."""
        deviations = np.hstack(
            [
                sum(
                    holding.quantity
                    * proxy.loss_deviations(block.select(slice(None), holding.assets))
                    for holding, proxy in self._proxies
                )
                for block in self._loss.blocks(self._moves, self._detail)
            ]
        )
        # Scaled to the size of the error in their mean, since a quantile is not linear in them.
        moved = self._losses + deviations / (REPLICATES - 1) ** 0.5
        changes = [self._figures(row, figures) for row in moved]
        changes = np.array(changes) - self._figures(self._losses, figures)
        return np.asarray(np.sqrt((changes**2).mean(0)))

    def _figures(self, losses: Array, figures: Sequence[tuple[float, bool]]) -> Array:
        """Return shortfalls, and VaRs averaged over nearby levels so that they move smoothly."""
        order = np.argsort(-losses)
        masses = np.append(0.0, np.cumsum(self._weights[order]))
        totals = np.append(0.0, np.cumsum((self._weights * losses)[order]))
        tails, beyond = np.array(figures).T
        reach = _NEARBY * np.minimum(tails, 1 - tails).clip(1e-9 * tails)
        low, high = np.where(beyond, 0.0, tails - reach), np.where(beyond, tails, tails + reach)
        inside = np.interp(high, masses, totals) - np.interp(low, masses, totals)
        return np.asarray(inside / (high - low))

    def _chosen(self, densities: Array) -> tuple[Array, Array]:
        """Return scenarios picked evenly by these densities, and each pick's density."""
        count = _VALUED * (1 + 3 * any(proxy.regressed for _, proxy in self._proxies))
        picks = np.searchsorted(np.cumsum(densities), (np.arange(count) + 0.5) / count)
        chosen, repeats = np.unique(picks, return_counts=True)
        return chosen, densities[chosen] / repeats

    def _residuals(self, chosen: Array) -> tuple[Array, Array]:
        """Return the book's `loss_residuals`."""
        scenarios = self._loss.law.scenarios(self._moves[:, chosen], self._detail[:, chosen])
        later, todays = np.zeros((2, len(chosen))), []
        for holding, proxy in self._proxies:
            in_tail, today = proxy.loss_residuals(scenarios.select(slice(None), holding.assets))
            later += holding.quantity * in_tail
            todays.append(holding.quantity * today)
        most = max(today.shape[1] for today in todays)
        return later, np.sum([np.tile(today, most // today.shape[1]) for today in todays], axis=0)
