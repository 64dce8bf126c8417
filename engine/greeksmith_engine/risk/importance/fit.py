"""Fitting a mixture to the places where large losses arise.

Candidates come from the route's own approximation, from a search along rays, and from refits to a
pilot's tail. Each loss gets an equal part of the paths, shared out to minimise its variance on the
pilot (He and Owen).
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
    """What a route knows of its loss."""

    def measure(self, points: Array) -> Array:
        """[state, point]: whatever `log_chances` needs."""

    def log_chances(self, states: Array, loss: float) -> Array:
        """Roughly, of reaching a loss from each point."""

    def quantile(self, states: Array, weights: Array, level: float) -> float: ...

    def within_reach(self, states: Array, loss: float) -> float:
        """The loss, or a lower one if too few of these points lead to it."""

    def suggestions(self, loss: float) -> Sequence[Component]: ...


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture
    losses: Array
    log_probabilities: Array
    """Roughly, of reaching each of them."""


def pilot_points(rays: int) -> int:
    """At most how many points `fit_proposal` measures."""
    return _ROUND_PATHS * _MOST_ROUNDS + (rays + _PAIRED_RAYS**2 // 2) * len(_HEAVY_RADII)


def thinned(values: Sequence[float], most: int = _MOST_TARGETS) -> list[float]:
    """A few that span them. What is aimed at two serves for those between."""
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
    """`directions` are [ray, coordinate], the likeliest first; `targets`, levels and thresholds."""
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
            guides += [(one, 1 / len(guided)) for one in guided]
            fits.append(pilot.fit(axes, defensive, [*wide, *guided], last, loss))
        components_by_loss = [[one for one, _ in shares] for shares, _ in fits]
        chosen = [pair for shares, _ in fits for pair in shares]
        mixture = _merged(law, axes, defensive, [(chosen, 0.85), (guides, 0.15)])
        if done >= _FEWEST_ROUNDS and losses == wanted:
            break
        groups = [(chosen, 0.5), (guides, 0.35), ([(one, 1.0) for one in wide], 0.15)]
        proposal = _merged(law, axes, defensive, groups)
    return Proposal(
        mixture, np.array(losses), np.array([log_probability for _, log_probability in fits])
    )


class _Rays:
    def __init__(self, guide: LossApproximation, law: Spherical, directions: Array) -> None:
        units = _units(directions)
        pairs = [a + b for a, b in itertools.combinations(units[:_PAIRED_RAYS], 2)]
        units = _units(np.array([*units, *pairs]))
        self._guide, self._law = guide, law
        self._radii = _RADII if law.freedom is None else _HEAVY_RADII
        self._points = units[:, None] * self._radii[:, None]
        self._states = guide.measure(self._points.reshape(-1, law.size).T)

    def modes(self, loss: float) -> Iterator[Component]:
        """The likeliest way to the loss along each ray, unless another is like it and likelier."""
        chances = self._guide.log_chances(self._states, loss).reshape(len(self._points), -1)
        # Only the distance counts, so heights are those of the law in one dimension.
        heights = chances + Spherical(1, self._law.freedom).log_density(self._radii**2)
        best, found = heights.max(1), list[Array]()
        for ray in np.argsort(-best, kind="stable"):
            if not best[ray] > best.max() - 7 or len(found) == _MOST_MODES:
                return
            centre = self._points[ray, heights[ray].argmax()]
            scale = self._law.scale_at(float(np.linalg.norm(centre)))
            if all(np.linalg.norm(centre - other) > 1.5 * scale for other in found):
                found.append(centre)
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
        normals = self._stream.normals(_ROUND_PATHS * len(self._rounds), _ROUND_PATHS)
        points, _ = proposal.draw(normals)
        self._proposals.append(proposal)
        self._rounds.append((points, self._guide.measure(points)))
        self._points, self.states = map(np.hstack, zip(*self._rounds, strict=True))
        ratios = np.array([one.log_ratio(self._points) for one in self._proposals])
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
        """The components for one loss, and the log of its probability.

        A refit hugs the pilot's tail, so half the paths stay with the guided components.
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
        keen = best([*start.components[1:], *_refitted(start, points, masses)])
        pairs = (zip(one.components[1:], one.shares[1:], strict=True) for one in (safe, keen))
        return list(itertools.chain(*pairs)), log_probability


def _merged(
    law: Spherical, axes: Array, defensive: Component, groups: Sequence[tuple[_Shares, float]]
) -> Mixture:
    """Each group with its own part of the paths. Components that are all but equal become one."""
    parts = [
        (one, part * share / sum(s for _, s in group))
        for group, part in groups
        for one, share in group
    ]
    components, shares = [defensive], [_DEFENSIVE_SHARE]
    for one, share in sorted(parts, key=lambda pair: -pair[1]):
        gaps = [
            (
                ((one.centre - other.centre) / one.scales) ** 2
                + 4 * np.log(one.scales / other.scales) ** 2
            ).sum()
            for other in components
        ]
        if min(gaps) < _ALIKE:
            shares[int(np.argmin(gaps))] += share
        else:
            components.append(one)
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
    """One step of expectation-maximisation, keeping only the changes that stand out of its
    noise."""
    logs = mixture.log_ratios(points)
    owned = mixture.shares[:, None] * np.exp(logs - log_mix(mixture.shares, logs)) * masses
    leverages = mixture.law.leverage(mixture.squared_radii(points))
    for old, mass, leverage in zip(mixture.components, owned, leverages, strict=True):
        count = mass.sum() ** 2 / max(mass @ mass, 1e-300)
        if mass.sum() < 0.01 or count < _ENOUGH_PATHS:
            continue
        pull = mass * leverage
        mean = points @ pull / pull.sum()
        spreads = np.sqrt((points - mean[:, None]) ** 2 @ pull / mass.sum()) + 1e-6
        moves = (mean - old.centre) / spreads
        trust = max(1 - len(moves) / (count * (moves @ moves) + 1e-300), 0.0)
        clear = np.abs(np.log(spreads / old.scales)) > 3 / (2 * count) ** 0.5
        scales = np.where(clear, spreads * np.where(spreads < old.scales, 1.4, 1.0), old.scales)
        yield Component(old.centre + trust * (mean - old.centre), scales)
