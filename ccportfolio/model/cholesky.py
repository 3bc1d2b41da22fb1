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

_LEAST_PRECISION = 1e-100  # keeps the SD finite in a sector with no obligor


@dataclass(frozen=True, eq=False)
class CholeskyModel(FactorModel):
    route: ClassVar[str] = "cholesky"
    conditionally_independent: ClassVar[bool] = False

    sizes: np.ndarray = field(kw_only=True)  # [sector]: n_r, its number of obligors

    @classmethod
    def of(cls, portfolio: Portfolio) -> "CholeskyModel":
        sizes = portfolio.sector_sizes
        loadings = sector_loadings(portfolio.correlation)
        covariance_of_means = portfolio.correlation + np.diag(loadings.sd**2 / np.maximum(sizes, 1))
        used = np.ix_(sizes > 0, sizes > 0)
        root = np.zeros(portfolio.correlation.shape)
        root[used] = np.linalg.cholesky(covariance_of_means[used]).T
        return cls(
            nu=float(portfolio.nu),
            names=portfolio.sectors,
            root=root,
            loadings=loadings,
            risk_class=plain(portfolio.obligors.sector, np.int32),
            sizes=sizes,
        )

    @property
    def conditional_sd(self) -> np.ndarray:
        return np.asarray(self.loadings.sd * np.sqrt(1 - 1 / np.maximum(self.sizes, 1)))

    @cached_property
    def _precision_of_means(self) -> np.ndarray:
        """B⁻¹, with a 1 on the diagonal for each empty sector."""
        inverse = np.linalg.inv(self.root + np.diag(self.sizes == 0))
        return np.asarray(inverse @ inverse.T)

    def given_the_others(self, sector: np.ndarray, x: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and SD of some obligors' normal variables x, each given all the others.

        With A the obligors' correlation matrix, they are x_i - (A⁻¹x)_i / (A⁻¹)_ii and 1 / √(A⁻¹)_ii. With B the
        covariance of the sector means F,

            (A⁻¹x)_i = (x_i - F_r) / sd_r² + (B⁻¹F)_r / n_r
            (A⁻¹)_ii = (1 - 1 / n_r) / sd_r² + (B⁻¹)_rr / n_r²
        """
        sizes = np.maximum(self.sizes, 1)[:, None]
        within = np.where(sizes > 1, self.loadings.sd[:, None] ** -2.0, 0.0)
        between = self._precision_of_means
        product = (x - means[sector]) * within[sector] + (between @ means / sizes)[sector]
        diagonal = (within * (1 - 1 / sizes) + between.diagonal()[:, None] / sizes**2)[sector]
        return x - product / diagonal, np.maximum(diagonal, _LEAST_PRECISION) ** -0.5


def dependence_of(portfolio: Portfolio) -> FactorModel:
    """Resolve who moves with whom, on the factor route wherever the book allows it."""
    sizes = portfolio.sector_sizes
    if portfolio.factors is None and needs_cholesky(sizes, portfolio.correlation):
        return CholeskyModel.of(portfolio)
    return factor_model(portfolio, sizes > 0)
