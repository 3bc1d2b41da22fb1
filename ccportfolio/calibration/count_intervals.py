"""Profile likelihood intervals for PDs and correlations that are fitted to default counts.

An end is the most extreme value among all parameters whose log likelihood is within 1.92 of the maximum. With few
years the likelihood is skewed and its maximum often on a boundary, where intervals from its curvature mislead.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri, ndtr, ndtri

from ccportfolio.calibration.count_likelihood import CountLikelihood
from ccportfolio.calibration.optimise import Objective, information, rescaled, standard_units
from ccportfolio.calibration.results import CONFIDENCE

DROP = float(chdtri(1, 1 - CONFIDENCE) / 2)
LONGEST_STEP = 0.3  # in any parameter, where the likelihood is flat
_ON_THE_EDGE = 0.03  # of log likelihood


def _probit(parameters: np.ndarray, rating: int) -> tuple[float, np.ndarray]:
    return parameters[rating], np.eye(1, len(parameters), rating)[0]


def _correlation(parameters: np.ndarray, likelihood: CountLikelihood, r: int, s: int) -> tuple[float, np.ndarray]:
    probits, loadings, _ = likelihood.split(parameters)
    stretch = 1 + (loadings**2).sum(axis=1)
    scale = np.sqrt(stretch[r] * stretch[s])
    value, by_loadings = loadings[r] @ loadings[s] / scale, np.zeros_like(loadings)
    for own, other in ((r, s), (s, r)):
        by_loadings[own] += loadings[other] / scale - value * loadings[own] / stretch[own]
    gradient = np.zeros_like(parameters)
    gradient[len(probits) : len(probits) + likelihood.triangle.sum()] = by_loadings[likelihood.triangle]
    return value, gradient


def _extreme(
    likelihood: CountLikelihood, target: Objective, sign: int, origin: np.ndarray, units: np.ndarray, floor: float
) -> float:
    """Return the highest (sign 1) or lowest (-1) value of the target above the floor, or NaN if it is not found."""
    goal, height = rescaled(target, origin, sign * units), rescaled(likelihood, origin, sign * units)
    # The nudge takes the search off the planes of symmetry, where a singular matrix would stay singular.
    nudge = np.cos(np.arange(len(origin)) * 2.4) * np.sqrt(0.5 / len(origin))
    direction = sign * goal(nudge)[1]
    scale = -sign / max(float(np.linalg.norm(direction)), 1e-4)
    steps = nudge + 1.2 * abs(scale) * direction
    for _ in range(4):
        likelihood.adapt(origin + sign * units @ steps)
        cached = lru_cache(1)(lambda key: height(np.array(key)))
        above = {
            "type": "ineq",
            "fun": lambda x, cached=cached: max(cached(tuple(x))[0] - floor, -1e6),
            "jac": lambda x, cached=cached: cached(tuple(x))[1],
        }
        with np.errstate(all="ignore"):
            found = minimize(
                lambda x: tuple(scale * part for part in goal(x)),
                steps,
                jac=True,
                method="SLSQP",
                constraints=above,
                options={"ftol": 1e-3, "maxiter": 200},
            )
        if not found.success:
            steps = steps / 2 + nudge
            continue
        steps, before = found.x, cached(tuple(found.x))[0]
        likelihood.adapt(origin + sign * units @ steps)
        if abs(height(steps)[0] - before) < _ON_THE_EDGE:
            return float(goal(steps)[0])
    return np.nan


def profile_intervals(
    likelihood: CountLikelihood, best: np.ndarray, progress: Callable[[str], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the intervals of the PDs and of the matrix. If nu is among the parameters, they allow for it."""
    counts, matrix = likelihood.counts, likelihood.matrix(best)
    likelihood.adapt(best)
    floor, units = likelihood(best)[0] - DROP, standard_units(information(likelihood, best), LONGEST_STEP)

    def ends(target: Objective, origin: np.ndarray) -> np.ndarray:
        low, high = (_extreme(likelihood, target, sign, origin, units, floor) for sign in (-1, 1))
        return np.array([np.minimum(low, target(best)[0]), np.maximum(high, target(best)[0])])

    pds, matrices = np.zeros((2, len(counts.ratings))), np.empty((2, *matrix.shape))
    progress("Finding the intervals of the PDs.")
    for rating, defaults in enumerate(counts.by_rating(counts.defaults)):
        target = partial(_probit, rating=rating)
        if defaults:
            pds[:, rating] = ndtr(ends(target, best))
        else:  # the maximum is at PD 0, where the likelihood is flat, so start from half a default
            origin = best.copy()
            origin[rating] = ndtri(0.5 / counts.by_rating(counts.obligors)[rating])
            pds[1, rating] = ndtr(_extreme(likelihood, target, 1, origin, units, floor))
    for r in range(len(matrix)):
        progress(f"Finding the intervals of the correlations: sector {r + 1} of {len(matrix)}.")
        for s in range(r + 1):
            matrices[:, r, s] = matrices[:, s, r] = ends(partial(_correlation, likelihood=likelihood, r=r, s=s), best)
    return pds, matrices
