"""Fitting a mixture to the places where large losses arise.

Candidates come from the route's own approximation, from a search along rays, and from refits to a
pilot's tail. Their shares minimise the pilot's sum of relative variances (He and Owen).
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engine.execution.runtime import Runtime
from engine.numerics.compiler import Array
from engine.risk.mixture import Component, Mixture, Spherical, log_mix
from engine.streams.source import Lane, Stream

_ROUND_PATHS, _FEWEST_ROUNDS, _MOST_ROUNDS = 1024, 3, 7
_MOST_TARGETS, _MOST_MODES, _PAIRED_RAYS = 8, 48, 12
_DEFENSIVE_SHARE = 0.1
_ENOUGH_PATHS = 40
_RADII = np.concatenate([np.arange(0.5, 7, 0.5), np.geomspace(7, 37, 9)])
_HEAVY_RADII = np.concatenate([np.arange(0.5, 5, 0.5), np.geomspace(5, 2000, 16)])


class Guide(Protocol):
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
class Aim:
    mixture: Mixture
    losses: Array
    log_probabilities: Array
    """Roughly, of reaching each of them."""


def pilot_points(rays: int) -> int:
    """At most how many points `aim` measures."""
    return _ROUND_PATHS * _MOST_ROUNDS + (rays + _PAIRED_RAYS**2 // 2) * len(_HEAVY_RADII)


def thinned(values: Sequence[float], most: int = _MOST_TARGETS // 2) -> list[float]:
    """A few that span them. What is aimed at two serves for those between."""
    ordered = np.unique(values)
    places = np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)
    return [float(value) for value in ordered[places]]


def aim(
    guide: Guide,
    law: Spherical,
    axes: Array,
    directions: Array,
    targets: tuple[Sequence[float], Sequence[float]],
    seed: int,
    runtime: Runtime,
) -> Aim:
    """`directions` are [ray, coordinate], the likeliest first; `targets`, levels and thresholds."""
    levels, thresholds = map(thinned, targets)
    rays, pilot = _Rays(guide, law, directions), _Pilot(guide, law, seed)
    defensive, *wide = (
        Component(np.zeros(law.size), np.full(law.size, 1 + stretch / law.size**0.5))
        for stretch in (0.3, 1.5, 4.0)
    )
    proposal = Mixture(law, axes, [defensive, *wide], np.ones(3))
    for done in range(1, _MOST_ROUNDS + 1):
        runtime.watcher(0.0, dict)
        pilot.extend(proposal)
        wanted = [guide.quantile(pilot.states, pilot.weights, p) for p in levels] + thresholds
        losses = [guide.within_reach(pilot.states, loss) for loss in wanted]
        guided = [*wide, *(one for x in wanted for one in (*guide.suggestions(x), *rays.modes(x)))]
        chances = np.array([guide.log_chances(pilot.states, loss) for loss in losses])
        mixture, log_probabilities = pilot.fit(axes, defensive, guided, proposal, chances)
        if done >= _FEWEST_ROUNDS and losses == wanted:
            break
        exploring = np.append(mixture.shares, np.full(len(guided), 1 / len(guided)))
        proposal = Mixture(law, axes, [*mixture.components, *guided], exploring)
    return Aim(mixture, np.array(losses), log_probabilities)


class _Rays:
    def __init__(self, guide: Guide, law: Spherical, directions: Array) -> None:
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

    def __init__(self, guide: Guide, law: Spherical, seed: int) -> None:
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
        last: Mixture,
        log_chances: Array,
    ) -> tuple[Mixture, Array]:
        """A refit hugs the pilot's tail, so half the paths stay with the guided components."""
        log_probabilities = log_mix(np.ones(len(self.weights)), (log_chances + self._log_weights).T)
        given = log_chances - log_probabilities[:, None]
        given = given[np.isfinite(log_probabilities)]
        near = (given + self._log_weights).max(0, initial=-np.inf) > -16
        if not near.any():
            return Mixture(self._law, axes, [defensive], np.ones(1)), log_probabilities
        points, log_weights, given = self._points[:, near], self._log_weights[near], given[:, near]
        log_stakes = log_weights + log_mix(np.ones(len(given)), 2 * given)
        masses = np.exp(log_weights + given)

        def shares(components: Sequence[Component]) -> Array:
            whole = Mixture(self._law, axes, [defensive, *components], np.ones(len(components) + 1))
            return _best_shares(whole.log_ratios(points), log_stakes)

        first = shares(guided)
        safe = _pruned(self._law, axes, [defensive, *guided], first)
        refits = [*_refitted(safe, points, masses.sum(0)), *_refitted(last, points, masses.sum(0))]
        mixed = shares([*guided, *refits])
        mixed[: len(first)] += first
        return _pruned(self._law, axes, [defensive, *guided, *refits], mixed), log_probabilities


def _pruned(law: Spherical, axes: Array, components: Sequence[Component], shares: Array) -> Mixture:
    kept = np.flatnonzero(shares > 0.02 * shares[1:].max())
    kept = np.union1d(kept, [0])
    return Mixture(law, axes, [components[k] for k in kept.tolist()], shares[kept])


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
        if mass.sum() < 0.01 or count < _ENOUGH_PATHS / 4:
            continue
        pull = mass * leverage
        mean = points @ pull / pull.sum()
        spreads = np.sqrt((points - mean[:, None]) ** 2 @ pull / mass.sum()) + 1e-6
        moves = (mean - old.centre) / spreads
        trust = max(1 - len(moves) / (count * (moves @ moves) + 1e-300), 0.0)
        clear = np.abs(np.log(spreads / old.scales)) > 3 / (2 * count) ** 0.5
        scales = np.where(clear, spreads * np.where(spreads < old.scales, 1.4, 1.0), old.scales)
        yield Component(old.centre + trust * (mean - old.centre), scales)
