"""Drawing the variables that all obligors share: W and the factors F.

They are a map of standard normals z. Under `auto` the leading ones come from scrambled Sobol points, and each scenario
is drawn from one component of a mixture (importance sampling). Its weight is the likelihood ratio

    w = 1 / Σ_t Λ_t Σ_j α_jt exp(μ_j · z - |μ_j|² / 2),

where the component (j, t) has the share α_jt, the shift μ_j, and the tilt t of the large names, of density Λ_t.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import sobol, streams
from ccportfolio.engine.conditions import Conditions
from ccportfolio.engine.linear_map import LinearMap, combine
from ccportfolio.engine.streams import fork, to_uniform
from ccportfolio.jit import kernel
from ccportfolio.model.columns import first_at_least, plain
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import exp_less, log_scale_table, to_normal_quantile
from ccportfolio.model.portfolio import VarianceReduction
from ccportfolio.model.routes import exchangeable

SCRAMBLINGS = 32  # enough replicates for a steady error, and few enough for each to have many Sobol points
GREATEST_EXPONENT = 300.0  # the product of two such densities is finite, and a weight of exp(-300) is as good as 0

_LARGEST_UNIFORM = 1 - 2.0**-53
MANY_FACTORS = 128  # beyond this, matrices of factors by factors are worth avoiding
# Rough costs, in nanoseconds:
_SCENARIO_WORK = 40
_NUMBER_WORK = 6
_PRODUCT_WORK = 1 / 8


@dataclass(frozen=True, eq=False)
class Mixture:
    """With the probability shares[j, t], z is N(shifts[j], I) and the large names are drawn with the tilt t.

    Shift 0 is zero and tilt 0 is none, so the component (0, 0) is the model's own distribution.
    """

    shifts: np.ndarray  # [shift, axis]: μ
    shares: np.ndarray  # [shift, tilt]: α

    @staticmethod
    def unshifted(axes: int) -> "Mixture":
        return Mixture(np.zeros((1, axes)), np.ones((1, 1)))

    @property
    def plain_share(self) -> float:
        return float(self.shares[0, 0])

    @property
    def tilts(self) -> int:
        """Their number, apart from tilt 0."""
        return int(self.shares.shape[1] - 1)

    def only(self, shifts: np.ndarray) -> "Mixture":
        return Mixture(self.shifts[shifts], self.shares[shifts])

    def shift_densities(self, z: np.ndarray) -> np.ndarray:
        """Return N(z; μ, I) / N(z; 0, I) = exp(μ · z - |μ|² / 2), as [point, shift]."""
        exponents = z @ self.shifts.T - (self.shifts**2).sum(axis=1) / 2
        return np.asarray(np.exp(np.clip(exponents, -GREATEST_EXPONENT, GREATEST_EXPONENT)))

    def density(self, z: np.ndarray, tilt_densities: np.ndarray) -> np.ndarray:
        """Return 1 / w by point, given Λ as [point, tilt]."""
        return np.asarray((self.shift_densities(z) @ self.shares * tilt_densities).sum(axis=1))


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

    keys: np.ndarray  # [scenario]
    draws: FactorDraws
    tilt: np.ndarray  # [scenario]: the one that its large names are to be drawn with
    density: np.ndarray  # [tilt, scenario]: Σ_j α_jt exp(μ_j · z - |μ_j|² / 2)

    def weights(self, log_tilts: np.ndarray | None = None) -> np.ndarray:
        """Return w, given log Λ as [tilt - 1, scenario]. Without that, return the likelihood ratio of z alone."""
        density = self.density[0]
        for tilt in range(1, len(self.density)):
            of_names = 1.0 if log_tilts is None else np.exp(np.minimum(log_tilts[tilt - 1], GREATEST_EXPONENT))
            density = density + self.density[tilt] * of_names
        return np.asarray(1 / density)


@kernel
def _fill_uniforms(keys: np.ndarray, scramblings: np.ndarray, points: np.ndarray, uniforms: np.ndarray) -> None:
    """Fill in [axis, scenario]. On the axes that ``points`` has, each lies in the cell of its scrambled Sobol point."""
    for axis in range(len(uniforms)):
        u = uniforms[axis]
        for s in range(len(u)):
            u[s] = to_uniform(fork(keys[s], streams.FACTORS + axis))
        if axis < len(points):
            for s in range(len(u)):
                cell = sobol.scramble(fork(scramblings[s], axis), int(points[axis, s]))
                u[s] = min((cell + u[s]) / 2**sobol.BITS, _LARGEST_UNIFORM)


@kernel
def _pick_components(cumulative_shares: np.ndarray, u: np.ndarray, component: np.ndarray) -> None:
    """Pick the component in whose share u falls. Its place within that share is uniform again, and replaces it."""
    for s in range(len(u)):
        picked = first_at_least(cumulative_shares, 0, len(cumulative_shares), u[s])
        start = cumulative_shares[picked - 1] if picked else 0.0
        u[s] = min((u[s] - start) / (cumulative_shares[picked] - start), _LARGEST_UNIFORM)
        component[s] = picked


@kernel
def _reflect_and_shift(shifts: np.ndarray, reflections: np.ndarray, shift: np.ndarray, z: np.ndarray) -> None:
    """Replace z by z - (v · z) v + μ, with the reflection v and the shift μ of each scenario."""
    for s in range(len(shift)):
        j = shift[s]
        along = 0.0
        for axis in range(len(z)):
            along += reflections[j, axis] * z[axis, s]
        for axis in range(len(z)):
            z[axis, s] += shifts[j, axis] - along * reflections[j, axis]


@kernel
def _to_exponentials(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = exp_less(min(values[i], GREATEST_EXPONENT), 0.0)


def _reflections(shifts: np.ndarray) -> np.ndarray:
    """Return Householder vectors v of length √2. Each turns the first axis, the best stratified, along its shift."""
    vectors = shifts.copy()
    vectors[:, 0] += np.copysign(np.linalg.norm(shifts, axis=1), shifts[:, 0])
    return np.asarray(np.sqrt(2) * vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), TINY))


class Mapped(NamedTuple):
    draws: FactorDraws
    weight: np.ndarray | float  # [scenario]: what any conditions on the factors give it


class FactorMap:
    """From the normals z to W and F. The first normal is the normal score of W."""

    def __init__(self, model: FactorModel, given: Conditions | None) -> None:
        self.nu = model.nu
        self.factors = len(model.root)
        self.size = 1 + self.factors  # of z
        self.given = given
        self.conditioned = np.zeros((0, self.size))  # the directions of z that the conditions truncate
        if given:
            self.conditioned = np.c_[np.zeros(len(given.axes)), given.axes]
        self.matrix = self._matrix(model.root)  # [output, axis]: the score of W, the factors, and the conditions

    def _matrix(self, root: np.ndarray) -> LinearMap:
        if self.factors <= MANY_FACTORS or not exchangeable(root):
            to_factors = np.eye(self.size)
            to_factors[1:, 1:] = root.T
            return LinearMap(np.vstack([to_factors, self.conditioned]))
        # Each factor is a multiple of its own normal, plus a multiple of the sum of them all.
        is_factor = np.r_[0.0, np.ones(self.factors)]
        conditions = len(self.conditioned)
        left = np.zeros((self.size + conditions, 1 + conditions))
        left[: self.size, 0] = root[0, 1] * is_factor
        left[self.size :, 1:] = np.eye(conditions)
        diagonal = np.where(is_factor, root[0, 0] - root[0, 1], 1)
        return LinearMap(left, np.vstack([is_factor, self.conditioned]), diagonal)

    def from_outputs(self, outputs: np.ndarray) -> Mapped:
        """Finish the map from ``matrix @ z``, which is [output, scenario]."""
        factors = outputs[1 : self.size]
        weight = self.given.impose(outputs[self.size :], factors) if self.given else 1.0
        scale = np.ones(outputs.shape[1]) if np.isinf(self.nu) else np.exp(log_scale_table(self.nu)(outputs[0]))
        return Mapped(FactorDraws(scale, factors), weight)

    def at(self, z: np.ndarray) -> Mapped:
        """Map points that are the rows of z."""
        return self.from_outputs(self.matrix.of_points(z))


class Sampler:
    """``axes`` are orthonormal rows, along which the Sobol coordinates run. Without a mixture there are none.

    Where there are fewer rows than z has axes, any others will do for the rest.
    """

    def __init__(
        self, factor_map: FactorMap, seed: int, antithetic: bool, mixture: Mixture | None, axes: np.ndarray
    ) -> None:
        self._map = factor_map
        self._antithetic = antithetic
        self._scenario_key, self._scrambling_key = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        if mixture:
            self._points = plain(sobol.points(len(axes)).T, np.uint16)  # [axis, point]
            rotation = LinearMap.rotation(axes)
            self._maps = [rotation, factor_map.matrix]
            if rotation.right is None:  # one product then does for both
                self._maps = [LinearMap(plain(factor_map.matrix.of_points(axes)))]
            self._shifts = plain(rotation.pulled_back(mixture.shifts))
        else:
            self._points = np.zeros((0, 2**sobol.BITS), np.uint16)
            self._maps = [factor_map.matrix]
            mixture = Mixture.unshifted(factor_map.size)
            self._shifts = mixture.shifts
        self._shares = mixture.shares
        self._shift_of, self._tilt_of = np.nonzero(mixture.shares)  # by component
        self._cumulative_shares = np.cumsum(mixture.shares[self._shift_of, self._tilt_of])
        self._reflections = _reflections(self._shifts)

        self.size = len(factor_map.matrix.left) + factor_map.size + len(self._shifts)  # numbers held for a scenario
        products = sum(each.products for each in self._maps) + self._shifts.size
        self.work = _SCENARIO_WORK + _NUMBER_WORK * self.size + _PRODUCT_WORK * products

    def _uniforms(self, scenarios: np.ndarray, keys: np.ndarray) -> np.ndarray:
        # A replicate that has used all the Sobol points goes on with a new scrambling.
        index, replicate = np.divmod(scenarios, SCRAMBLINGS)
        passes, point = np.divmod(index, 2**sobol.BITS)
        scramblings = streams.forks(self._scrambling_key, passes * SCRAMBLINGS + replicate)
        if self._antithetic:  # a pair has the uniforms of its even scenario
            keys = streams.forks(self._scenario_key, scenarios & ~1)
        uniforms = np.empty((self._shifts.shape[1], len(scenarios)))
        _fill_uniforms(keys, scramblings, self._points.take(point, axis=1), uniforms)
        return uniforms

    def _density(self, z: np.ndarray) -> np.ndarray:
        """Return Σ_j α_jt exp(μ_j · z - |μ_j|² / 2), as [tilt, scenario]."""
        scenarios = z.shape[1]
        density = np.repeat(self._shares[0, :, None], scenarios, axis=1)  # μ_0 is zero
        shifts = self._shifts[1:]
        if len(shifts):
            terms = np.repeat(-(shifts**2).sum(axis=1, keepdims=True) / 2, scenarios, axis=1)
            combine(shifts, z, terms)
            _to_exponentials(terms.reshape(-1))
            combine(plain(self._shares[1:].T), terms, density)
        return density

    def draw(self, scenarios: np.ndarray) -> Drawn:
        keys = streams.forks(self._scenario_key, scenarios)
        z = self._uniforms(scenarios, keys)  # [axis, scenario]
        component = np.empty(len(scenarios), np.int64)
        _pick_components(self._cumulative_shares, z[0], component)
        to_normal_quantile(z.reshape(-1))
        if self._antithetic:
            z *= np.where(scenarios & 1, -1, 1)
        if len(self._shifts) > 1:
            _reflect_and_shift(self._shifts, self._reflections, self._shift_of[component], z)
        outputs = z
        for each in self._maps:
            outputs = each.at(outputs)
        mapped = self._map.from_outputs(outputs)
        return Drawn(keys, mapped.draws, self._tilt_of[component], self._density(z) / mapped.weight)
