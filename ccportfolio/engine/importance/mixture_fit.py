"""Fitting the mixture to the targets' ideal densities at the points of a pilot sample, and bounding its weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.sampling import Mixture
from ccportfolio.model.floors import TINY

# The defensive shares. Each bounds a scenario's weight, however wrong the fit is.
PLAIN_SHARE = 1 / 4  # has no shift and no tilt, so no weight exceeds 4
UNTILTED_SHARE = 1 / 16  # of each shift's scenarios, so a tilt raises no weight more than 16 times

LEAST_STRATA = 128  # of the Sobol coordinate that picks the component
STRATA_A_COMPONENT = 4  # at least, so that rounding leaves the shares much as they were
LEAST_TILT_SHARE = 0.02  # of a shift's scenarios; a tilt with less is not worth a stratum there

STARTING_UNTILTED_SHARE = 1 / 4  # of each shift's, before the EM steps
NEGLIGIBLE_MASS = 1e-4  # of the mean point's: such points are left out of the EM steps, for speed
DORMANT_SHARE = 1e-12  # EM keeps this much in every component, so that it can grow again
NEGLIGIBLE_SHARE = 1e-5
SAME_PLACE = 0.6  # unit normals this close together sample much the same points

# A part of a tail is *neglected* where its scenarios would weigh this many times as much as is usual in that tail. A
# run then seldom draws one, and its stated error does not show what it missed.
HEAVY_WEIGHT = 100.0
MOST_NEGLECTED = 1e-3  # of a tail's probability: well under its error, and a point or two of a pilot

# What dropping components may cost any target, in all:
PRUNING_VARIANCE = 1.25  # a factor on its variance, which Sobol points in fewer and larger strata win back
PRUNING_VARIANCE_TILTED = 1.06  # they win little where single names make the noise

Projection = Callable[[np.ndarray], np.ndarray]  # of moves [shift, axis], on the directions that each shift may take


class Quality(NamedTuple):
    """How well a mixture of density q serves each target of ideal density g. Both are [target]."""

    second_moment: np.ndarray  # E_g[g / q], to which the estimate's second moment is in proportion; 1 at best
    neglected: np.ndarray  # the share of the tail's probability at which g / q is over HEAVY_WEIGHT times the usual


@dataclass(frozen=True, eq=False, kw_only=True)
class Pilot:
    """Weighted points, and what each target wants of them. Densities are over the model's."""

    z: np.ndarray  # [point, axis]
    tilt_densities: np.ndarray  # [point, tilt]: Λ of the large names' draws there; 1 for tilt 0, which is none
    weight: np.ndarray  # [point]: Σ weight f estimates E[f]
    importance: np.ndarray  # [target], with a sum of 1
    ideal: np.ndarray  # [target, point]: g
    probability: np.ndarray  # [target, point]: each point's share of the tail

    @cached_property
    def _ideal_mass(self) -> np.ndarray:
        return np.asarray(self.ideal * self.weight)

    @property
    def pooled_mass(self) -> np.ndarray:
        """[point]: its probability under the mean of the ideal densities, by importance."""
        return np.asarray(self.importance @ self._ideal_mass)

    def shortfall(self, mixture: Mixture) -> np.ndarray:
        """Return g / q, as [target, point]."""
        return np.asarray(self.ideal / mixture.density(self.z, self.tilt_densities))

    def quality(self, mixture: Mixture) -> Quality:
        shortfall = self.shortfall(mixture)
        second_moment = (self._ideal_mass * shortfall).sum(axis=1)
        # The harmonic mean over the tail: unlike the mean, a neglected part does not raise it.
        usual = 1 / np.maximum((self.probability / np.maximum(shortfall, TINY)).sum(axis=1), np.sqrt(TINY))
        heavy = shortfall > HEAVY_WEIGHT * usual[:, None]
        return Quality(np.maximum(second_moment, 1), (self.probability * heavy).sum(axis=1))


def mixed(first: Mixture, second: Mixture, share: float) -> Mixture:
    """Return the mixture that draws from the second with the probability ``share``. They have the same tilts."""
    of_first = (1 - share) * first.shares / first.shares.sum()
    of_second = share * second.shares / second.shares.sum()
    of_first[0] += of_second[0]
    return Mixture(np.vstack([first.shifts, second.shifts[1:]]), np.vstack([of_first, of_second[1:]]))


def with_tilts(mixture: Mixture, tilts: int) -> Mixture:
    """Return the same shifts with this number of tilts. If it is new, they divide each shift's tilted share evenly."""
    if tilts == mixture.tilts:
        return mixture
    of_shift = mixture.shares.sum(axis=1, keepdims=True)
    if not tilts:
        return Mixture(mixture.shifts, of_shift)
    untilted = mixture.shares[:, :1] if mixture.tilts else STARTING_UNTILTED_SHARE * of_shift
    return Mixture(mixture.shifts, np.hstack([untilted, np.repeat((of_shift - untilted) / tilts, tilts, axis=1)]))


def defensive(mixture: Mixture) -> Mixture:
    """Give the defensive shares their due, and round all shares to whole strata of the first Sobol coordinate."""
    shares = mixture.shares / mixture.shares.sum()
    of_shift = shares.sum(axis=1, keepdims=True)
    shares = np.where(shares >= LEAST_TILT_SHARE * of_shift, shares, 0)
    shares[:, 0] = np.maximum(shares[:, 0], UNTILTED_SHARE * of_shift[:, 0])
    plain_share = max(PLAIN_SHARE, shares[0, 0])
    shares[0, 0] = 0

    used = shares > 0
    components = int(used.sum())
    strata = max(LEAST_STRATA, 2 ** (STRATA_A_COMPONENT * components).bit_length())
    spare = max((1 - plain_share) * strata - components, 0)  # after one stratum for each
    rounded = (used + np.floor(spare * shares / max(shares.sum(), TINY))) / strata
    rounded[0, 0] = 1 - rounded.sum()
    return Mixture(mixture.shifts, rounded)


def em_steps(
    mixture: Mixture, pilot: Pilot, mass: np.ndarray, project: Projection, freedom: int, steps: int
) -> Mixture:
    """Fit the mixture to the points' ``mass`` by the EM algorithm. Each shift may move in ``freedom`` dimensions.

    Point i belongs to shift j and tilt t with r_ijt = mass_i α_jt exp(μ_j · z_i - |μ_j|² / 2) Λ_it / q_i. A step sets

        α_jt = Σ_i r_ijt,    μ_j = Σ_it r_ijt z_i / Σ_it r_ijt.
    """
    counted = mass > NEGLIGIBLE_MASS * mass.mean()
    if not counted.any():
        return mixture
    z = pilot.z[counted]
    tilt_densities = pilot.tilt_densities[counted]
    mass = mass[counted]
    for _ in range(steps):
        shift_densities = mixture.shift_densities(z)  # [point, shift]
        terms = shift_densities * (tilt_densities @ mixture.shares.T)
        mass_over_q = (mass / terms.sum(axis=1))[:, None]
        belongs = terms * mass_over_q  # [point, shift]: Σ_t r
        shares = mixture.shares * ((shift_densities * mass_over_q).T @ tilt_densities)
        shares = np.maximum(shares, DORMANT_SHARE)

        of_shift = shares.sum(axis=1)
        moves = project(belongs.T @ z / of_shift[:, None] - mixture.shifts)
        moves[0] = 0
        # A mean of n points in d dimensions is noise unless n is well above d, so the old place counts as 2 d points.
        effective_points = of_shift**2 / np.maximum((belongs**2).sum(axis=0), DORMANT_SHARE**2)
        trust = effective_points / (effective_points + 2 * freedom)
        mixture = Mixture(mixture.shifts + trust[:, None] * moves, shares)
    return mixture


def _absorbed(mixture: Mixture, shift: int, others: np.ndarray) -> tuple[Mixture, float]:
    """Give a shift's shares to the nearest of the others, which moves to their mean. Return their distance too."""
    distances = np.linalg.norm(mixture.shifts[others] - mixture.shifts[shift], axis=1)
    nearest = others[distances.argmin()]
    shares = mixture.shares.copy()
    shifts = mixture.shifts.copy()
    shares[nearest] += shares[shift]
    if nearest != 0:  # the model's own distribution stays where it is
        shifts[nearest] += (shifts[shift] - shifts[nearest]) * shares[shift].sum() / shares[nearest].sum()
    return Mixture(shifts, shares), float(distances.min())


def _by_rising_share(mixture: Mixture) -> np.ndarray:
    return 1 + np.argsort(mixture.shares[1:].sum(axis=1), kind="stable")


def merged(mixture: Mixture) -> Mixture:
    """Join each shift to a larger one at the same place, or to the nearest if it has next to no share."""
    kept = [0]
    for shift in _by_rising_share(mixture)[::-1]:
        without, distance = _absorbed(mixture, shift, np.array(kept))
        if distance > SAME_PLACE and mixture.shares[shift].sum() > NEGLIGIBLE_SHARE:
            kept.append(shift)
        else:
            mixture = without
    return mixture.only(np.array(kept))


def _without_tilt(mixture: Mixture, tilt: int) -> Mixture:
    """Give a tilt's shares to the other tilts that the mixture uses, or else to tilt 0."""
    shares = mixture.shares.copy()
    shares[:, tilt] = 0
    totals = shares.sum(axis=0)
    heir = 1 + totals[1:].argmax() if totals[1:].any() else 0
    shares[:, heir] += mixture.shares[:, tilt]
    return Mixture(mixture.shifts, shares)


def pruned(mixture: Mixture, pilot: Pilot) -> Mixture:
    """Drop the tilts and then the shifts, the smallest first, that no target needs."""
    before = pilot.quality(defensive(mixture))
    most_second_moment = before.second_moment * (PRUNING_VARIANCE_TILTED if mixture.tilts else PRUNING_VARIANCE)

    def serves(candidate: Mixture) -> bool:
        after = pilot.quality(defensive(candidate))
        no_noisier = after.second_moment <= most_second_moment
        return bool((no_noisier & (after.neglected <= before.neglected + MOST_NEGLECTED)).all())

    for tilt in 1 + np.argsort(mixture.shares[:, 1:].sum(axis=0), kind="stable"):
        if serves(without := _without_tilt(mixture, tilt)):
            mixture = without
    kept = np.arange(len(mixture.shifts))
    for shift in _by_rising_share(mixture):
        others = kept[kept != shift]
        without, _ = _absorbed(mixture, shift, others)
        if serves(without.only(others)):
            mixture = without
            kept = others
    return mixture.only(kept)
