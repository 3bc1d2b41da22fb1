"""Fitting a copula to a panel of returns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio import limits
from ccportfolio.calibration.deviations import KeptPart
from ccportfolio.calibration.factor_matrix import fit_factor_matrix, loadings_of
from ccportfolio.calibration.jackknife import PERIODS, SMALLEST_NU, Estimator, jackknife, nu_of
from ccportfolio.calibration.name_matrix import fit_name_matrix
from ccportfolio.calibration.nu_profile import NuProfile
from ccportfolio.calibration.panel import Panel, listed, read_links, read_panel
from ccportfolio.calibration.ranks import Ranks
from ccportfolio.calibration.results import CONFIDENCE, EQUITY_WARNING, FactorsFit, ReturnsFit, chosen_nu, nu_warnings
from ccportfolio.calibration.sector_matrix import assume_lone_sectors, fit_sector_matrix, sum_by_sector
from ccportfolio.copula import joint_default_probability, student_quantile
from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.tables import TableOptions

_FEWEST_SHARED = 10
_TAILS = np.array([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3])


def fit_returns(
    data: Any,
    sectors: Any = None,
    *,
    transform: str = "log-returns",
    factors: int | None = None,
    family: str = "t",
    nu: float | None = None,
    exact: bool = True,
    intervals: bool = True,
    options: TableOptions | None = None,
    indices: Sequence[str] | str = (),
    by: Any = None,
    columns: Sequence[str] | str = (),
    long: Sequence[str] | str = (),
    missing: Any = None,
    table: str | int | None = None,
) -> ReturnsFit:
    """Fit a t or Gaussian copula to the ranks of a panel, by maximising the sum of log c(u_t) over its rows.

    ``data`` is a file, a DataFrame or an array, with a column a series. ``sectors`` (a mapping, or a table of id and
    sector) gives the block structure. Without it the matrix has a row a series: Meucci's form with ``factors``
    principal components, or else the full matrix, where ``exact=False`` stops at the end of his recursion.
    nu is fitted unless it is given. ``intervals=False`` skips the standard errors, which take most of the time.

    ``indices`` names the series that are factors; the rest are firms, and the result is a ``FactorsFit``. Each firm
    depends on the indices that ``by`` (a mapping, or a table) gives it, or else on all.
    ``columns`` picks series, ``long`` names the date, name and value columns of a table in long form, ``missing``
    lists the cells that mark a gap, and ``table`` picks one of several in a file.
    """
    given = chosen_nu(family, nu)
    if sectors is not None and factors is not None:
        raise InputError("Give sectors or factors, not both: each is a structure for the matrix.")
    indices, columns, long = map(_names, (indices, columns, long))
    if indices and (sectors is not None or factors is not None):
        raise InputError("Give indices without sectors or factors. To say which indices a firm depends on, use by.")
    if by is not None and not indices:
        raise InputError("by goes with indices. Name the series that are indices, as in --indices banks,energy,US.")
    picked: dict[str, Any] = {
        key: value for key, value in (("missing", missing), ("table", table)) if value is not None
    }
    options = replace(options or TableOptions(), **picked)
    panel, links = read_panel(data, sectors, transform, options, columns=columns, long=long, indices=indices), None
    if indices:
        panel, links = read_links(by, panel, options)
    names = tuple(panel.sectors or panel.names)
    sizes = np.array(list(panel.sectors.values())) if panel.sectors else np.ones(len(names), np.int64)
    ranks = Ranks.of(panel.values)
    pairs = _pair_counts(ranks, sizes)
    method, estimator = _estimator(panel, ranks, sizes, factors, exact, links)
    if factors is None and links is None:
        _check_overlap(panel, names, pairs)

    profile = NuProfile(partial(estimator, ranks))
    best_nu = profile.best_nu(SMALLEST_NU) if given is None else given
    best, gaussian = profile.at(best_nu), profile.at(np.inf)
    converged = profile.converged(best_nu)
    eta_error, stderr, warnings = np.nan, np.full(pairs.shape, np.nan), list(panel.warnings)
    matrix = best.point
    lone = pairs.diagonal() < _FEWEST_SHARED
    deviations = None
    if converged and intervals:
        kept = KeptPart(matrix, assumed=lone, indices=None if links is None else links.shape[1])
        errors = jackknife(estimator, ranks, profile, best_nu, nu_is_free=given is None, keep=kept)
        eta_error = errors.eta
        stderr = errors.matrix
        if np.isnan(eta_error):
            warnings.append("There are no standard errors: the fit is not stable when part of the data is left out.")
        else:
            deviations = {"eta": errors.eta_deviations, **kept.named(errors.kept_deviations)}
    if panel.sectors and lone.any():
        matrix, stderr[lone, lone] = assume_lone_sectors(matrix, lone), np.nan
        warnings.append(
            f"One series cannot show the correlation within a sector. For {listed([*np.array(names)[lone]])} it is "
            "assumed, not fitted: the other sectors' mean, or the least that is valid. Add series, or merge sectors."
        )

    width = student_quantile((1 + CONFIDENCE) / 2, min(PERIODS, len(panel.values)) - 1)
    interval = (nu_of(1 / best_nu + width * eta_error), nu_of(1 / best_nu - width * eta_error))
    if given is None and np.isfinite(interval[0]):
        profile.at(interval[0])  # so that the profile spans the interval
    lowest = np.diag(np.ones(len(names))) - 1  # a within-sector value is never negative
    fit = ReturnsFit(
        method=method,
        nu=best_nu,
        nu_stderr=eta_error * best_nu**2 if given is None else np.nan,
        nu_interval=interval if given is None else None,
        names=names,
        matrix=matrix,
        matrix_stderr=stderr,
        matrix_interval=np.clip([matrix - width * stderr, matrix + width * stderr], lowest, 1),
        log_likelihood=best.log_likelihood,
        gaussian_log_likelihood=gaussian.log_likelihood,
        converged=converged,
        observations=len(panel.values),
        profile=profile.table(lambda matrix: (matrix * pairs).sum() / max(pairs.sum(), 1)),
        tails=_joint_tails(ranks, pairs, matrix, best_nu, gaussian.point),
        series=dict(zip(panel.names, ranks.lengths.tolist(), strict=True)),
        by_sector=panel.sectors is not None,
        deviations=deviations,
        input_hashes=panel.input_hashes,
        notes=panel.notes,
        warnings=(*warnings, *nu_warnings(best_nu, interval if given is None and converged else None, SMALLEST_NU)),
    )
    if links is not None:
        fit = _as_factors(fit, links)
    return fit if transform == "differences" else replace(fit, warnings=(*fit.warnings, EQUITY_WARNING))


def _names(given: Sequence[str] | str) -> list[str]:
    return [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)]


def _as_factors(fit: ReturnsFit, links: np.ndarray) -> FactorsFit:
    """Split the matrix of all the series into that of the indices, and the firms' weights and R²."""
    k, names = links.shape[1], np.array(fit.names, object)
    firm, index = np.nonzero(links)
    weights = {"obligor": names[k + firm], "factor": names[index], "weight": loadings_of(fit.matrix, links)[links]}
    r2 = pd.DataFrame(
        {"obligor": names[k:], "r2": fit.matrix.diagonal()[k:], "stderr": fit.matrix_stderr.diagonal()[k:]}
    )
    # By chance alone, m indices explain m / T of the variance over T observations.
    short = links.sum(axis=1) / np.array([fit.series[name] for name in names[k:]]) > 0.05
    doubts = {
        "is overstated, as there are under 20 observations for each index. Choose indices with --by": short,
        "is above 0.95. Check that they are not indices, or most of one": r2["r2"].to_numpy() > 0.95,
    }
    warnings = [f"The R² of {listed([*names[k:][rows]])} {doubt}." for doubt, rows in doubts.items() if rows.any()]
    matrix = fit.matrix[:k, :k]
    parts: dict[str, Any] = {
        "names": fit.names[:k],
        "matrix": np.where(np.eye(k), 1.0, (matrix + matrix.T) / 2),
        "matrix_stderr": fit.matrix_stderr[:k, :k],
        "matrix_interval": fit.matrix_interval[:, :k, :k],
        "warnings": (*fit.warnings, *warnings),
    }
    return FactorsFit(**vars(fit) | parts, weights=pd.DataFrame(weights), r2=r2)


def _pair_counts(ranks: Ranks, sizes: np.ndarray) -> np.ndarray:
    """Count the times that two different series are seen together, for each pair of the matrix's rows."""
    if len(sizes) > limits.SECTORS:
        raise InputError(
            f"The matrix would have {len(sizes):,} rows; the limit is {limits.SECTORS:,}. Use --sectors, "
            "or fit them in parts with --columns."
        )
    counts = sum_by_sector(ranks.seen, sizes).astype(float)
    return np.asarray(counts.T @ counts - np.diag(counts.sum(axis=0)))


def _estimator(
    panel: Panel, ranks: Ranks, sizes: np.ndarray, factors: int | None, exact: bool, links: np.ndarray | None
) -> tuple[str, Estimator]:
    days, count = panel.values.shape
    if links is not None:
        if (scarce := ranks.lengths[len(panel.indices) :] < 2 * links.sum(axis=1)).any():
            firms = listed([*np.array(panel.names[len(panel.indices) :])[scarce]])
            raise InputError(f"{panel.source}: too few rows of {firms} for so many indices. Choose theirs with --by.")
        _check_twins(panel, ranks)
        return "factor model by Meucci's recursion", partial(fit_factor_matrix, links=links)
    if panel.sectors:
        if sizes.max() == 1:
            raise InputError("Every sector has only one series. Use broader sectors, or fit without --sectors.")
        return "sector matrix by canonical maximum likelihood", partial(fit_sector_matrix, sizes=sizes)
    if factors is not None:
        if not 1 <= factors <= (most := min(count, days // 2)):
            raise InputError(f"factors: {factors} is not allowed for these data. Give a number from 1 to {most}.")
        structure = factors if factors < count else None
        return f"{factors}-factor matrix by Meucci's recursion", partial(
            fit_name_matrix, factors=structure, exact=False
        )
    if days < (needed := int(1.1 * count) + 3):
        raise InputError(
            f"{panel.source}: too few rows. A full matrix of {count:,} series needs {needed:,} observations, but there "
            f"are {days:,}. Give it a structure with --sectors or --factors."
        )
    _check_twins(panel, ranks)
    method = "full matrix by " + ("canonical maximum likelihood" if exact else "Meucci's recursion")
    return method, partial(fit_name_matrix, factors=None, exact=exact)


def _check_twins(panel: Panel, ranks: Ranks) -> None:
    x = ranks.scores(np.inf)[0]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    twins, faults = np.argwhere(np.triu(np.abs(x @ x.T), 1) > 1 - 1e-12), Faults()
    problem = "have the same ranks, or opposite ones, so the matrix would be singular. Remove one."
    faults.add_each(range(len(twins)), lambda i: (panel.source, f"{_both(panel.names, twins[i])} {problem}"))
    faults.check()


def _check_overlap(panel: Panel, names: tuple[str, ...], pairs: np.ndarray) -> None:
    apart, faults = np.argwhere(np.triu(pairs < _FEWEST_SHARED, 1)), Faults()
    problem = f"share fewer than {_FEWEST_SHARED} observations, too few for a correlation. Remove one, or group them."
    faults.add_each(range(len(apart)), lambda i: (panel.source, f"{_both(names, apart[i])} {problem}"))
    if panel.sectors and pairs.diagonal().max() < _FEWEST_SHARED:
        faults.add(panel.source, "no sector has two series that are seen together. Use broader sectors.")
    faults.check()


def _both(names: tuple[str, ...], pair: np.ndarray) -> str:
    return f"{quote(names[pair[0]])} and {quote(names[pair[1]])}"


def _joint_tails(ranks: Ranks, pairs: np.ndarray, matrix: np.ndarray, nu: float, gaussian: np.ndarray) -> pd.DataFrame:
    """Tabulate how often two series are both in their worst, or best, share p of observations, over all pairs."""
    u, levels = ranks.uniforms(), _TAILS[_TAILS * ranks.seen.shape[1] >= 4]
    shares, grid = pairs / max(pairs.sum(), 1), np.sin(np.linspace(-np.pi / 2, np.pi / 2, 401))

    def counted(inside: np.ndarray) -> float:
        count = inside.sum(axis=0)
        return float(count @ (count - 1) / max(pairs.sum(), 1))

    def expected(matrix: np.ndarray, nu: float) -> list[float]:
        curves = joint_default_probability(levels[:, None], levels[:, None], grid, nu)
        return [float((shares * np.interp(matrix, grid, curve)).sum()) for curve in curves]

    data = {"lower": [counted(u <= p) for p in levels], "upper": [counted(u >= 1 - p) for p in levels]}
    return pd.DataFrame({"p": levels, **data, "model": expected(matrix, nu), "gaussian": expected(gaussian, np.inf)})
