"""Standard errors for a copula that is fitted to ranks."""

from collections.abc import Callable

import numpy as np

from ccportfolio.calibration.nu_profile import NuProfile
from ccportfolio.calibration.optimise import Maximum
from ccportfolio.calibration.ranks import Ranks

Estimator = Callable[[Ranks, float, np.ndarray | None], Maximum]  # the matrix at a given nu, from a start

SMALLEST_NU = 1.0
PERIODS = 40
_STEP = 0.004  # of eta = 1 / nu, for its differences


def nu_of(eta: float) -> float:
    return np.inf if eta <= 0 else float(np.maximum(1 / eta, SMALLEST_NU))


def jackknife(
    estimator: Estimator, ranks: Ranks, profile: NuProfile, nu: float, nu_is_free: bool
) -> tuple[float, np.ndarray]:
    """Return the root mean square errors of eta and of the matrix, which are NaN if a refit fails.

    Each of 40 stretches of time is left out in turn, and the rest is ranked afresh and refitted. So the errors
    allow for estimated marginals and their bias, for dependence over time within a stretch, and for a copula that
    is not quite right; the likelihood's own curvature allows for none of these. eta is refitted by a Newton step.
    """
    etas, curvature, slope = np.array([1 / nu]), 1.0, np.zeros_like(profile.at(nu).point)
    if nu_is_free:
        middle = float(np.clip(1 / nu, _STEP, 1 / SMALLEST_NU - _STEP))
        low, centre, high = (profile.at(nu_of(middle + side * _STEP)) for side in (-1, 0, 1))
        curvature = (2 * centre.log_likelihood - low.log_likelihood - high.log_likelihood) / _STEP**2
        etas, slope = middle + _STEP * np.array([-1, 1]), (high.point - low.point) / (2 * _STEP)

    def estimates(fits: list[Maximum], share: float) -> np.ndarray:
        if not (curvature > 0 and all(fit.converged for fit in fits)):
            return np.full(1 + slope.size, np.nan)
        shift = (fits[-1].log_likelihood - fits[0].log_likelihood) / (2 * _STEP * curvature * share)
        return np.append(shift, (fits[0].point + fits[-1].point) / 2 + shift * slope)

    days, whole = ranks.seen.shape[1], estimates([profile.at(nu_of(eta)) for eta in etas], 1)
    count, mean, square = min(PERIODS, days), np.zeros_like(whole), np.zeros_like(whole)
    for stretch in np.array_split(np.arange(days), count):
        rest = ranks.without(stretch)
        fits = [estimator(rest, nu_of(eta), profile.at(nu_of(eta)).point) for eta in etas]
        change = estimates(fits, 1 - len(stretch) / days) - whole
        mean, square = mean + change / count, square + change**2 / count
        if np.isnan(change).any():
            break
    variance, bias = (count - 1) * np.maximum(square - mean**2, 0), (count - 1) * mean
    errors = np.sqrt(variance + bias**2)
    return float(errors[0]), errors[1:].reshape(slope.shape)
