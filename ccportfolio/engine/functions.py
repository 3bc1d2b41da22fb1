"""Special functions for kernels. Those that SciPy computes too slowly are tabulated from it."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ccportfolio.copula import student_cdf, student_quantile
from ccportfolio.jit import inline


class Table(NamedTuple):
    """A smooth function at evenly spaced points, read by cubic interpolation and held constant outside."""

    start: float
    per_unit: float
    values: np.ndarray


def tabulate(function: Callable[[np.ndarray], np.ndarray], start: float, stop: float, points: int = 4096) -> Table:
    return Table(float(start), (points - 1) / float(stop - start), function(np.linspace(start, stop, points)))


@inline
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Return Lagrange's weights at t for the points -1, 0, 1 and 2."""
    below, inner = (t - 1) * (t - 2), (t + 1) * t
    return -t * below / 6, (t + 1) * below / 2, -inner * (t - 2) / 2, inner * (t - 1) / 6


@inline
def _cubic(values: np.ndarray, position: float) -> float:
    position = min(max(position, 0.0), len(values) - 1.0)
    j = min(max(int(position), 1), len(values) - 3)
    a, b, c, d = cubic_weights(position - j)
    return a * values[j - 1] + b * values[j] + c * values[j + 1] + d * values[j + 2]


@inline
def look_up(table: Table, x: float) -> float:
    return _cubic(table.values, (x - table.start) * table.per_unit)


@inline
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


# The normal quantile is nearly linear in sqrt(-2 log p).
_PROBIT_START, _PROBIT_PER_UNIT, _PROBIT = tabulate(lambda s: special.ndtri_exp(-s * s / 2), 1.0, 16.0)


@inline
def normal_quantile(p: float) -> float:
    lower = _cubic(_PROBIT, (math.sqrt(-2 * math.log(min(p, 1 - p))) - _PROBIT_START) * _PROBIT_PER_UNIT)
    return lower if p < 0.5 else -lower


@lru_cache(maxsize=16)
def log_scale_table(nu: float) -> Table:
    """Tabulate log sqrt(S / nu), for S ~ chi-square(nu), against the normal score of S."""

    def log_scale(z: np.ndarray) -> np.ndarray:
        if np.isinf(nu):
            return np.zeros(len(z))
        if nu > 1e5:  # Wilson and Hilferty's cube is by then more accurate than inverting the gamma function
            return 1.5 * np.log1p(z * np.sqrt(2 / (9 * nu)) - 2 / (9 * nu))
        lower, upper = special.ndtr(z[z < 0]), special.ndtr(-z[z >= 0])
        half = np.r_[special.gammaincinv(nu / 2, lower), special.gammainccinv(nu / 2, upper)]
        return np.log(2 * half / nu) / 2

    return tabulate(log_scale, -20.0, 20.0, 2048)


@lru_cache(maxsize=16)
def log_cdf_table(nu: float) -> Table:
    """Tabulate the log of the t CDF against asinh(x), in which it is smooth for any nu."""
    lowest, highest = np.arcsinh(student_quantile(np.array([1e-40, 1 - 1e-16]), nu))
    return tabulate(lambda y: np.log(student_cdf(np.sinh(y), nu)), lowest, highest, 8192)
