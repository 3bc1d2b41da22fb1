"""Drawing every obligor's normal variable, in every scenario. Single precision is ample, and twice as fast."""

import numpy as np

from ccportfolio.model.portfolio import Portfolio
from ccportfolio.textbook import NotApplicable
from ccportfolio.textbook.factors import factor_form, root_of


def _normals(rng: np.random.Generator, rows: int, scenarios: int) -> np.ndarray:
    return rng.standard_normal((rows, scenarios), np.float32)


class ByFactors:
    """Y = √R² (direction · Z) + √(1 - R²) e. In a group with the correlation g, e = √g e_group + √(1 - g) e'."""

    def __init__(self, portfolio: Portfolio, row: np.ndarray) -> None:
        """``row`` gives each obligor's row of the portfolio, in which one row may stand for many."""
        form = factor_form(portfolio)
        self._directions = form.directions.astype(np.float32)
        self._direction = form.direction[row]
        self._loading = np.sqrt(form.r2[row, None]).astype(np.float32)
        self._idiosyncratic_sd = np.sqrt(1 - form.r2[row, None]).astype(np.float32)
        groups = portfolio.groups
        group = groups.group[row] if groups else np.full(len(row), -1)
        self._members = np.flatnonzero(group >= 0)
        self._groups, self._group = np.unique(group[self._members], return_inverse=True)
        self._group_correlation = groups.correlation if groups else 0.0

    def draw(self, scenarios: int, rng: np.random.Generator) -> np.ndarray:
        """Return [obligor, scenario]."""
        y = _normals(rng, len(self._direction), scenarios)
        shared = _normals(rng, len(self._groups), scenarios)[self._group]
        y[self._members] = (
            self._group_correlation**0.5 * shared + (1 - self._group_correlation) ** 0.5 * y[self._members]
        )
        y *= self._idiosyncratic_sd
        systematic = (self._directions @ _normals(rng, self._directions.shape[1], scenarios))[self._direction]
        systematic *= self._loading
        y += systematic
        return y


class BySectorMeans:
    """For a block matrix M with no factors: Y = its sector's mean + √(1 - m_rr) (e - the sector's mean of e).

    With n_r obligors in sector r, the means have the covariance M + diag((1 - m_rr) / n_r).
    """

    def __init__(self, portfolio: Portfolio, row: np.ndarray) -> None:
        used, self._sector, sizes = np.unique(portfolio.obligors.sector[row], return_inverse=True, return_counts=True)
        matrix = portfolio.correlation[np.ix_(used, used)]
        self._variance = 1 - matrix.diagonal()
        self._root = root_of(matrix + np.diag(self._variance / sizes))

    def draw(self, scenarios: int, rng: np.random.Generator) -> np.ndarray:
        y = _normals(rng, len(self._sector), scenarios)
        means = self._root @ _normals(rng, len(self._root), scenarios)
        for sector, variance in enumerate(self._variance):
            members = self._sector == sector
            e = y[members]
            y[members] = means[sector] + np.sqrt(variance) * (e - e.mean(axis=0))
        return y


def latent_of(portfolio: Portfolio, row: np.ndarray) -> ByFactors | BySectorMeans:
    try:
        return ByFactors(portfolio, row)
    except NotApplicable:
        return BySectorMeans(portfolio, row)
