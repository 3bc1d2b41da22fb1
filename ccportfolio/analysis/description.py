"""What a run records of its book and its model: all exact, none of it simulated."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ccportfolio.analysis.rows import Rows
from ccportfolio.copula import BlockMatrix
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.expected import expected_loss_by
from ccportfolio.model.marginals import cumulative_pds
from ccportfolio.version import VERSION

TIME_STEPS = 12


def add_term_structures(rows: Rows, portfolio: Portfolio, case: Case) -> None:
    obligors, times = portfolio.obligors, np.linspace(0, portfolio.horizons[-1], TIME_STEPS + 1)
    names = [*portfolio.ratings, None]
    group, count = (
        np.where(np.isnan(obligors.pd), obligors.rating, len(names) - 1).astype(np.intp),
        obligors.count * 1.0,
    )
    sizes = np.bincount(group, count, len(names))
    marginals = case.book.buckets.marginals
    defaults = np.array(
        [np.bincount(group, cumulative_pds(marginals, len(obligors), t) * count, len(names)) for t in times]
    )
    rows.add_columns(
        "default_timing", time=times, expected_defaults=defaults.sum(axis=1), el=expected_loss_by(portfolio, times)
    )
    for j in np.flatnonzero(sizes):
        rows.add_columns("pd_curves", rating=names[j], obligors=int(sizes[j]), time=times, pd=defaults[:, j] / sizes[j])


def describe_book(portfolio: Portfolio, ead: np.ndarray) -> dict[str, Any]:
    count, total = portfolio.obligors.count, float(ead.sum())
    return {
        "obligors": int(count.sum()),
        "obligor_rows": len(count),
        "exposures": int(count[portfolio.exposures.obligor].sum()),
        "ead": total,
        "effective_names": 1 / float(((ead / total) ** 2 / count).sum()) if total else 0.0,
    }


def describe_model(portfolio: Portfolio, case: Case) -> dict[str, Any]:
    obligors, sizes = portfolio.obligors, case.dependence.sizes
    used = np.flatnonzero(sizes)
    correlation = portfolio.correlation[np.ix_(used, used)]
    eigenvalues = BlockMatrix(sizes[used], correlation).eigenvalues()[0]
    pds = cumulative_pds(case.book.buckets.marginals, len(obligors), 1.0)
    return {
        "nu": None if np.isinf(portfolio.nu) else float(portfolio.nu),
        "route": case.dependence.route,
        "condition_number": float(eigenvalues.max() / eigenvalues.min()),
        "smallest_eigenvalue": float(eigenvalues.min()),
        "largest_eigenvalue": float(eigenvalues.max()),
        "sectors": [portfolio.sectors[r] for r in used],
        "sector_sizes": sizes[used].tolist(),
        "sector_pd": (np.bincount(obligors.sector, pds * obligors.count)[used] / sizes[used]).tolist(),
        "correlation": correlation.tolist(),
    }


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas", "pyarrow")}
    return {"ccportfolio": VERSION, "python": platform.python_version(), **packages}
