"""The Cholesky route, for a block matrix that has no real factors.

F_r is the mean of sector r's normal variables, and the e_i are centred within their sector. The covariance of those
means is the deflated matrix, rescaled, so it has a Cholesky factor for every valid book.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from ccportfolio.model.columns import plain
from ccportfolio.model.factors import FactorModel, factor_model, sector_loadings
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.routes import needs_cholesky


@dataclass(frozen=True, eq=False)
class CholeskyModel(FactorModel):
    route: ClassVar[str] = "cholesky"
    conditionally_independent: ClassVar[bool] = False

    sizes: np.ndarray = field(kw_only=True)

    @classmethod
    def of(cls, portfolio: Portfolio) -> "CholeskyModel":
        sizes, loadings = portfolio.sector_sizes, sector_loadings(portfolio.correlation)
        used, root = np.ix_(sizes > 0, sizes > 0), np.zeros(portfolio.correlation.shape)
        means = portfolio.correlation + np.diag(loadings.sd**2 / np.maximum(sizes, 1))
        root[used] = np.linalg.cholesky(means[used]).T
        sector = plain(portfolio.obligors.sector, np.int32)
        return cls(float(portfolio.nu), portfolio.sectors, root, loadings, sector, sizes=sizes)

    @property
    def conditional_sd(self) -> np.ndarray:
        return np.asarray(self.loadings.sd * np.sqrt(1 - 1 / np.maximum(self.sizes, 1)))

    @cached_property
    def _precision_of_means(self) -> np.ndarray:
        inverse = np.linalg.inv(self.root + np.diag(self.sizes == 0))
        return np.asarray(inverse @ inverse.T)

    def given_the_others(self, sector: np.ndarray, x: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and SD of some obligors' normal variables x, each given all the others.

        With B the covariance of the sector means F, (A⁻¹x)_i = (x_i - F_r) / sd_r² + (B⁻¹F)_r / n_r.
        """
        sizes = np.maximum(self.sizes, 1)[:, None]
        within = np.where(sizes > 1, self.loadings.sd[:, None] ** -2.0, 0.0)
        precision = (within * (1 - 1 / sizes) + self._precision_of_means.diagonal()[:, None] / sizes**2)[sector]
        pull = (x - means[sector]) * within[sector] + (self._precision_of_means @ means / sizes)[sector]
        return x - pull / precision, np.maximum(precision, 1e-100) ** -0.5


def dependence_of(portfolio: Portfolio) -> FactorModel:
    """Resolve who moves with whom, on the factor route wherever the book allows it."""
    sizes = portfolio.sector_sizes
    if portfolio.factors is None and needs_cholesky(sizes, portfolio.correlation):
        return CholeskyModel.of(portfolio)
    return factor_model(portfolio, sizes > 0)
