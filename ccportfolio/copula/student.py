"""Student's t distribution, fast on large arrays and accurate far into the tails.

With w = sqrt(nu log(1 + x² / nu)), the tail beyond x is proportional to the integral from w to infinity of
exp(-s² / 2) k(s), where k(s) = s / sqrt(nu (1 - exp(-s² / nu))). So w is nearly normal for every nu, and what is left
is smooth enough for a cubic table. SciPy's own functions are slower, and its quantile fails at tiny probabilities.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, poch

from ccportfolio.errors import InputError

_STEP = 1 / 256
_NODES = np.arange(0, 40 + _STEP, _STEP)  # exp(-w² / 2) underflows before the last
_NORMAL_BEYOND = 1e20  # from this nu on, the two laws agree to rounding
_CHUNK = 16_384  # temporaries of this length stay in the cache


def check_nu(nu: float) -> float:
    if not nu >= 1:
        raise InputError(f"nu: {nu} is not allowed. Give a number of at least 1, or inf for the Gaussian copula.")
    return float(nu)


class _Cubic:
    """The Hermite interpolant of values and slopes at the nodes, for arguments that are not negative."""

    def __init__(self, values: np.ndarray, slopes: np.ndarray) -> None:
        rise, left, right = np.diff(values), slopes[:-1] * _STEP, slopes[1:] * _STEP
        self._coefficients = (left + right - 2 * rise, 3 * rise - 2 * left - right, left, values[:-1])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        position = np.fmin(x * (1 / _STEP), len(_NODES) - 2)  # fmin also turns NaN into a valid index
        cell = position.astype(np.intp)
        position -= cell
        result = self._coefficients[0].take(cell, mode="clip")
        for coefficient in self._coefficients[1:]:
            result *= position
            result += coefficient.take(cell, mode="clip")
        return result


def _stretch(s: np.ndarray, nu: float) -> np.ndarray:
    a = np.maximum(s * s / nu, 1e-300)
    return np.sqrt(a / -np.expm1(-a))


@lru_cache(maxsize=32)
def _tail_table(nu: float) -> tuple[_Cubic, float]:
    """Return the table of tail(w) exp(w² / 2), and the density at zero."""
    points, weights = np.polynomial.legendre.leggauss(4)
    s = _NODES[:, None] + _STEP * (points + 1) / 2
    lift = 400  # keeps exp(-s² / 2) within the range of a float
    cells = (np.exp(lift - s * s / 2) * _stretch(s, nu) * weights).sum(axis=1) * (_STEP / 2)
    tails = np.cumsum(cells[::-1])[::-1] * np.exp(_NODES**2 / 2 - lift)
    values, peak = tails / tails[0] / 2, 0.5 / tails[0]
    return _Cubic(values, _NODES * values - peak * _stretch(_NODES, nu)), peak


@lru_cache(maxsize=32)
def _quantile_table(nu: float) -> _Cubic:
    """Return the table of w against the normal deviate that has the same tail."""
    table, peak = _tail_table(nu)
    z = np.minimum(_NODES, 39)  # beyond the smallest float, and short of the tail table's end
    target, w = log_ndtr(-z), z.copy()
    for _ in range(5):  # Newton's method on the log of the tail
        scaled = table(w)
        hazard = peak * _stretch(w, nu) / scaled
        w = np.abs(w + (np.log(scaled) - w * w / 2 - target) / hazard)
    w[0] = 0
    return _Cubic(w, np.exp(-z * z / 2 - target) / np.sqrt(2 * np.pi) / hazard)


def _in_chunks(function: Callable[[np.ndarray], np.ndarray], values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    flat, result = array.reshape(-1), np.empty(array.size)
    with np.errstate(over="ignore"):
        for start in range(0, array.size, _CHUNK):
            result[start : start + _CHUNK] = function(flat[start : start + _CHUNK])
    return result.reshape(array.shape)[()]


def _log1p_square(x: np.ndarray, nu: float) -> np.ndarray:
    """Return log(1 + x² / nu), also where x² overflows."""
    result = np.log1p(x * x * (1 / nu))
    if (huge := np.isinf(result)).any():
        result[huge] = 2 * np.log(np.abs(x[huge])) - np.log(nu)
    return result


def student_cdf(x: ArrayLike, nu: float) -> np.ndarray:
    """Return P(T <= x) for T with ``nu`` degrees of freedom (inf for normal), to a relative error of about 1e-11."""
    if (nu := check_nu(nu)) >= _NORMAL_BEYOND:
        return _in_chunks(ndtr, x)
    table, _ = _tail_table(nu)

    def cdf(x: np.ndarray) -> np.ndarray:
        square = nu * _log1p_square(x, nu)
        tail = table(np.sqrt(square)) * np.exp(-0.5 * square)
        return np.abs((x > 0) - tail)

    return _in_chunks(cdf, x)


def student_quantile(p: ArrayLike, nu: float) -> np.ndarray:
    """Return the inverse of ``student_cdf``: -inf at 0, inf at 1, and NaN outside."""
    if (nu := check_nu(nu)) >= _NORMAL_BEYOND:
        return _in_chunks(ndtri, p)
    table = _quantile_table(nu)

    def quantile(p: np.ndarray) -> np.ndarray:
        z = ndtri(p)
        a = table(np.abs(z)) ** 2 / nu
        return np.where(np.isfinite(z), np.copysign(np.exp(a / 2) * np.sqrt(-nu * np.expm1(-a)), z), z)

    return _in_chunks(quantile, p)


def student_logpdf(x: ArrayLike, nu: float) -> np.ndarray:
    """Return the log density of Student's t with ``nu`` degrees of freedom (inf for normal)."""
    if (nu := check_nu(nu)) >= _NORMAL_BEYOND:
        return _in_chunks(lambda x: -(x * x + np.log(2 * np.pi)) / 2, x)
    constant = np.log(poch(nu / 2, 0.5) / np.sqrt(nu * np.pi))
    return _in_chunks(lambda x: constant - (nu + 1) / 2 * _log1p_square(x, nu), x)
