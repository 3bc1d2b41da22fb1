"""Fitting PDs and a block copula to yearly default counts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ccportfolio import limits
from ccportfolio.calibration.count_intervals import DROP, LONGEST_STEP, profile_intervals
from ccportfolio.calibration.count_likelihood import SMALLEST_NU, CountLikelihood, angle_of, starting_parameters
from ccportfolio.calibration.counts import Counts, read_counts
from ccportfolio.calibration.nu_profile import NuProfile
from ccportfolio.calibration.optimise import Maximum, information, maximise, standard_units
from ccportfolio.calibration.panel import listed
from ccportfolio.calibration.results import DefaultsFit, chosen_nu, nu_warnings
from ccportfolio.copula import joint_default_probability
from ccportfolio.errors import InputError
from ccportfolio.inputs.tables import TableOptions
from ccportfolio.model.warning_codes import CodedWarning

_POINTS = (32, 64, 128, 256, 512, 1024)
_YEARLY_ERROR = 0.005  # of a year's log likelihood: errors this small move no estimate by 1% of its standard error
_HARD_NU = 5.0  # a low nu is the hardest to integrate over
_LONG_HISTORY = 50  # years
_STEADY = 0.01  # a change in log likelihood from new sites that needs no further climb


def fit_defaults(
    data: Any,
    *,
    sector_column: str | None = None,
    family: str = "t",
    nu: float | None = None,
    intervals: bool = True,
    options: TableOptions | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> DefaultsFit:
    """Fit a PD for each rating and the correlations within and between sectors, by maximum likelihood.

    ``data`` is a file or a DataFrame with the columns year, sector, rating, obligors and defaults. Years are taken as
    independent. nu is profiled unless it is given. ``intervals=False`` skips those of the PDs and the correlations,
    which take most of the time.
    """
    given = chosen_nu(family, nu)
    counts = read_counts(data, sector_column, options)
    if len(counts.sectors) > limits.FITTED_SECTORS:
        raise InputError(
            f"There are {len(counts.sectors):,} sectors; the limit is {limits.FITTED_SECTORS}. Merge some."
        )
    progress("Maximising the likelihood.")
    points = points_needed(counts, given)
    profile = NuProfile(partial(_climb, counts, points))
    best_nu = profile.best_nu(SMALLEST_NU, tolerance=5e-4) if given is None else given
    best, likelihood = profile.at(best_nu), CountLikelihood(counts, best_nu, points)
    nu_interval = profile.interval(best.log_likelihood - DROP) if given is None else None

    matrix, silent = likelihood.matrix(best.point), counts.by_rating(counts.defaults) == 0
    pds = np.where(silent, 0, ndtr(likelihood.split(best.point)[0]))
    converged = profile.converged(best_nu) and bool(matrix.diagonal().max() < 0.999)
    pd_interval, matrix_interval = np.full((2, *pds.shape), np.nan), np.full((2, *matrix.shape), np.nan)
    warnings = nu_warnings(best_nu, nu_interval if converged else None, SMALLEST_NU)
    if given is None and len(counts.obligors) < _LONG_HISTORY:
        text = (
            f"nu rests on {len(counts.obligors)} years, one draw of the common shock each. So short a history says "
            "little about nu, and may hold none of the extreme years that nu is about."
        )
        warnings.append(CodedWarning(text, "nu"))
    if converged and intervals:
        point = best.point if given else np.append(best.point, angle_of(best_nu))
        pd_interval, matrix_interval = profile_intervals(CountLikelihood(counts, given, points), point, progress)
        if missing := np.isnan(pd_interval).sum() + np.isnan(np.triu(matrix_interval)).sum():
            warnings.append(f"The search failed for {missing} of the intervals' ends, which are left empty.")
    if silent.any():
        names = listed([*np.array(counts.ratings, object)[silent]])
        text = f"There is no default in {names}, so the fitted PD is 0. Put a floor in its place."
        warnings.append(CodedWarning(text, "pd"))
    if (error := _integration_error(counts, best_nu, points, best.point)) > 10 * _allowed_error(counts):
        warnings.append(f"The likelihood is hard to integrate for these data: its logarithm may be off by {error:.2g}.")
    return DefaultsFit(
        method="PDs and sector matrix by maximum likelihood of default counts",
        nu=best_nu,
        nu_interval=nu_interval,
        names=counts.sectors,
        matrix=matrix,
        matrix_interval=matrix_interval,
        ratings=counts.ratings,
        pd=pds,
        pd_interval=pd_interval,
        log_likelihood=best.log_likelihood,
        gaussian_log_likelihood=profile.at(np.inf).log_likelihood,
        integration_error=error,
        correlation_level=counts.level_of(matrix),
        counts=counts.record(),
        converged=converged,
        observations=len(counts.obligors),
        profile=profile.table(lambda point: likelihood.matrix(point).diagonal().mean()),
        tails=_joint_defaults(counts, pds, matrix, best_nu),
        input_hashes=counts.input_hashes,
        notes=counts.notes,
        warnings=(*counts.warnings, *warnings),
    )


def _allowed_error(counts: Counts) -> float:
    return float(_YEARLY_ERROR * np.sqrt(len(counts.obligors)))


def points_needed(counts: Counts, nu: float | None) -> int:
    """Return how many points integrate a year's likelihood well enough, at this nu or at any that may be fitted."""
    start = starting_parameters(counts)
    enough = (n for n in _POINTS if _integration_error(counts, nu or _HARD_NU, n, start) < _allowed_error(counts))
    return next(enough, _POINTS[-1])


def _integration_error(counts: Counts, nu: float, points: int, parameters: np.ndarray) -> float:
    """Return the standard error of the log likelihood, from its spread over other sets of points."""
    values = []
    for seed in range(1, 5):
        likelihood = CountLikelihood(counts, nu, points, seed)
        likelihood.adapt(parameters)
        values.append(likelihood.by_year(parameters))
    return float(np.sqrt(np.var(values, axis=0, ddof=1).sum()))


def _climb(counts: Counts, points: int, nu: float, start: np.ndarray | None) -> Maximum:
    """Maximise the likelihood at a given nu, placing the sites afresh until that no longer matters."""
    likelihood, point = CountLikelihood(counts, nu, points), starting_parameters(counts)
    if start is not None:  # step off any singular matrix, which is a saddle that a climb could not leave
        probits, loadings, _ = likelihood.split(start)
        lifted = np.linalg.cholesky(loadings @ loadings.T + 0.002 * np.eye(len(loadings)))
        point = np.r_[probits, lifted[likelihood.triangle]]
    likelihood.adapt(point)
    units = standard_units(information(likelihood, point), LONGEST_STEP)
    for _ in range(6):
        found = maximise(likelihood, point, units, tolerance=3e-3)
        likelihood.adapt(point := found.point)
        if abs((value := likelihood(point)[0]) - found.log_likelihood) < _STEADY and found.converged:
            return Maximum(point, value, True)
    return Maximum(point, value, False)


def _joint_defaults(counts: Counts, pds: np.ndarray, matrix: np.ndarray, nu: float) -> pd.DataFrame:
    """Tabulate how often two obligors of a sector default in the same year: seen, fitted, and if independent."""
    pairs = (counts.obligors.T @ counts.obligors - np.diag(counts.obligors.sum(axis=0))) * np.equal.outer(
        counts.sector, counts.sector
    )
    p, defaults = pds[counts.rating], counts.by_sector(counts.defaults)
    totals = np.bincount(counts.sector, pairs.sum(axis=1))
    joint = {
        "model": joint_default_probability(p[:, None], p, matrix.diagonal()[counts.sector], nu),
        "independent": np.outer(p, p),
    }
    means = {name: np.bincount(counts.sector, (pairs * value).sum(axis=1)) / totals for name, value in joint.items()}
    return pd.DataFrame({"sector": counts.sectors, "data": (defaults * (defaults - 1)).sum(axis=0) / totals, **means})
