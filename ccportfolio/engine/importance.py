"""Choosing the sampling law: a mixture of the plain law and shifted copies, fitted by EM to the targets' ideal laws.

The fit does not depend on the run's seed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ccportfolio.engine.common import Mixture
from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.surrogate import Surrogate
from ccportfolio.engine.targets import Target, log_ideals, log_sum, targets_of
from ccportfolio.model import Portfolio

PLAIN_SHARE = 0.25  # at least; so no weight exceeds 4, and no variance is much above 4 times the plain one
PILOT_POINTS = 2048
ROUNDS = 3
FREE_CAUSES = 24  # sectors whose shifts may move in any direction
MOST_CAUSES = 512  # sectors that may have a shift at all
PRUNING_ALLOWANCE = 1.25  # factors on the variance
STRESS_ALLOWANCE = 3.0


class _Law(NamedTuple):
    shares: np.ndarray
    shifts: np.ndarray  # the first is zero

    def log_terms(self, z: np.ndarray) -> np.ndarray:
        """Return log(share_j N(z; shift_j, I) / N(z; 0, I)) by point and component."""
        return np.asarray(z @ self.shifts.T + np.log(self.shares) - (self.shifts**2).sum(axis=1) / 2)

    def only(self, kept: np.ndarray | list[int]) -> "_Law":
        return _Law(self.shares[kept], self.shifts[kept])

    def joined(self, j: int, into: int) -> "_Law":
        """Give component j's share to another, which moves to their mean unless it is the plain law."""
        shares, shifts = self.shares.copy(), self.shifts.copy()
        shares[into] += shares[j]
        if into:
            shifts[into] += (shifts[j] - shifts[into]) * shares[j] / shares[into]
        return _Law(shares, shifts)

    def guarded(self) -> "_Law":
        """Give the plain law its due, and round the shares to whole strata of the first Sobol coordinate."""
        strata = max(128, 2 ** (4 * len(self.shares)).bit_length())
        spare = (1 - PLAIN_SHARE) * strata - (len(self.shares) - 1)
        shifted = (1 + np.floor(self.shares[1:] / self.shares.sum() * spare)) / strata
        return _Law(np.r_[1 - shifted.sum(), shifted], self.shifts)


class _Pilot(NamedTuple):
    """Weighted points, and each target's ideal density at them."""

    z: np.ndarray
    log_weight: np.ndarray
    importance: np.ndarray
    ideals: np.ndarray

    @classmethod
    def draw(cls, targets: list[Target], law: _Law, generator: np.random.Generator) -> "_Pilot":
        """Draw from the law, with some points for every component however small."""
        count, size = law.shifts.shape
        points = max(PILOT_POINTS, 16 * count)
        drawn = _Law((law.shares + 0.5 / count) / (law.shares.sum() + 0.5), law.shifts)
        component = np.searchsorted(np.cumsum(drawn.shares), (np.arange(points) + 0.5) / points)
        z = law.shifts[component] + (generator.standard_normal((points // 2, 1, size)) * [[1], [-1]]).reshape(-1, size)
        log_weight = -log_sum(drawn.log_terms(z)) - np.log(points)
        return cls(z, log_weight, *log_ideals(targets, z, log_weight))

    def log_second_moments(self, law: _Law) -> np.ndarray:
        return log_sum(2 * self.ideals + self.log_weight - log_sum(law.log_terms(self.z)))


def _first_guess(targets: list[Target], causes: int) -> _Law:
    """Return a ladder up the loss's own direction, and a bad year for each segment, large name and risky sector."""
    main = targets[0].surrogate
    radius = max(1.0, float(ndtri(targets[0].level or 0.5)) + 0.3)
    top = 9.5 if any(target.level is None for target in targets) else radius + 1
    losses = main.powers[0].T
    ladder = main.worst_points(np.arange(1.25, top + 0.5, 1.25), losses[:1])
    sectors, radii = main.causes(radius, causes)
    parts = np.array([*losses[1:], *(losses[0] * (main.sector == r) for r in sectors)])
    alone = main.worst_points(np.r_[np.full(len(losses) - 1, radius), radii], parts)
    shares = np.r_[0.1, np.full(len(ladder), 0.5 / len(ladder)), np.full(len(alone), 0.4 / len(alone))]
    return _Law(shares, np.vstack([np.zeros(ladder.shape[1]), ladder, alone]))


def _improve(law: _Law, pilot: _Pilot, allowed: Callable[[np.ndarray], np.ndarray], freedom: int, steps: int) -> _Law:
    """Take EM steps. ``allowed`` projects the components' moves on the ``freedom`` dimensions that each has."""
    mass = pilot.importance @ np.exp(pilot.ideals + pilot.log_weight)
    for _ in range(steps):
        terms = law.log_terms(pilot.z)
        belongs = np.exp(terms - terms.max(axis=1, keepdims=True))
        belongs *= (mass / belongs.sum(axis=1))[:, None]
        shares = np.maximum(belongs.sum(axis=0), 1e-12)
        # Where a component rests on few points, its old place counts too, or it would chase their noise.
        points = shares**2 / np.maximum((belongs**2).sum(axis=0), 1e-20)
        moves = allowed(belongs.T @ pilot.z / shares[:, None] - law.shifts) * (points / (points + 2 * freedom))[:, None]
        moves[0] = 0
        law = _Law(shares, law.shifts + moves)
    return law


def _merge(law: _Law) -> _Law:
    """Join each component to a larger one close by, or to the nearest if it has next to no share."""
    kept = [0]
    for j in 1 + np.argsort(-law.shares[1:], kind="stable"):
        distance = np.linalg.norm(law.shifts[kept] - law.shifts[j], axis=1)
        if distance.min() > 0.6 and law.shares[j] > 1e-5:
            kept.append(j)
        else:
            law = law.joined(j, kept[distance.argmin()])
    return law.only(kept)


def _prune(law: _Law, pilot: _Pilot) -> _Law:
    """Join components to their neighbours, the smallest first, while no target's variance grows by much.

    Sobol points gain more in a few large strata than the mixture gains from many small components.
    """
    allowed, kept = pilot.log_second_moments(law.guarded()) + np.log(PRUNING_ALLOWANCE), np.ones(len(law.shares), bool)
    for j in 1 + np.argsort(law.shares[1:], kind="stable"):
        rest = kept & (np.arange(len(kept)) != j)
        joined = law.joined(j, np.flatnonzero(rest)[np.linalg.norm(law.shifts[rest] - law.shifts[j], axis=1).argmin()])
        if (pilot.log_second_moments(joined.only(rest).guarded()) <= allowed).all():
            law, kept = joined, rest
    return law.only(kept)


def _fit_few_causes(targets: list[Target], generator: np.random.Generator) -> tuple[_Law, _Pilot]:
    law = _first_guess(targets, FREE_CAUSES)
    # Shifts stay in the span of the first guesses: in hundreds of dimensions the rest would be noise.
    _, lengths, axes = np.linalg.svd(law.shifts, full_matrices=False)
    span = axes[lengths > 0.05]
    for _ in range(ROUNDS):
        pilot = _Pilot.draw(targets, law, generator)
        law = _merge(_improve(law, pilot, lambda moves: moves @ span.T @ span, len(span), steps=8))
    return _prune(law, pilot), pilot


def _fit_many_causes(targets: list[Target], generator: np.random.Generator) -> tuple[_Law, _Pilot]:
    """Keep a shift for every sector. With few points to each, it may only move along its own ray."""
    law = _first_guess(targets, MOST_CAUSES)
    rays = law.shifts / np.maximum(np.linalg.norm(law.shifts, axis=1, keepdims=True), 1e-100)
    for _ in range(ROUNDS - 1):
        pilot = _Pilot.draw(targets, law, generator)
        law = _improve(law, pilot, lambda moves: rays * (moves * rays).sum(axis=1, keepdims=True), 1, steps=3)
        law = _Law(0.6 * law.shares + 0.4 / len(law.shares), law.shifts)  # shares from so few points are rough
    return law, _Pilot.draw(targets, law, generator)


def _misses_causes(targets: list[Target], law: _Law, generator: np.random.Generator) -> bool:
    """Say whether much of the law's variance would arise in bad years of sectors that have no shift in it."""
    wide = _first_guess(targets, MOST_CAUSES)
    both = _Law(np.r_[law.shares, wide.shares[1:]] / 2, np.vstack([law.shifts, wide.shifts[1:]]))
    pilot = _Pilot.draw(targets, both, generator)
    return bool((pilot.log_second_moments(law.guarded()) > pilot.log_second_moments(both.guarded())).any())


def _axes(surrogate: Surrogate, z: np.ndarray) -> np.ndarray:
    """Return the principal axes of the loss's gradient over the sampled points."""
    directions = surrogate.directions(z, surrogate.powers[0, :, :1].T)
    size = z.shape[1]
    # The ramp breaks ties and the signs are fixed, so that the axes are unique.
    _, vectors = np.linalg.eigh(directions.T @ directions / len(z) + np.diag(np.linspace(0, 1e-6, size)))
    axes = vectors.T[::-1]
    return np.asarray(axes * np.sign(axes[np.arange(size), np.abs(axes).argmax(axis=1)])[:, None])


def fit_mixture(portfolio: Portfolio, dependence: Dependence, preferred: Mixture | None = None) -> Mixture:
    """Fit the sampling law. A stress keeps the ``preferred`` one of its base case, unless that serves it badly."""
    size, targets = dependence.normals, targets_of(portfolio, dependence)
    if not targets:
        return preferred or Mixture(np.ones(1), np.zeros((1, size)), np.eye(size))
    generator = np.random.default_rng(0)
    law, pilot = _fit_few_causes(targets, generator)
    if np.count_nonzero(dependence.sizes) > FREE_CAUSES and _misses_causes(targets, law, generator):
        many, wide = _fit_many_causes(targets, generator)
        gain = wide.log_second_moments(law.guarded()) - wide.log_second_moments(many.guarded())
        if wide.importance @ gain > np.log(2):  # enough to pay for its dearer weights
            law, pilot = many, wide
    law = law.guarded()
    if preferred is not None:
        worse = pilot.log_second_moments(_Law(preferred.shares, preferred.shifts)) - pilot.log_second_moments(law)
        if (worse < np.log(STRESS_ALLOWANCE)).all():
            return preferred
    return Mixture(law.shares, law.shifts, _axes(targets[0].surrogate, pilot.z[:: len(pilot.z) // 256]))
