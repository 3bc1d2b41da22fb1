"""The bivariate normal distribution function, quick enough to be taken in every scenario."""

import numpy as np
from scipy.special import ndtr, owens_t

_FARTHEST = 38.0  # Φ is 0 or 1 beyond it
_NEAR_ZERO = 1e-100  # Owen's formula divides by each argument
_GREATEST_CORRELATION = 1 - 1e-14


def bivariate_normal_cdf(x: np.ndarray, y: np.ndarray, correlation: np.ndarray | float) -> np.ndarray:
    """Return Φ₂ = (Φ(x) + Φ(y) - 1{x y < 0}) / 2 - T(x, (y - ρ x) / (x s)) - T(y, (x - ρ y) / (y s)), by Owen (1956).

    Here s = √(1 - ρ²). Its absolute error is about 1e-16.
    """
    x, y = (np.where(np.abs(each) < _NEAR_ZERO, _NEAR_ZERO, np.clip(each, -_FARTHEST, _FARTHEST)) for each in (x, y))
    rho = np.clip(correlation, -_GREATEST_CORRELATION, _GREATEST_CORRELATION)
    s = np.sqrt(1 - rho**2)
    halves = (ndtr(x) + ndtr(y) - (x * y < 0)) / 2
    joint = halves - owens_t(x, (y - rho * x) / (x * s)) - owens_t(y, (x - rho * y) / (y * s))
    return np.asarray(np.clip(joint, 0, ndtr(np.minimum(x, y))))
