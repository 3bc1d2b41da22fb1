"""Pilot samples, and what they show of each target. They do not depend on the run's seed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.importance.mixture_fit import Pilot, mixed, with_tilts
from ccportfolio.engine.importance.starts import starting_mixture
from ccportfolio.engine.importance.surrogate import Cumulants, PooledLoss
from ccportfolio.engine.importance.targets import ATYPICAL_IMPORTANCE, Tail, Target, atypical_tail, tail_of
from ccportfolio.engine.importance.tilt import Tilt
from ccportfolio.engine.sampling import GREATEST_EXPONENT, FactorMap, Mixture
from ccportfolio.model.floors import TINY

PILOT_POINTS = 2048
TILTED_PILOT_POINTS = 4096  # single defaults make a pilot noisier
POINTS_A_SHIFT = 8  # at least
FEW_CLUSTERS = 24  # the riskiest, which have a starting shift. A pilot is too small to move more shifts freely.
# A pilot must see what the mixture misses, so these shares of it go:
EVEN_SHARE = 0.2  # evenly to the mixture's components, however small they have become
EXPLORING_SHARE = 0.2  # to the starting shifts, wherever the mixture has gone since
_DRAWS_AT_ONCE = 2**19  # members times points, which bounds the memory


class Survey(NamedTuple):
    pilot: Pilot  # its last target is the atypical clusters'
    tails: list[Tail]  # by target
    # Of the main target:
    weight: np.ndarray  # [point]: its probability, under any conditions on the factors
    pds: np.ndarray  # [pool, point]
    loss: Cumulants  # given z, and given the tilted names' draws if there are any


class TiltedPart(NamedTuple):
    tilt: Tilt
    rest: PooledLoss  # the main loss without the tilted events


class Surveyor:
    def __init__(self, targets: list[Target], factor_map: FactorMap) -> None:
        self.targets = targets
        self.factor_map = factor_map
        self.surrogate = targets[0].surrogate  # of the main target

    @cached_property
    def starts(self) -> Mixture:
        return starting_mixture(self.targets, self.factor_map, FEW_CLUSTERS)

    @cached_property
    def first(self) -> Survey:
        return self.survey(self.starts, None, seed=0)

    def _widened(self, mixture: Mixture) -> Mixture:
        even = EVEN_SHARE / mixture.shares.size
        widened = Mixture(mixture.shifts, (1 - EVEN_SHARE) * mixture.shares / mixture.shares.sum() + even)
        if mixture is self.starts:
            return widened
        return mixed(widened, with_tilts(self.starts, mixture.tilts), EXPLORING_SHARE)

    def survey(self, mixture: Mixture, tilted: TiltedPart | None, seed: int) -> Survey:
        """Draw a pilot from the widened mixture, with each component's share of the points, in antithetic pairs."""
        generator = np.random.default_rng(seed)
        mixture = self._widened(mixture)
        points = max(TILTED_PILOT_POINTS if tilted else PILOT_POINTS, POINTS_A_SHIFT * len(mixture.shifts))
        component = np.searchsorted(np.cumsum(mixture.shares), (np.arange(points) + 0.5) / points)
        shift, drawn_with = np.divmod(component, 1 + mixture.tilts)
        noise = generator.standard_normal((points // 2, self.factor_map.size))
        z = mixture.shifts[shift]
        z[0::2] += noise
        z[1::2] -= noise

        tilt_densities = np.ones((points, 1 + mixture.tilts))
        tilted_loss = np.zeros(points)
        if tilted:
            keys = generator.integers(2**64, size=points, dtype=np.uint64)
            batch_size = 2 + _DRAWS_AT_ONCE // len(tilted.tilt.members.position)
            for first in range(0, points, batch_size):
                batch = slice(first, first + batch_size)
                drawn = tilted.tilt.draw(keys[batch], self.factor_map.at(z[batch]).draws, drawn_with[batch], True)
                tilt_densities[batch, 1:] = np.exp(np.minimum(drawn.log_density.T, GREATEST_EXPONENT))
                tilted_loss[batch] = np.maximum(drawn.loss, 0)
        weight = 1 / (points * mixture.density(z, tilt_densities))
        return self._assess(z, tilt_densities, weight, tilted.rest if tilted else self.surrogate.book, tilted_loss)

    def at_points_of(self, pilot: Pilot) -> Survey:
        """Assess this book at the points of another's pilot, which has no tilt."""
        return self._assess(pilot.z, pilot.tilt_densities, pilot.weight, self.surrogate.book, np.zeros(len(pilot.z)))

    def _assess(
        self, z: np.ndarray, tilt_densities: np.ndarray, weight: np.ndarray, rest: PooledLoss, tilted_loss: np.ndarray
    ) -> Survey:
        """Find each target's tail. The main loss is ``tilted_loss``, as drawn, plus the surrogate of the ``rest``."""
        mapped = self.factor_map.at(z)
        conditions = mapped.weight / (weight * mapped.weight).sum() if self.factor_map.given else 1.0  # their density
        pds = {}
        cumulants: dict[int, Cumulants] = {}  # by the identity of the loss
        for surrogate in dict.fromkeys(target.surrogate for target in self.targets):
            pds[surrogate] = surrogate.pools.at(mapped.draws)
            losses = {id(each.loss): each.loss for each in self.targets if each.surrogate is surrogate}
            if surrogate is self.surrogate:
                losses[id(surrogate.book)] = rest
            cumulants |= dict(zip(losses, surrogate.cumulants(pds[surrogate], list(losses.values())), strict=True))
        of_rest = cumulants[id(self.surrogate.book)]
        main = cumulants[id(self.surrogate.book)] = of_rest._replace(mean=of_rest.mean + tilted_loss)

        tails = [tail_of(target, cumulants[id(target.loss)], weight * conditions) for target in self.targets]
        importance = [each.importance * tail.reachable for each, tail in zip(self.targets, tails, strict=True)]
        atypical = atypical_tail(tails[0], self.surrogate.gross_by_cluster(pds[self.surrogate]), weight * conditions)
        importance.append(ATYPICAL_IMPORTANCE * importance[0] * atypical.reachable)
        pilot = Pilot(
            z=z,
            tilt_densities=tilt_densities,
            weight=weight,
            importance=np.array(importance) / max(sum(importance), TINY),
            ideal=np.array([tail.ideal * conditions for tail in [*tails, atypical]]),
            probability=np.array([tail.probability for tail in [*tails, atypical]]),
        )
        return Survey(pilot, tails, weight * conditions, pds[self.surrogate], main)
