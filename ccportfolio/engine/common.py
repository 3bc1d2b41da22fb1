"""The variables that all obligors share in a scenario: W, the sector variables F, and the scenario's weight.

They are a linear map of standard normals, of which `auto` draws the leading ones from scrambled Sobol points
and shifts them by one component of a mixture.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import sobol, streams
from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.functions import Table, log_scale_table, look_up, normal_quantile
from ccportfolio.engine.streams import Key, fork
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import first_at_least, plain
from ccportfolio.model.portfolio import VarianceReduction

SCRAMBLINGS = 32


@dataclass(frozen=True, eq=False)
class Mixture:
    """A sampling law for the normals: N(shifts[j], I) with probability shares[j]. The first shift is zero."""

    shares: np.ndarray
    shifts: np.ndarray
    axes: np.ndarray  # orthonormal rows, those that move the loss most first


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


class Sampler(NamedTuple):
    keys: np.ndarray  # of the scenarios, and of the scramblings
    antithetic: bool
    loading: np.ndarray  # from the normals to (the normal score of S, F)
    log_scale: Table
    sobol: np.ndarray  # no columns unless the sampling is `auto`
    share_end: np.ndarray  # cumulative shares
    shift: np.ndarray
    mirror: np.ndarray  # Householder vectors, each of which turns the first axis along its shift
    log_offset: np.ndarray  # log share - |shift|² / 2


class Common(NamedTuple):
    """By scenario."""

    scale: np.ndarray
    factors: np.ndarray  # F, then the large names' own variables
    weight: np.ndarray


def sampler_of(dependence: Dependence, seed: int, antithetic: bool, mixture: Mixture | None) -> Sampler:
    size, factors = dependence.normals, slice(1, 1 + len(dependence.sd))
    loading = np.eye(size)
    loading[factors, factors] = dependence.root
    shares, shift, points = np.ones(1), np.zeros((1, size)), np.zeros((0, 0), np.uint16)
    if mixture is not None:
        shares, shift, loading = mixture.shares, mixture.shifts @ mixture.axes.T, mixture.axes @ loading
        points = sobol.points(size)
    length = np.linalg.norm(shift, axis=1)
    mirror = shift.copy()
    mirror[:, 0] += np.copysign(length, shift[:, 0])
    mirror *= np.sqrt(2) / np.maximum(np.linalg.norm(mirror, axis=1, keepdims=True), 1e-100)
    return Sampler(
        keys=np.random.SeedSequence(seed).generate_state(2, np.uint64),
        antithetic=antithetic,
        loading=plain(loading),
        log_scale=log_scale_table(dependence.nu),
        sobol=points,
        share_end=np.cumsum(shares),
        shift=plain(shift),
        mirror=plain(mirror),
        log_offset=np.log(shares) - length**2 / 2,
    )


@inline
def _draw_mixture(sampler: Sampler, scenario: int, state: Key, z: np.ndarray) -> float:
    """Fill z, and return its weight: the standard normal density over the mixture's."""
    index = scenario // SCRAMBLINGS  # a replicate that has used all the points goes on with a new scrambling
    key = fork(sampler.keys[1], (index >> sobol.BITS) * SCRAMBLINGS + scenario % SCRAMBLINGS)
    part = 0
    for axis in range(len(z)):
        if axis >= sampler.sobol.shape[1]:
            state, z[axis] = streams.normal(state)
            continue
        state, jitter = streams.uniform(state)
        cell = sobol.scramble(fork(key, axis), int(sampler.sobol[index & (2**sobol.BITS - 1), axis]))
        u = (cell + jitter) / 2**sobol.BITS
        if axis == 0:  # the first coordinate picks the component, and what is left of it is uniform again
            part = first_at_least(sampler.share_end, 0, len(sampler.share_end), u)
            begin = sampler.share_end[part - 1] if part else 0.0
            u = (u - begin) / (sampler.share_end[part] - begin)
        z[axis] = normal_quantile(min(u, 1 - 2.0**-53))
    along = 0.0
    for axis in range(len(z)):
        along += sampler.mirror[part, axis] * z[axis]
    for axis in range(len(z)):
        z[axis] += sampler.shift[part, axis] - along * sampler.mirror[part, axis]
    density = sampler.share_end[0]
    for part in range(1, len(sampler.share_end)):
        exponent = sampler.log_offset[part]
        for axis in range(len(z)):
            exponent += sampler.shift[part, axis] * z[axis]
        density += math.exp(exponent)
    return 1 / density


@kernel
def _fill_common(sampler: Sampler, scenarios: np.ndarray, z: np.ndarray, mapped: np.ndarray, out: Common) -> None:
    for row in range(len(scenarios)):
        scenario = scenarios[row]
        mirrored = scenario & 1 if sampler.antithetic else 0
        state = fork(fork(sampler.keys[0], scenario - mirrored), streams.COMMON)
        if sampler.sobol.size:
            out.weight[row] = _draw_mixture(sampler, scenario, state, z)
        else:
            out.weight[row] = 1.0
            for axis in range(len(z)):
                state, x = streams.normal(state)
                z[axis] = x * (1 - 2 * mirrored)
        # Not BLAS, whose rounding may depend on where a row falls in the chunk.
        for column in range(len(z)):
            mapped[column] = 0.0
        for axis in range(len(z)):
            x, loading = z[axis], sampler.loading[axis]
            for column in range(len(z)):
                mapped[column] += x * loading[column]
        out.scale[row] = math.exp(look_up(sampler.log_scale, mapped[0]))
        for column in range(1, len(z)):
            out.factors[row, column - 1] = mapped[column]


def draw_common(sampler: Sampler, scenarios: np.ndarray) -> Common:
    rows, size = len(scenarios), len(sampler.loading)
    out = Common(np.empty(rows), np.empty((rows, size - 1)), np.empty(rows))
    _fill_common(sampler, plain(scenarios, np.int64), np.empty(size), np.empty(size), out)
    return out
