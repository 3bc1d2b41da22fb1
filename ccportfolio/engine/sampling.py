"""Drawing the variables that all obligors share: W and the factors F.

They are a map of standard normals z. Under `auto` the leading ones come from scrambled Sobol points, and each scenario
is shifted by one component of a mixture (importance sampling).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import sobol, streams
from ccportfolio.engine.conditions import Conditions
from ccportfolio.engine.streams import fork, to_uniform
from ccportfolio.jit import kernel
from ccportfolio.model.columns import first_at_least, plain
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.functions import exp_less, log_scale_table, to_normal_quantile
from ccportfolio.model.portfolio import VarianceReduction

SCRAMBLINGS = 32


@dataclass(frozen=True, eq=False)
class Mixture:
    """z is N(shifts[j], I) with probability shares[j]. The first component is the model's own distribution."""

    shares: np.ndarray
    shifts: np.ndarray
    aims: np.ndarray  # the aim of the tilt that goes with each component, from 1; 0 for no tilt

    def log_terms(self, z: np.ndarray) -> np.ndarray:
        """Return log(share_j N(z; shift_j, I) / N(z; 0, I)) by point and component."""
        return np.asarray(z @ self.shifts.T + self.log_offsets)

    @property
    def log_offsets(self) -> np.ndarray:
        return np.asarray(np.log(self.shares) - (self.shifts**2).sum(axis=1) / 2)


class Replicates(NamedTuple):
    """Scenario s belongs to replicate (s // run) % number. Replicates are independent, so they give the errors."""

    number: int
    run: int

    def of(self, scenarios: np.ndarray) -> np.ndarray:
        return (scenarios // self.run) % self.number


REPLICATES: dict[VarianceReduction, Replicates] = {
    "auto": Replicates(SCRAMBLINGS, 1),
    "antithetic": Replicates(4096, 2),
    "none": Replicates(4096, 1),
}


class Drawn(NamedTuple):
    """Some scenarios, before any obligor's own draws."""

    keys: np.ndarray
    draws: FactorDraws
    tilt: np.ndarray
    density: np.ndarray  # [aim, scenario]: of the components that have that aim, over the model's

    def weights(self, log_tilts: np.ndarray | None = None) -> np.ndarray:
        """Return the likelihood ratios, given the log of each aim's tilted density over the model's."""
        density = self.density[0]
        for aim in range(1, len(self.density)):
            tilt = 1.0 if log_tilts is None else np.exp(np.minimum(log_tilts[aim - 1], 300))
            density = density + self.density[aim] * tilt
        return np.asarray(1 / density)


@kernel
def combine(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Add matrix @ rows to ``out``. Not BLAS, whose rounding may depend on where a scenario falls in the chunk."""
    for first in range(0, rows.shape[1], 128):
        for i in range(len(matrix)):
            total = out[i][first : first + 128]
            for j in range(len(rows)):
                weight, row = matrix[i, j], rows[j][first : first + 128]
                for s in range(len(total) if weight else 0):
                    total[s] += weight * row[s]


@kernel
def _fill_uniforms(
    keys: np.ndarray,
    scramblings: np.ndarray,
    points: np.ndarray,
    share_end: np.ndarray,
    part: np.ndarray,
    z: np.ndarray,
) -> None:
    for axis in range(len(z)):
        u = z[axis]
        for s in range(len(u)):
            u[s] = to_uniform(fork(keys[s], streams.FACTORS + axis))
        if axis < len(points):
            for s in range(len(u)):
                cell = sobol.scramble(fork(scramblings[s], axis), int(points[axis, s]))
                u[s] = min((cell + u[s]) / 2**sobol.BITS, 1 - 2.0**-53)
    for s in range(len(part)):  # the first coordinate picks the component, and what is left of it is uniform again
        part[s] = j = first_at_least(share_end, 0, len(share_end), z[0, s])
        begin = share_end[j - 1] if j else 0.0
        z[0, s] = min((z[0, s] - begin) / (share_end[j] - begin), 1 - 2.0**-53)


@kernel
def _shift(shift: np.ndarray, mirror: np.ndarray, part: np.ndarray, z: np.ndarray) -> None:
    for s in range(len(part)):
        along, j = 0.0, part[s]
        for axis in range(len(z)):
            along += mirror[j, axis] * z[axis, s]
        for axis in range(len(z)):
            z[axis, s] += shift[j, axis] - along * mirror[j, axis]


@kernel
def _add_exponentials(terms: np.ndarray, aims: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(terms)):
        term, total = terms[j], out[aims[j]]
        for s in range(len(term)):
            total[s] += exp_less(min(term[s], 300.0), 0.0)


class FactorMap:
    """From the normals z to W and F. The first normal is the normal score of W."""

    def __init__(self, model: FactorModel, given: Conditions | None) -> None:
        self.nu, self.factors, self.given = model.nu, len(model.root), given
        self.matrix = np.eye(1 + self.factors)  # [output, normal]
        self.matrix[1:, 1:] = model.root.T
        if given:
            self.matrix = np.vstack([self.matrix, np.c_[np.zeros(len(given.axes)), given.axes]])

    def draws(self, mapped: np.ndarray) -> tuple[FactorDraws, np.ndarray | float]:
        """From ``matrix @ z``, return the draws, and the weight that any conditions give them."""
        factors = mapped[1 : 1 + self.factors]
        weight = self.given.impose(mapped[1 + self.factors :], factors) if self.given else 1.0
        scale = np.ones(mapped.shape[1]) if np.isinf(self.nu) else np.exp(log_scale_table(self.nu)(mapped[0]))
        return FactorDraws(scale, factors), weight

    def at(self, z: np.ndarray) -> tuple[FactorDraws, np.ndarray | float]:
        """Map points that are the rows of z."""
        return self.draws(self.matrix @ z.T)


class Sampler:
    """``axes`` are orthonormal rows, along which the Sobol coordinates run."""

    def __init__(
        self, factor_map: FactorMap, seed: int, antithetic: bool, mixture: Mixture | None, axes: np.ndarray
    ) -> None:
        self._map, self._antithetic, self._points = factor_map, antithetic, np.zeros((0, 2**sobol.BITS), np.uint16)
        self._keys, self._matrix = np.random.SeedSequence(seed).generate_state(2, np.uint64), factor_map.matrix
        self._mixture = mixture or Mixture(np.ones(1), np.zeros((1, len(axes))), np.zeros(1, int))
        if mixture:
            self._points, self._matrix = plain(sobol.points(len(axes)).T, np.uint16), factor_map.matrix @ axes.T
        self._shift = plain(self._mixture.shifts @ axes.T)
        # Householder vectors, each of which turns the first axis along its shift.
        mirror = self._shift.copy()
        mirror[:, 0] += np.copysign(np.linalg.norm(mirror, axis=1), mirror[:, 0])
        self._mirror = mirror * np.sqrt(2) / np.maximum(np.linalg.norm(mirror, axis=1, keepdims=True), 1e-100)
        self.size = len(self._matrix) + self._shift.shape[1] + len(self._shift)  # numbers held for a scenario
        self.work = 40 + 6 * self.size + (np.count_nonzero(self._matrix) + self._shift.size) / 8  # in nanoseconds

    def draw(self, scenarios: np.ndarray) -> Drawn:
        mixture, size, keys = self._mixture, len(scenarios), streams.forks(self._keys[0], scenarios)
        z, part = np.empty((self._shift.shape[1], size)), np.empty(size, np.int64)
        # A replicate that has used all the Sobol points goes on with a new scrambling.
        index, replicate = np.divmod(scenarios, SCRAMBLINGS)
        scramblings = streams.forks(self._keys[1], (index >> sobol.BITS) * SCRAMBLINGS + replicate)
        points = self._points.take(index & (2**sobol.BITS - 1), axis=1)
        own = streams.forks(self._keys[0], scenarios & ~1) if self._antithetic else keys
        _fill_uniforms(own, scramblings, points, np.cumsum(mixture.shares), part, z)
        to_normal_quantile(z.reshape(-1))
        if self._antithetic:
            z *= 1 - 2 * (scenarios & 1)
        density = np.zeros((mixture.aims.max() + 1, size))
        density[0] = mixture.shares[0]
        if len(mixture.shares) > 1:
            _shift(self._shift, self._mirror, part, z)
            terms = np.repeat(mixture.log_offsets[1:, None], size, axis=1)
            combine(self._shift[1:], z, terms)
            _add_exponentials(terms, plain(mixture.aims[1:], np.int64), density)
        mapped = np.zeros((len(self._matrix), size))
        combine(plain(self._matrix), z, mapped)
        draws, weight = self._map.draws(mapped)
        return Drawn(keys, draws, mixture.aims[part], density / weight)
