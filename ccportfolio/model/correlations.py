"""The level of a book's asset correlations, and scaling them all by one number."""

from dataclasses import replace

import numpy as np

from ccportfolio.copula import BlockMatrix
from ccportfolio.model.balances import ead_today
from ccportfolio.model.portfolio import Portfolio


def r2_of(portfolio: Portfolio) -> np.ndarray:
    """Return each obligor's R²: its asset correlation with another just like it."""
    if portfolio.factors:
        return portfolio.factors.r2
    return np.asarray(portfolio.correlation.diagonal()[portfolio.obligors.sector])


def mean_r2(portfolio: Portfolio, counted: np.ndarray | None = None) -> float:
    """Return the mean R² of all obligors, or of those marked, weighted by EAD. It is NaN if they have no EAD."""
    obligors = portfolio.obligors
    ead = np.bincount(portfolio.exposures.obligor, ead_today(portfolio), len(obligors)) * obligors.count
    if counted is not None:
        ead = ead * counted
    return float(ead @ r2_of(portfolio) / ead.sum()) if ead.any() else np.nan


def scaled_correlations(portfolio: Portfolio, multiplier: float) -> Portfolio:
    """Scale each R², and with it the correlation of any two obligors. What a group shares beyond that stays."""
    if portfolio.factors:
        r2 = np.minimum(portfolio.factors.r2 * multiplier, 1)
        return replace(portfolio, factors=replace(portfolio.factors, r2=r2))
    return replace(portfolio, correlation=np.clip(portfolio.correlation * multiplier, -1, 1))


def greatest_multiplier(portfolio: Portfolio) -> float:
    """Return the multiplier at which the obligors' correlation matrix A stops being positive definite.

    Scaling makes it I + m (A - I), so an eigenvalue λ becomes 1 + m (λ - 1). Under `factors` no R² may pass 1.
    """
    if portfolio.factors:
        room = float(portfolio.factors.r2.max())
    else:
        eigenvalues, _ = BlockMatrix(portfolio.sector_sizes, portfolio.correlation).eigenvalues()
        r2 = r2_of(portfolio)
        room = max(1 - float(eigenvalues.min()), float(r2.max(initial=0, where=r2 < 1)))
    return 1 / room if room > 0 else np.inf
