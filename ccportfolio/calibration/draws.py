"""Draws of the parameters that a fit's data allow. docs/validator/model-validation.md gives the methods.

For default counts they are from the posterior distribution, since so few years leave the likelihood far from normal.
For returns they are normal, with the jackknife's covariance.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ccportfolio.calibration import hamiltonian
from ccportfolio.calibration.count_intervals import LONGEST_STEP
from ccportfolio.calibration.count_likelihood import CountLikelihood, angle_of
from ccportfolio.calibration.counts import Counts
from ccportfolio.calibration.defaults import points_needed
from ccportfolio.calibration.jackknife import nu_of
from ccportfolio.calibration.optimise import information, rescaled, standard_units
from ccportfolio.calibration.results import LARGEST_NU
from ccportfolio.calibration.saved import SavedFit

_SHORTEST_ROW = 0.05  # of Lambda, a correlation of 0.0025: the prior is smoothed below it, where it would be infinite
_OFF_SINGULAR = 0.002  # added to the diagonal of Lambda Lambdaᵀ, so that it has a Cholesky factor
_LEAST_EIGENVALUE = 1e-6
_GREATEST_R2 = 0.999
_POOR_ACCEPTANCE = 0.4


@dataclass(frozen=True, eq=False)
class Draw:
    """One set of parameters, in the shape of the fit's own."""

    nu: float
    matrix: np.ndarray
    pds: dict[str, float] = field(default_factory=dict)
    level: float | None = None
    r2: np.ndarray | None = None  # in the order of the fit's firms


class Draws(NamedTuple):
    draws: list[Draw]
    warnings: list[str]


def draw_parameters(fit: SavedFit, count: int, rng: np.random.Generator) -> Draws:
    if fit.counts:
        return _from_counts(fit, fit.counts, count, rng)
    return Draws([_from_deviations(fit, rng) for _ in range(count)], [])


class CountPosterior:
    """The log likelihood plus the log prior, in the likelihood's parameters.

    The prior is flat in each PD's normal quantile and in the angle of nu. Each row of Lambda has a flat prior on its
    length and none preferred among its directions, which for n entries is the density length^(1 - n). A rating with no
    default has Jeffreys' prior, 1 / √(PD (1 - PD)), as a flat one would leave its quantile unbounded below.
    """

    def __init__(self, likelihood: CountLikelihood) -> None:
        self._likelihood = likelihood
        counts = likelihood.counts
        self._silent = np.flatnonzero(counts.by_rating(counts.defaults) == 0)

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._likelihood(parameters)
        probits, loadings, _ = self._likelihood.split(parameters)

        squared_lengths = (loadings**2).sum(axis=1) + _SHORTEST_ROW**2
        powers = np.arange(len(loadings))  # n - 1
        value -= powers @ np.log(squared_lengths) / 2
        by_loadings = (-(powers / squared_lengths)[:, None] * loadings)[self._likelihood.triangle]
        gradient[len(probits) : len(probits) + len(by_loadings)] += by_loadings

        x = parameters[self._silent]
        log_density = -x * x / 2 - np.log(2 * np.pi) / 2
        value += (log_density - (log_ndtr(x) + log_ndtr(-x)) / 2).sum()
        gradient[self._silent] -= x + (np.exp(log_density - log_ndtr(x)) - np.exp(log_density - log_ndtr(-x))) / 2
        return float(value), gradient


def _estimate(fit: SavedFit, likelihood: CountLikelihood) -> np.ndarray:
    """Return the fit in the likelihood's parameters. A rating with no default gets half of one."""
    counts = likelihood.counts
    pds = np.array(list(fit.pds.values()))
    pds = np.where(pds > 0, pds, 0.5 / np.maximum(counts.by_rating(counts.obligors), 1))
    idiosyncratic_sd = np.sqrt(1 - fit.matrix.diagonal())
    covariance = fit.matrix / np.outer(idiosyncratic_sd, idiosyncratic_sd)
    loadings = np.linalg.cholesky(covariance + _OFF_SINGULAR * np.eye(len(covariance)))
    angle = [angle_of(fit.nu)] if fit.nu_is_fitted else []
    return np.concatenate([ndtri(pds), loadings[likelihood.triangle], angle])


def _from_counts(fit: SavedFit, counts: Counts, count: int, rng: np.random.Generator) -> Draws:
    given_nu = None if fit.nu_is_fitted else fit.nu
    likelihood = CountLikelihood(counts, given_nu, points_needed(counts, given_nu))
    posterior = CountPosterior(likelihood)
    centre = _estimate(fit, likelihood)
    likelihood.adapt(centre)
    units = standard_units(information(posterior, centre), LONGEST_STEP)
    chain = hamiltonian.sample(rescaled(posterior, centre, units), len(centre), count, rng)

    draws = []
    for parameters in centre + chain.points @ units.T:
        probits, _, nu = likelihood.split(parameters)
        matrix = likelihood.matrix(parameters)
        pds = dict(zip(counts.ratings, ndtr(probits).tolist(), strict=True))
        draws.append(Draw(nu=nu, matrix=matrix, pds=pds, level=counts.level_of(matrix)))
    warnings = []
    if chain.acceptance < _POOR_ACCEPTANCE:
        warnings.append(
            f"The draws of the parameters repeat themselves: only {chain.acceptance:.0%} of the moves were accepted. "
            "So their range may be too narrow. Fit fewer sectors, or fix nu."
        )
    return Draws(draws, warnings)


def _from_deviations(fit: SavedFit, rng: np.random.Generator) -> Draw:
    """Weight the deviations by standard normals. Their sum then has the jackknife's covariance."""
    weights = rng.standard_normal(len(fit.deviations["eta"]))
    change = {name: np.tensordot(weights, rows, 1) for name, rows in fit.deviations.items()}
    matrix = fit.matrix * (1 + change.get("scale", 0)) + change.get("matrix", 0)  # a fit records one of the two
    diagonal = np.where(fit.matrix.diagonal() < 1, np.clip(matrix.diagonal(), _LEAST_EIGENVALUE, _GREATEST_R2), 1)
    return Draw(
        nu=min(nu_of(1 / fit.nu + float(change["eta"])), LARGEST_NU) if fit.nu_is_fitted else fit.nu,
        matrix=_positive_definite(matrix, diagonal),
        r2=np.clip(list(fit.r2.values()) + change["r2"], 0, _GREATEST_R2) if fit.r2 else None,
    )


def _positive_definite(matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Give a matrix this diagonal, raise any eigenvalue that is too low, and scale it back to the diagonal."""
    values, vectors = np.linalg.eigh(matrix + np.diag(diagonal - matrix.diagonal()))
    raised = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    scale = np.sqrt(diagonal / raised.diagonal())
    scaled = (raised + raised.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(scaled, diagonal)
    return np.asarray(scaled)
