"""Maps between the correlation of a copula's latent variables and its rank correlations. All act on each element."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ccportfolio.copula.student import check_nu
from ccportfolio.errors import InputError

_GAUSSIAN_BEYOND = 1e9  # from this nu on, the Gaussian formula is within the table's own error


def as_correlations(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if (outside := np.abs(array) > 1 + 1e-12).any():
        raise InputError(f"A correlation must lie between -1 and 1, but {array[outside][0]:g} was given.")
    return np.asarray(np.clip(array, -1, 1))


def latent_from_kendall(tau: ArrayLike) -> np.ndarray:
    """Return sin(pi tau / 2), which holds for every nu."""
    return np.sin(np.pi / 2 * as_correlations(tau))


def kendall_from_latent(rho: ArrayLike) -> np.ndarray:
    return np.arcsin(as_correlations(rho)) / (np.pi / 2)


@lru_cache(maxsize=16)
def _spearman_table(nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate rho_S = (6 / pi) E[arcsin(rho V)] from 0 to 1, where V² = S1 S2 / ((S + S1) (S + S2)), all chi²(nu).

    The logs of S1 / S and S2 / S have a smooth density, so the trapezoid rule converges geometrically.
    """
    spread = 2 / np.sqrt(nu)
    step = min(0.6, spread / 2)
    half = np.arange(step, 40 / nu + 7 * spread, step)
    grid = np.r_[-half[::-1], 0, half]
    a, b = (grid[index] for index in np.triu_indices(len(grid)))  # the integrand is symmetric
    log_density = nu / 2 * (a + b - 3 * np.log1p(np.exp(a) + np.exp(b)))
    weight = np.exp(log_density - log_density.max()) * np.where(a == b, 1, 2)
    kept = weight > 1e-13
    weight, v = weight[kept], ((1 + np.exp(-a[kept])) * (1 + np.exp(-b[kept]))) ** -0.5

    # In the angle arcsin(rho) the function is nearly smooth at rho = 1 too.
    def expectation(angles: np.ndarray) -> np.ndarray:
        return np.array([(weight * np.arcsin(np.sin(angle) * v)).sum() for angle in angles])

    angles = np.linspace(0, np.pi / 2, 8193)
    spearman = np.polynomial.Chebyshev.interpolate(expectation, 96, domain=[0, np.pi / 2])(angles)
    return np.sin(angles), (spearman - spearman[0]) / (spearman[-1] - spearman[0])


def spearman_from_latent(rho: ArrayLike, nu: float) -> np.ndarray:
    """Return Spearman's rho of the t copula (Gaussian for nu = inf), to within 1e-7."""
    rho = as_correlations(rho)
    if check_nu(nu) >= _GAUSSIAN_BEYOND:
        return np.arcsin(rho / 2) / np.arcsin(0.5)
    return np.copysign(np.interp(np.abs(rho), *_spearman_table(float(nu))), rho)


def latent_from_spearman(rho_s: ArrayLike, nu: float) -> np.ndarray:
    """Return the latent correlation that gives this Spearman's rho: the inverse of ``spearman_from_latent``."""
    rho_s = as_correlations(rho_s)
    if check_nu(nu) >= _GAUSSIAN_BEYOND:
        return np.sin(np.pi / 6 * rho_s) / np.sin(np.pi / 6)
    return np.copysign(np.interp(np.abs(rho_s), *_spearman_table(float(nu))[::-1]), rho_s)


def spearman_h(nu: float) -> float:
    """Return Torrent and Fortiana's fitted h(nu) = pi / 6 + 1 / (0.44593 + 1.3089 nu)."""
    return np.pi / 6 + 1 / (0.44593 + 1.3089 * check_nu(nu))


def approximate_spearman_from_latent(rho: ArrayLike, nu: float) -> np.ndarray:
    """Return arcsin(rho sin h) / h. It is within 0.005 of Spearman's rho for nu > 2, and off by 0.011 at nu = 1."""
    return np.arcsin(as_correlations(rho) * np.sin(spearman_h(nu))) / spearman_h(nu)


def approximate_latent_from_spearman(rho_s: ArrayLike, nu: float) -> np.ndarray:
    """Return sin(h rho_s) / sin h, the first step of Torrent and Fortiana's Algorithm 5."""
    return np.sin(as_correlations(rho_s) * spearman_h(nu)) / np.sin(spearman_h(nu))
