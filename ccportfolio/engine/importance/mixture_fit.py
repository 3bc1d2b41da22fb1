"""Fitting the mixture of shifted normals by EM, to the targets' ideal densities at the points of a pilot sample."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ccportfolio.engine.importance.targets import Target, log_sum
from ccportfolio.engine.sampling import FactorMap, Mixture

PLAIN_SHARE = 0.25  # at least; so no weight exceeds 4, and no variance is much above 4 times the plain one
PRUNING_ALLOWANCE = 1.25  # a factor on the variance


class Pilot(NamedTuple):
    """Weighted points, and each target's ideal density at them."""

    z: np.ndarray
    log_tilts: np.ndarray  # [point, aim], from the aim 0 of no tilt
    log_weight: np.ndarray
    importance: np.ndarray
    ideals: np.ndarray

    def log_terms(self, mixture: Mixture) -> np.ndarray:
        return mixture.log_terms(self.z) + self.log_tilts[:, np.minimum(mixture.aims, self.log_tilts.shape[1] - 1)]

    def log_second_moments(self, mixture: Mixture) -> np.ndarray:
        return log_sum(2 * self.ideals + self.log_weight - log_sum(self.log_terms(mixture)))


def only(mixture: Mixture, kept: np.ndarray | list[int]) -> Mixture:
    return Mixture(mixture.shares[kept], mixture.shifts[kept], mixture.aims[kept])


def together(first: Mixture, second: Mixture) -> Mixture:
    shares, aims = np.r_[first.shares, second.shares[1:]], np.r_[first.aims, second.aims[1:]]
    return Mixture(shares / shares.sum(), np.vstack([first.shifts, second.shifts[1:]]), aims)


def defensive(mixture: Mixture) -> Mixture:
    """Give the model's own distribution its due, and round the shares to whole strata of the first Sobol coordinate."""
    strata = max(128, 2 ** (4 * len(mixture.shares)).bit_length())
    spare = (1 - PLAIN_SHARE) * strata - (len(mixture.shares) - 1)
    shifted = (1 + np.floor(mixture.shares[1:] / mixture.shares.sum() * spare)) / strata
    return Mixture(np.r_[1 - shifted.sum(), shifted], mixture.shifts, mixture.aims)


def first_guess(targets: list[Target], factor_map: FactorMap, causes: int) -> Mixture:
    """Return a ladder up the loss's own direction, and a bad year for each segment and risky sector."""
    main = targets[0].surrogate
    radius = max(1.0, float(ndtri(targets[0].level or 0.5)) + 0.3)
    top = 9.5 if any(target.level is None for target in targets) else radius + 1
    losses = main.powers[0].T
    ladder = main.worst_points(factor_map, np.arange(1.25, top + 0.5, 1.25), losses[:1])
    parts = np.array([*losses[1:], *(losses[0] * (main.cluster == r) for r in main.causes(radius, causes))])
    alone = main.worst_points(factor_map, np.full(len(parts), radius), parts)
    shares = np.r_[0.1, np.full(len(ladder), 0.5 / len(ladder)), np.full(len(alone), 0.4 / len(alone))]
    return Mixture(shares, np.vstack([np.zeros(ladder.shape[1]), ladder, alone]), np.zeros(len(shares), int))


def improved(
    mixture: Mixture, pilot: Pilot, allowed: Callable[[np.ndarray], np.ndarray], freedom: int, steps: int
) -> Mixture:
    """Take EM steps. ``allowed`` projects the components' moves on the ``freedom`` dimensions that each has."""
    mass = pilot.importance @ np.exp(pilot.ideals + pilot.log_weight)
    counting = np.flatnonzero(mass > 1e-4 * mass.mean())
    pilot, mass = pilot._replace(z=pilot.z[counting], log_tilts=pilot.log_tilts[counting]), mass[counting]
    for _ in range(steps):
        terms = pilot.log_terms(mixture)
        belongs = np.exp(terms - terms.max(axis=1, keepdims=True))
        belongs *= (mass / belongs.sum(axis=1))[:, None]
        shares = np.maximum(belongs.sum(axis=0), 1e-12)
        # Where a component rests on few points, its old place counts too, or it would chase their noise.
        points = shares**2 / np.maximum((belongs**2).sum(axis=0), 1e-20)
        moves = allowed(belongs.T @ pilot.z / shares[:, None] - mixture.shifts)
        moves[0] = 0
        mixture = Mixture(shares, mixture.shifts + moves * (points / (points + 2 * freedom))[:, None], mixture.aims)
    return mixture


def _joined(mixture: Mixture, j: int, others: np.ndarray) -> tuple[Mixture, float]:
    """Give component j's share to the nearest of the others, which moves to their mean. Return their distance too."""
    shares, shifts = mixture.shares.copy(), mixture.shifts.copy()
    distance = np.linalg.norm(shifts[others] - shifts[j], axis=1) + 10 * (mixture.aims[others] != mixture.aims[j])
    into = others[distance.argmin()]
    shares[into] += shares[j]
    if into:
        shifts[into] += (shifts[j] - shifts[into]) * shares[j] / shares[into]
    return Mixture(shares, shifts, mixture.aims), float(distance.min())


def merged(mixture: Mixture) -> Mixture:
    """Join each component to a larger one close by, or to the nearest if it has next to no share."""
    kept = [0]
    for j in 1 + np.argsort(-mixture.shares[1:], kind="stable"):
        joined, distance = _joined(mixture, j, np.array(kept))
        if distance > 0.6 and mixture.shares[j] > 1e-5:
            kept.append(j)
        else:
            mixture = joined
    return only(mixture, kept)


def pruned(mixture: Mixture, pilot: Pilot) -> Mixture:
    """Join components to their neighbours, the smallest first, while no target's variance grows by much.

    Sobol points gain more in a few large strata than the mixture gains from many small components.
    """
    allowance = np.log(PRUNING_ALLOWANCE) / (4 if mixture.aims.any() else 1)  # they gain little where names are tilted
    allowed, kept = pilot.log_second_moments(defensive(mixture)) + allowance, np.ones(len(mixture.shares), bool)
    for j in 1 + np.argsort(mixture.shares[1:], kind="stable"):
        rest = kept & (np.arange(len(kept)) != j)
        joined = _joined(mixture, j, np.flatnonzero(rest))[0]
        if (pilot.log_second_moments(defensive(only(joined, rest))) <= allowed).all():
            mixture, kept = joined, rest
    return only(mixture, kept)
