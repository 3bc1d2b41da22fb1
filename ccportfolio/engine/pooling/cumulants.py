"""Drawing a pool's total from its mean μ, variance σ² and skewness γ, by the normal power approximation:

    S = μ + σ (Z + g (Z² - 1)) / √(1 + 2 g²),    g = γ / 6,    Z standard normal.

Each horizon has its own Z. They are correlated as the totals are, so that a scenario's horizons form one path.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.pooling.moments import Moments
from ccportfolio.model.floors import TINY

# A pool is thick in a scenario if its total is no more skewed than a count of this many defaults. The distribution
# function of S is then right to about 1e-3, before the factors smooth it, and 0 is five σ below its mean.
FEWEST_DEFAULTS = 25
_HIGHEST_TYPICAL_PD = 0.98  # beyond it, the variance is too small a difference to be trusted
_LARGEST_SKEWNESS = 1.0  # a stress that follows the base case into a scenario may be thinner there than the base case
_SDS_TO_A_FALL = 4.0  # a period's mean loss is at least this many of its own SDs, so that the loss is not negative
_SHEPPARD = 1 / 12  # the variance that rounding to whole numbers adds
_DRAWS_A_POOL = 2**20  # labels of random numbers: far more than its horizons need


class Totals(NamedTuple):
    """A pool's outcomes. Each is [horizon, scenario]."""

    loss: np.ndarray
    defaults: np.ndarray
    migration: np.ndarray | None  # the part of the loss from changes of rating


def is_thick(moments: Moments) -> np.ndarray:
    """Return [horizon, scenario]: whether Lyapunov's ratio, Σ E|x - E[x]|³ / σ³, is at most 1 / √FEWEST_DEFAULTS."""
    variance = moments.variance
    third = moments.third * (1 - moments.typical_pd)  # a fixed loss has at most x³ p (1 - p)
    saturated = moments.typical_pd > _HIGHEST_TYPICAL_PD
    return np.asarray((variance * variance * variance >= FEWEST_DEFAULTS * third * third) & ~saturated)


def _correlations(moments: Moments, only_rises: bool) -> np.ndarray:
    """Return [horizon - 1, scenario]: the correlation of each horizon's total with the next one's.

    A name that has lost x by one horizon has lost it by the next, so the covariance is Σ E[x²] less Σ E[x] E[x'].
    """
    variance = np.maximum(moments.variance, TINY)
    sd = np.sqrt(variance)
    root_of_squares = np.sqrt(np.maximum(moments.squared_means, 0))
    covariance = moments.second[:-1] - root_of_squares[:-1] * root_of_squares[1:]
    correlation = np.clip(covariance / sd[:-1] / sd[1:], 0, 1)
    if only_rises:  # this binds only in a period with a handful of defaults
        own_sd = np.minimum(np.abs(np.diff(moments.mean, axis=0)) / _SDS_TO_A_FALL, sd[1:])
        correlation = np.maximum(correlation, np.sqrt(1 - np.square(own_sd / sd[1:])))
    return np.asarray(correlation)


def _path(normals: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Turn independent normals[horizon, scenario] into a Markov chain of standard normals, in place."""
    fresh = np.sqrt(1 - correlation * correlation)
    for horizon in range(1, len(normals)):
        normals[horizon] = correlation[horizon - 1] * normals[horizon - 1] + fresh[horizon - 1] * normals[horizon]
    return normals


def _companion(
    mean: np.ndarray, variance: np.ndarray, covariance: np.ndarray, shock: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Draw a sum that goes with the loss. ``covariance`` is with the ``shock``, which is (S - μ) / σ."""
    sd = np.sqrt(np.maximum(variance, 0))
    explained = np.clip(covariance, -sd, sd)
    return np.asarray(mean + explained * shock + np.sqrt(sd * sd - explained * explained) * own)


def draw_totals(moments: Moments, keys: np.ndarray, pool: int, lattice: float, only_rises: bool) -> Totals:
    """``lattice`` is an amount of which every loss is a multiple, or 0. ``only_rises`` is from horizon to horizon."""
    horizons = len(moments.mean)
    correlation = _correlations(moments, only_rises)

    def normals(stream: int) -> np.ndarray:
        labels = streams.POOLS + pool * _DRAWS_A_POOL + stream * horizons + np.arange(horizons)
        return _path(streams.keyed_normals(keys, labels), correlation)

    variance = np.maximum(moments.variance, TINY)
    sd = np.sqrt(variance)
    skewness = moments.third_cumulant / np.maximum(variance * sd, TINY)
    g = np.clip(skewness, -_LARGEST_SKEWNESS, _LARGEST_SKEWNESS) / 6
    z = normals(0)
    shock = (z + g * (z * z - 1)) / np.sqrt(1 + 2 * g * g)
    loss = moments.mean + np.sqrt(np.maximum(moments.variance - _SHEPPARD * lattice**2, 0)) * shock
    if lattice:
        loss = np.rint(loss / lattice) * lattice
    if moments.migration_mean is None:
        loss = np.maximum(loss, 0)
    if only_rises:
        loss = np.maximum.accumulate(loss, axis=0)

    # The other outputs have exact means. Their spreads take every name to have the typical PD.
    survives = 1 - moments.typical_pd
    migration = None
    default_mean = moments.mean
    if moments.migration_mean is not None and moments.migration_second is not None:
        default_mean = moments.mean - moments.migration_mean
        part = np.clip(
            moments.migration_mean / np.maximum(np.abs(moments.migration_mean) + np.abs(default_mean), TINY), 0, 1
        )
        migration = _companion(
            mean=moments.migration_mean,
            variance=moments.migration_second - moments.squared_means * part * part,
            covariance=(moments.migration_second - moments.squared_means * part) / sd,
            shock=shock,
            own=normals(2),
        )
    defaults = _companion(
        mean=moments.defaults,
        variance=moments.defaults * survives,
        covariance=default_mean * survives / sd,
        shock=shock,
        own=normals(1),
    )
    return Totals(loss, np.maximum.accumulate(np.maximum(np.rint(defaults), 0), axis=0), migration)
