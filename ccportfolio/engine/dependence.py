"""The latent variables as X_i = (F_r + sd_r e_i) / W: common sector variables F, an own part e, and W = sqrt(S / nu).

Factor route: the e_i are independent and F ~ N(0, M), which needs M positive semi-definite.
Cholesky route: F_r is the mean of sector r's normal variables, and the e_i are centred within their sector.
The covariance of those means is the deflated matrix, rescaled, so it has a Cholesky factor for every valid book.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ccportfolio.model import Portfolio

Route = Literal["factor", "cholesky"]


@dataclass(frozen=True, eq=False)
class Dependence:
    route: Route
    nu: float
    sizes: np.ndarray
    root: np.ndarray  # F = z @ root for standard normal z; zero for empty sectors
    sd: np.ndarray
    names: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))  # rows whose e_i is drawn with F and W

    @property
    def normals(self) -> int:
        """How many standard normals make W, F and the large names' own variables, in that order."""
        return 1 + len(self.sd) + len(self.names)

    @property
    def own_sd(self) -> np.ndarray:
        """The standard deviation of an obligor's normal variable, given F."""
        return self.sd if self.route == "factor" else self.sd * np.sqrt(1 - 1 / np.maximum(self.sizes, 1))

    @cached_property
    def precision_of_means(self) -> np.ndarray:
        """The inverse of F's covariance, on the Cholesky route."""
        inverse = np.linalg.inv(self.root + np.diag(self.sizes == 0))
        return np.asarray(inverse @ inverse.T)


def route_of(portfolio: Portfolio) -> Route:
    sizes = portfolio.sector_sizes
    matrix = portfolio.correlation[np.ix_(sizes > 0, sizes > 0)]
    # A full matrix with one obligor a sector has no own part, so conditioning on the factors would tell nothing.
    full = sizes.max() == 1 and matrix.diagonal().max() >= 1
    return "cholesky" if full or np.linalg.eigvalsh(matrix)[0] < -1e-12 else "factor"


def dependence_of(portfolio: Portfolio) -> Dependence:
    route, sizes = route_of(portfolio), portfolio.sector_sizes
    used = np.ix_(sizes > 0, sizes > 0)
    own_variance = np.maximum(1 - portfolio.correlation.diagonal(), 0)
    root = np.zeros(portfolio.correlation.shape)
    if route == "factor":
        # The symmetric root is unique even where M is singular or has repeated eigenvalues.
        values, vectors = np.linalg.eigh(portfolio.correlation[used])
        root[used] = (vectors * np.sqrt(np.where(values > 1e-14, values, 0))) @ vectors.T
    else:
        means = portfolio.correlation + np.diag(own_variance / np.maximum(sizes, 1))
        root[used] = np.linalg.cholesky(means[used]).T
    return Dependence(route, float(portfolio.nu), sizes, root, np.maximum(np.sqrt(own_variance), 1e-100))
