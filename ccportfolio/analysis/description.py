"""What a run records of its book and its model: all exact, none of it simulated."""

import platform
from functools import cache
from importlib import metadata

import numpy as np

from ccportfolio.analysis.rows import Rows
from ccportfolio.copula import BlockMatrix
from ccportfolio.model import Portfolio
from ccportfolio.model.columns import sums
from ccportfolio.model.expected import time_steps
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.protection import holds_only_hedges
from ccportfolio.results.record import Book, Factors, Groups, Model
from ccportfolio.version import VERSION

LARGEST_GROUPS = 10  # that the record lists
_SINGULAR = 1e-14  # an eigenvalue up to this is rounding, and its matrix has no condition number


def add_term_structures(rows: Rows, losses: LossModel) -> None:
    obligors = losses.portfolio.obligors
    times = time_steps(losses.horizons)
    names = [*losses.portfolio.ratings, None]  # the last stands for the obligors with a PD of their own
    rating = np.where(np.isnan(obligors.pd), obligors.rating, len(names) - 1).astype(np.intp)
    count = obligors.count * 1.0
    sizes = sums(rating, count, len(names))
    defaults = np.array([sums(rating, losses.curves.pds_at(time) * count, len(names)) for time in times])
    rows.add_columns("default_timing", time=times, expected_defaults=defaults.sum(axis=1), el=losses.timing)
    for j in np.flatnonzero(sizes):
        rows.add_columns("pd_curves", rating=names[j], obligors=int(sizes[j]), time=times, pd=defaults[:, j] / sizes[j])


def describe_book(model: FactorModel, losses: LossModel) -> Book:
    """A group counts as one name."""
    count = losses.count
    total = float(losses.ead.sum())
    share = sums(losses.owner, losses.ead, len(count)) / (total or 1)
    share_by_group = np.bincount(model.group + 1, share)[1:]
    herfindahl = (share**2 / count).sum(where=model.group < 0) + (share_by_group**2).sum()
    return Book(
        obligors=int(count.sum()),
        obligor_rows=len(count),
        exposures=int(losses.holders.sum(where=~holds_only_hedges(losses.portfolio))),
        ead=total,
        effective_names=1 / float(herfindahl) if total else 0.0,
    )


def _describe_factors(model: FactorModel, losses: LossModel) -> Factors | None:
    if (factors := losses.portfolio.factors) is None:
        return None
    ead_by_mix = sums(factors.mix[losses.owner], losses.ead, len(factors.weight))
    ead_by_term = ead_by_mix[:, None] * (factors.weight != 0)  # a loan counts in full for each of its factors
    ead = sums(factors.factor.ravel(), ead_by_term.ravel(), len(factors.names))
    quartiles = np.quantile(factors.r2, [0, 0.25, 0.5, 0.75, 1], weights=losses.count, method="inverted_cdf")
    return Factors(
        names=list(model.names), correlation=factors.correlation.tolist(), ead=ead.tolist(), r2=quartiles.tolist()
    )


def _describe_groups(losses: LossModel) -> Groups | None:
    if (groups := losses.portfolio.groups) is None:
        return None
    size = len(groups.labels) + 1  # the first sum is over the obligors in no group
    members = sums(groups.group + 1, losses.count, size)[1:]
    ead = sums(groups.group[losses.owner] + 1, losses.ead, size)[1:]
    largest = np.argsort(-ead, kind="stable")[:LARGEST_GROUPS]
    listed = [{"name": groups.labels[g], "obligors": int(members[g]), "ead": float(ead[g])} for g in largest]
    return Groups(count=size - 1, obligors=int(members.sum()), correlation=float(groups.correlation), largest=listed)


def _mean_correlations(model: FactorModel, losses: LossModel, used: np.ndarray) -> np.ndarray:
    """Return the mean correlation, through the factors, of an obligor of one sector with one of another."""
    portfolio = losses.portfolio
    factors = len(model.names)
    factor = model.loadings.factor[model.risk_class]  # [obligor, term]
    weight = model.loadings.weight[model.risk_class] * losses.count[:, None]
    cell = portfolio.obligors.sector[:, None].astype(np.int64) * factors + factor
    totals = sums(cell.ravel(), weight.ravel(), len(portfolio.sectors) * factors).reshape(-1, factors)
    mean_loadings = totals[used] / portfolio.sector_sizes[used, None]  # [sector, factor]
    on_independent_normals = mean_loadings @ model.root.T
    return np.asarray(on_independent_normals @ on_independent_normals.T)


def eigenvalues_of(portfolio: Portfolio) -> np.ndarray:
    """Return the eigenvalues of the obligors' block matrix or, under `factors`, of the factors' matrix."""
    if portfolio.factors:
        return np.linalg.eigvalsh(portfolio.factors.correlation)
    return BlockMatrix(portfolio.sector_sizes, portfolio.correlation).eigenvalues()[0]


def describe_model(model: FactorModel, losses: LossModel) -> Model:
    portfolio = losses.portfolio
    sizes = portfolio.sector_sizes
    used = np.flatnonzero(sizes)
    pds = losses.curves.pds_at(1.0)
    eigenvalues = eigenvalues_of(portfolio)
    between = portfolio.correlation[np.ix_(used, used)]
    correlation = _mean_correlations(model, losses, used) if portfolio.factors else between
    return Model(
        nu=None if np.isinf(model.nu) else model.nu,
        route=model.route,
        condition_number=float(eigenvalues.max() / eigenvalues.min()) if eigenvalues.min() > _SINGULAR else None,
        smallest_eigenvalue=float(eigenvalues.min()),
        largest_eigenvalue=float(eigenvalues.max()),
        sectors=[portfolio.sectors[r] for r in used],
        sector_sizes=sizes[used].tolist(),
        sector_pd=(np.bincount(portfolio.obligors.sector, pds * losses.count)[used] / sizes[used]).tolist(),
        correlation=correlation.tolist(),
        factors=_describe_factors(model, losses),
        groups=_describe_groups(losses),
        lgd_model=portfolio.lgd_model,
        migration=list(portfolio.migration.states) if portfolio.migration else None,
    )


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas", "pyarrow")}
    return {"ccportfolio": VERSION, "python": platform.python_version(), **packages}
