"""Standard errors for a copula that is fitted to ranks."""

from collections.abc import Callable
from typing import NamedTuple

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


class Errors(NamedTuple):
    """The deviations have a row for each stretch, and one for the bias. Their squares add up to the errors'."""

    eta: float
    matrix: np.ndarray
    eta_deviations: np.ndarray  # [row]
    kept_deviations: np.ndarray  # [row, value]: of what the caller keeps of the matrix


def jackknife(
    estimator: Estimator,
    ranks: Ranks,
    profile: NuProfile,
    nu: float,
    nu_is_free: bool,
    keep: Callable[[np.ndarray], np.ndarray],
) -> Errors:
    """Return the root mean square errors of eta and of the matrix, which are NaN if a refit fails.

    Each of 40 stretches of time is left out in turn, and the rest is ranked afresh and refitted. So the errors
    allow for estimated marginals and their bias, for dependence over time within a stretch, and for a copula that
    is not quite right; the likelihood's own curvature allows for none of these. eta is refitted by a Newton step.

    ``keep`` is a linear function of a matrix. A large one's deviations would not fit in memory whole.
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
    kept = []
    for stretch in np.array_split(np.arange(days), count):
        rest = ranks.without(stretch)
        fits = [estimator(rest, nu_of(eta), profile.at(nu_of(eta)).point) for eta in etas]
        change = estimates(fits, 1 - len(stretch) / days) - whole
        mean, square = mean + change / count, square + change**2 / count
        kept.append(np.append(change[0], keep(change[1:].reshape(slope.shape))))
        if np.isnan(change).any():
            break
    variance, bias = (count - 1) * np.maximum(square - mean**2, 0), (count - 1) * mean
    errors = np.sqrt(variance + bias**2)
    centre = np.mean(kept, axis=0)
    deviations = np.vstack([np.sqrt((count - 1) / count) * (kept - centre), (count - 1) * centre])
    return Errors(
        eta=float(errors[0]),
        matrix=errors[1:].reshape(slope.shape),
        eta_deviations=deviations[:, 0],
        kept_deviations=deviations[:, 1:],
    )
