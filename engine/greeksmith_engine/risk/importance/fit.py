"""Fitting a mixture to the places where large losses arise.

Candidates come from the route's own approximation, from a search along rays, and from refits to a
pilot's tail. Each loss gets an equal part of the paths, shared out to minimise its variance on the
pilot (He and Owen, 2014).
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from greeksmith_engine.numerics.cancellation import checkpoint
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.risk.importance.mixture import Component, Mixture, Spherical, log_mix
from greeksmith_engine.streams.source import Lane, Stream

_ROUND_PATHS, _FEWEST_ROUNDS, _MOST_ROUNDS = 1024, 3, 7
_MOST_TARGETS, _MOST_MODES, _PAIRED_RAYS = 6, 64, 12
_DEFENSIVE_SHARE = 0.1
_ENOUGH_PATHS = 10
_ALIKE = 0.15
_RADII = np.concatenate([np.arange(0.5, 7, 0.5), np.geomspace(7, 37, 9)])
_HEAVY_RADII = np.concatenate([np.arange(0.5, 5, 0.5), np.geomspace(5, 2000, 16)])

_Shares = list[tuple[Component, float]]


class LossApproximation(Protocol):
    """A cheap approximation of a loss as a function of the risk factors, to guide the fit."""

    def measure(self, points: Array) -> Array:
        """Return the [state, point] inputs of `log_chances` at [coordinate, point] factors."""

    def log_chances(self, states: Array, loss: float) -> Array:
        """Return the approximate [point] log probabilities of reaching a loss."""

    def quantile(self, states: Array, weights: Array, level: float) -> float:
        """Return the approximate loss quantile at `level`, from states and [point] weights."""

    def within_reach(self, states: Array, loss: float) -> float:
        """Return the loss, or a lower one if too few of these points lead to it."""

    def suggestions(self, loss: float) -> Sequence[Component]:
        """Return any mixture components known beforehand to lead to this loss."""


@dataclass(frozen=True)
class Proposal:
    """An importance sampling mixture, and the target losses that it was fitted to."""

    mixture: Mixture
    losses: Array
    log_probabilities: Array
    """The pilot's estimate of the log probability of reaching each loss."""


def pilot_points(rays: int) -> int:
    """Return the most points at which `fit_proposal` approximates the loss, given its rays."""
    return _ROUND_PATHS * _MOST_ROUNDS + (rays + _PAIRED_RAYS**2 // 2) * len(_HEAVY_RADII)


def thinned(values: Sequence[float], most: int = _MOST_TARGETS) -> list[float]:
    """Return at most `most` distinct values, sorted and evenly spaced in rank.

    A proposal fitted to two targets also serves those between them.
    """
    ordered = np.unique(values)
    places = np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)
    return [float(value) for value in ordered[places]]


def fit_proposal(
    guide: LossApproximation,
    law: Spherical,
    axes: Array,
    directions: Array,
    targets: tuple[Sequence[float], Sequence[float]],
    seed: int,
) -> Proposal:
    """Return a mixture that samples the factors where the target losses arise.

    `targets` holds the VaR levels and the loss thresholds. `directions` are [ray, coordinate], the
    likeliest first, and the columns of `axes` are the coordinates' directions. Each round draws a
    pilot from the last mixture and refits to its tail.
    """
    levels, thresholds = map(thinned, targets)
    rays, pilot = _Rays(guide, law, directions), _Pilot(guide, law, seed)
    defensive, *wide = (
        Component(np.zeros(law.size), np.full(law.size, 1 + stretch / law.size**0.5))
        for stretch in (0.3, 1.5, 4.0)
    )
    proposal = Mixture(law, axes, [defensive, *wide], np.ones(3))
    components_by_loss: list[list[Component]] = [[] for _ in levels + thresholds]
    for done in range(1, _MOST_ROUNDS + 1):
        checkpoint()
        pilot.extend(proposal)
        wanted = [guide.quantile(pilot.states, pilot.weights, p) for p in levels] + thresholds
        losses = [guide.within_reach(pilot.states, loss) for loss in wanted]
        fits, guides = [], list[tuple[Component, float]]()
        for goal, loss, last in zip(wanted, losses, components_by_loss, strict=True):
            guided = [*guide.suggestions(goal), *rays.modes(goal)]
            guides += [(component, 1 / len(guided)) for component in guided]
            fits.append(pilot.fit(axes, defensive, [*wide, *guided], last, loss))
        components_by_loss = [[component for component, _ in shares] for shares, _ in fits]
        chosen = [pair for shares, _ in fits for pair in shares]
        mixture = _merged(law, axes, defensive, [(chosen, 0.85), (guides, 0.15)])
        if done >= _FEWEST_ROUNDS and losses == wanted:
            break
        groups = [(chosen, 0.5), (guides, 0.35), ([(component, 1.0) for component in wide], 0.15)]
        proposal = _merged(law, axes, defensive, groups)
    return Proposal(
        mixture, np.array(losses), np.array([log_probability for _, log_probability in fits])
    )


class _Rays:
    """A grid of points along rays from the origin, searched for the modes of the tail."""

    def __init__(self, guide: LossApproximation, law: Spherical, directions: Array) -> None:
        units = _units(directions)
        pairs = [a + b for a, b in itertools.combinations(units[:_PAIRED_RAYS], 2)]
        units = _units(np.array([*units, *pairs]))
        self._guide, self._law = guide, law
        self._radii = _RADII if law.freedom is None else _HEAVY_RADII
        self._points = units[:, None] * self._radii[:, None]
        self._states = guide.measure(self._points.reshape(-1, law.size).T)

    def modes(self, loss: float) -> Iterator[Component]:
        """Yield a component at the likeliest point of each ray for reaching the loss.

        A point near a likelier one is left out.
        """
        chances = self._guide.log_chances(self._states, loss).reshape(len(self._points), -1)
        # Only the distance counts, so heights are those of the law in one dimension.
        heights = chances + Spherical(1, self._law.freedom).log_density(self._radii**2)
        best, centres = heights.max(1), list[Array]()
        for ray in np.argsort(-best, kind="stable"):
            if not best[ray] > best.max() - 7 or len(centres) == _MOST_MODES:
                return
            centre = self._points[ray, heights[ray].argmax()]
            scale = self._law.scale_at(float(np.linalg.norm(centre)))
            if all(np.linalg.norm(centre - other) > 1.5 * scale for other in centres):
                centres.append(centre)
                yield Component(centre, np.full(len(centre), scale))


def _units(vectors: Array) -> Array:
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
    kept = sizes[:, 0] > 1e-12 * sizes.max()
    return np.asarray(vectors[kept] / sizes[kept])


class _Pilot:
    """The points of all rounds, weighted against all their proposals together."""

    def __init__(self, guide: LossApproximation, law: Spherical, seed: int) -> None:
        self._guide, self._law = guide, law
        self._stream = Stream(seed, "sobol", law.dimensions, lane=Lane.PILOT)
        self._proposals: list[Mixture] = []
        self._rounds: list[tuple[Array, Array]] = []

    def extend(self, proposal: Mixture) -> None:
        """Draw one more round from a proposal, and reweight the points of all rounds."""
        normals = self._stream.normals(_ROUND_PATHS * len(self._rounds), _ROUND_PATHS)
        points, _ = proposal.draw(normals)
        self._proposals.append(proposal)
        self._rounds.append((points, self._guide.measure(points)))
        self._points, self.states = map(np.hstack, zip(*self._rounds, strict=True))
        ratios = np.array([mixture.log_ratio(self._points) for mixture in self._proposals])
        self._log_weights = -log_mix(np.full(len(ratios), float(_ROUND_PATHS)), ratios)
        self.weights = np.exp(self._log_weights)

    def fit(
        self,
        axes: Array,
        defensive: Component,
        guided: Sequence[Component],
        last: Sequence[Component],
        loss: float,
    ) -> tuple[_Shares, float]:
        """Return the components and shares for one loss, and the log of its probability.

        A refit can overfit the pilot's tail, so half the paths stay with the guided components.
        """
        log_chances = self._guide.log_chances(self.states, loss)
        log_masses = log_chances + self._log_weights
        log_probability = float(special.logsumexp(log_masses))
        near = log_masses > log_probability - 16
        if not near.any():
            return [], log_probability
        points, log_stakes = self._points[:, near], (log_masses + log_chances)[near]

        def best(components: Sequence[Component]) -> Mixture:
            even = Mixture(self._law, axes, [defensive, *components], np.ones(len(components) + 1))
            shares = _best_shares(even.log_ratios(points), log_stakes)
            kept = [0, *(1 + np.flatnonzero(shares[1:] > 0.01 * shares[1:].max())).tolist()]
            return Mixture(self._law, axes, [even.components[k] for k in kept], shares[kept])

        safe, masses = best(guided), np.exp(log_masses[near] - log_probability)
        start = best([*safe.components[1:], *last])
        refined = best([*start.components[1:], *_refitted(start, points, masses)])
        pairs = (
            zip(mixture.components[1:], mixture.shares[1:], strict=True)
            for mixture in (safe, refined)
        )
        return list(itertools.chain(*pairs)), log_probability


def _merged(
    law: Spherical, axes: Array, defensive: Component, groups: Sequence[tuple[_Shares, float]]
) -> Mixture:
    """Each group with its own part of the paths. Components that are all but equal become one."""
    parts = [
        (component, part * share / sum(s for _, s in group))
        for group, part in groups
        for component, share in group
    ]
    components, shares = [defensive], [_DEFENSIVE_SHARE]
    for component, share in sorted(parts, key=lambda pair: -pair[1]):
        gaps = [
            (
                ((component.centre - other.centre) / component.scales) ** 2
                + 4 * np.log(component.scales / other.scales) ** 2
            ).sum()
            for other in components
        ]
        if min(gaps) < _ALIKE:
            shares[int(np.argmin(gaps))] += share
        else:
            components.append(component)
            shares.append(share)
    return Mixture(law, axes, components, np.array(shares))


def _best_shares(log_ratios: Array, log_stakes: Array) -> Array:
    """Minimises Σ stake / (shares · ratios), which is convex. The first share is fixed."""
    top = log_ratios.max(0)
    ratios, stakes = np.exp(log_ratios - top), np.exp(log_stakes - top - (log_stakes - top).max())
    shares = np.full(len(ratios), (1 - _DEFENSIVE_SHARE) / (len(ratios) - 1))
    shares[0] = _DEFENSIVE_SHARE
    for _ in range(25):
        shares[1:] *= np.sqrt(ratios[1:] @ (stakes / (shares @ ratios + 1e-100) ** 2)) + 1e-100
        shares[1:] *= (1 - _DEFENSIVE_SHARE) / shares[1:].sum()
    return shares


def _refitted(mixture: Mixture, points: Array, masses: Array) -> Iterator[Component]:
    """Yield components after one step of expectation-maximisation.

    Only changes that are large beside their sampling noise are kept.
    """
    logs = mixture.log_ratios(points)
    responsibilities = (
        mixture.shares[:, None] * np.exp(logs - log_mix(mixture.shares, logs)) * masses
    )
    leverages = mixture.law.leverage(mixture.squared_radii(points))
    for old, mass, leverage in zip(mixture.components, responsibilities, leverages, strict=True):
        count = mass.sum() ** 2 / max(mass @ mass, 1e-300)
        if mass.sum() < 0.01 or count < _ENOUGH_PATHS:
            continue
        point_weights = mass * leverage
        mean = points @ point_weights / point_weights.sum()
        spreads = np.sqrt((points - mean[:, None]) ** 2 @ point_weights / mass.sum()) + 1e-6
        moves = (mean - old.centre) / spreads
        shrinkage = max(1 - len(moves) / (count * (moves @ moves) + 1e-300), 0.0)
        clear = np.abs(np.log(spreads / old.scales)) > 3 / (2 * count) ** 0.5
        scales = np.where(clear, spreads * np.where(spreads < old.scales, 1.4, 1.0), old.scales)
        yield Component(old.centre + shrinkage * (mean - old.centre), scales)
