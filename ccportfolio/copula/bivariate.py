"""How two variables of a Gaussian or t copula fall together."""

import numpy as np
from numpy.typing import ArrayLike

from ccportfolio.copula.rank_correlation import as_correlations
from ccportfolio.copula.student import check_nu, student_cdf, student_quantile
from ccportfolio.errors import InputError

# The tanh-sinh rule on (0, 1), whose points crowd at both ends.
_GRID = np.arange(-36, 37) / 12
_POINTS = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_WEIGHTS = np.pi / 12 * np.cosh(_GRID) * _POINTS * _POINTS[::-1]


def tail_dependence(rho: ArrayLike, nu: float) -> np.ndarray:
    """Return the limit of P(U2 < p | U1 < p) as p falls to 0: 2 t_{nu+1}(-sqrt((nu + 1) (1 - rho) / (1 + rho)))."""
    rho = as_correlations(rho)
    if np.isinf(check_nu(nu)):
        return np.floor(np.maximum(rho, 0))
    with np.errstate(divide="ignore"):
        return 2 * student_cdf(-np.sqrt((nu + 1) * (1 - rho) / (1 + rho)), nu + 1)


def joint_default_probability(p1: ArrayLike, p2: ArrayLike, rho: ArrayLike, nu: float) -> np.ndarray:
    """Return the bivariate copula C(p1, p2), with a small relative error however small it is. Arguments broadcast.

    Plackett's identity gives the derivative in rho = -cos(2 phi), which is positive, and it is integrated from -1:
    C = max(p1 + p2 - 1, 0) + (1 / pi) integral of K((x + y)² / (4 sin² phi) + (x - y)² / (4 cos² phi)) d phi,
    where x and y are the quantiles, and K(q) is (1 + q / nu) ^ (-nu / 2), or exp(-q / 2) for the Gaussian copula.
    """
    p1, p2 = np.asarray(p1, dtype=float), np.asarray(p2, dtype=float)
    if any(((p < 0) | (p > 1)).any() for p in (p1, p2)):
        raise InputError("A probability must lie between 0 and 1.")
    x, y = (np.clip(student_quantile(p, nu), -1e150, 1e150) for p in (p1, p2))
    plus, minus = np.abs(x + y) / 2, np.abs(x - y) / 2
    end = np.arccos(-as_correlations(rho)) / 2
    peak = np.minimum(np.arctan2(np.sqrt(plus), np.sqrt(minus)), end)
    plus, minus, integral = plus**2, minus**2, np.zeros(peak.shape)
    with np.errstate(over="ignore"):
        for start, width in ((0, peak), (peak, end - peak)):
            for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
                slope = np.tan(start + width * point) ** 2 + 1e-300
                q = (plus / slope + minus) * (1 + slope)
                integral += weight * width * np.exp(-0.5 * (q if np.isinf(nu) else nu * np.log1p(q / nu)))
    lowest, highest = np.minimum(p1, p2), np.maximum(p1, p2)
    return np.minimum(np.maximum(lowest - (1 - highest), 0) + integral / np.pi, lowest)
