"""Canonical maximum likelihood of the block t copula's matrix, at a given nu.

An observation enters only through each sector's count n, sum and spread W (the sum of squares about its mean):
xᵀ A⁻¹ x = sum W_r / (1 - m_rr) + yᵀ G⁻¹ y, with y = sum / sqrt(n) and G the deflated matrix. So the names are visited
once for each nu, and a gap only changes that day's n.

The matrix is m_rs = w_r w_s R_rs, with w² = expit(a) and R from van Oest's map. That is positive semi-definite, and so
valid for a portfolio of any size.
"""

import numpy as np
from scipy.sparse import diags_array
from scipy.special import expit, logit

from ccportfolio.calibration.optimise import Maximum, maximise
from ccportfolio.calibration.ranks import Ranks, radial_weights
from ccportfolio.copula import VanOest
from ccportfolio.copula.elliptical import radial_logpdf

_FORM = VanOest()
_CHUNK_VALUES = 2**21
_INSIDE = 0.01  # how far from the boundary a search starts: on it, the parameters are infinite and cannot move


def sum_by_sector(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Sum a row a name, sorted by sector, into a row an observation and a column a sector."""
    return np.column_stack([part.sum(axis=0) for part in np.split(values, np.cumsum(sizes)[:-1])])


class SectorLikelihood:
    def __init__(self, ranks: Ranks, nu: float, sizes: np.ndarray) -> None:
        x, self._marginal = ranks.scores(nu)
        self.nu, self.counts, self.sums = nu, sum_by_sector(ranks.seen, sizes), sum_by_sector(x, sizes)
        self.squares = sum_by_sector(np.square(x, out=x), sizes)
        self._y = self.sums / np.sqrt(np.maximum(self.counts, 1))
        self._spread = self.squares - self._y**2
        step = max(1, _CHUNK_VALUES // len(sizes) ** 2) if np.ptp(self.counts, axis=0).any() else len(self.counts)
        chunks = [slice(start, start + step) for start in range(0, len(self.counts), step)]
        self._chunks = [(days, *_patterns(self.counts[days])) for days in chunks]

    def at_matrix(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the copula's log likelihood, and its symmetric gradient in the k x k matrix."""
        gap, dimension = 1 - matrix.diagonal(), self.counts.sum(axis=1)
        contrasts = (self.counts - 1).sum(axis=0)  # -1 for an absent sector, which cancels its entry of G
        value = -self._marginal - contrasts @ np.log(gap) / 2
        gradient, by_gap = np.zeros_like(matrix), -contrasts / gap
        for days, roots, pattern, uses in self._chunks:
            outer = roots[:, :, None] * roots[:, None, :]
            deflated = outer * matrix + np.diag(gap)
            inverse, y = np.linalg.inv(deflated), self._y[days]
            solved = y @ inverse[0] if len(roots) == 1 else np.einsum("trs,ts->tr", inverse[pattern], y)
            distance = self._spread[days] @ (1 / gap) + (solved * y).sum(axis=1)
            value += radial_logpdf(distance, dimension[days], self.nu).sum() - uses @ np.linalg.slogdet(deflated)[1] / 2
            weights, scaled = radial_weights(distance, dimension[days], self.nu), solved * roots[pattern]
            gradient += (scaled.T * weights) @ scaled - np.tensordot(uses, outer * inverse, 1)
            by_gap += weights @ (solved**2 + self._spread[days] / gap**2) - uses @ inverse.diagonal(0, 1, 2)
        return float(value), (gradient - np.diag(by_gap)) / 2

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log likelihood and its gradient in the unconstrained parameters."""
        within, theta = np.split(parameters, [self.counts.shape[1]])
        factor = _factor(within, theta)
        try:
            value, gradient = self.at_matrix(factor @ factor.T)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(parameters)
        by_factor = 2 * gradient @ factor
        by_within = (by_factor * factor).sum(axis=1) * expit(-within) / 2
        return value, np.r_[by_within, _FORM.gradient(theta, by_factor * np.sqrt(expit(within))[:, None])]

    def moments(self) -> np.ndarray:
        """Return the mean product of two different names' scores, for each pair of sectors."""
        products = self.sums.T @ self.sums - np.diag(self.squares.sum(axis=0))
        pairs = self.counts.T @ self.counts - np.diag(self.counts.sum(axis=0))
        mean = np.divide(products, pairs, out=np.full(pairs.shape, 0.5), where=pairs > 0)
        return np.asarray(mean * self.counts.sum() / self.squares.sum())


def _patterns(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the roots of the distinct rows of counts, each row's place among them, and how often each occurs."""
    distinct, pattern, uses = np.unique(counts, axis=0, return_inverse=True, return_counts=True)
    return np.sqrt(distinct), pattern.ravel(), uses


def _factor(within: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(expit(within))[:, None] * _FORM.cholesky(theta))


def _parameters_near(matrix: np.ndarray) -> np.ndarray:
    within = np.clip(matrix.diagonal(), _INSIDE / 2, 1 - 1e-4)
    correlation = matrix / np.sqrt(np.outer(within, within))
    np.fill_diagonal(correlation, 1)
    spectrum, vectors = np.linalg.eigh(correlation)
    correlation = (vectors * np.maximum(spectrum, _INSIDE)) @ vectors.T
    root = np.sqrt(correlation.diagonal())
    return np.r_[logit(within), _FORM.parameters(correlation / np.outer(root, root))]


def fit_sector_matrix(ranks: Ranks, nu: float, start: np.ndarray | None, *, sizes: np.ndarray) -> Maximum:
    """Fit the k x k matrix to ranks that are sorted by sector."""
    likelihood, k = SectorLikelihood(ranks, nu, sizes), len(sizes)
    parameters = _parameters_near(likelihood.moments() if start is None else start)
    within, days = expit(parameters[:k]), len(likelihood.counts)
    # Roughly the information: a large sector pins its own value down through its spread.
    rough = np.r_[(likelihood.counts.sum(axis=0) * within**2 + days / 2) / 2, np.full(len(parameters) - k, days / 4)]
    found = maximise(likelihood, parameters, diags_array(rough**-0.5))
    factor = _factor(*np.split(found.point, [k]))
    matrix = factor @ factor.T
    return Maximum(matrix, found.log_likelihood, found.converged and matrix.diagonal().max() < 1 - 1e-6)


def assume_lone_sectors(matrix: np.ndarray, lone: np.ndarray) -> np.ndarray:
    """Give each sector of one name the others' mean within-sector value, or the least above it that is valid."""
    matrix, mean = matrix.copy(), matrix.diagonal()[~lone].mean()
    for r in np.flatnonzero(lone):
        rest = np.arange(len(matrix)) != r
        needed = matrix[r, rest] @ np.linalg.lstsq(matrix[np.ix_(rest, rest)], matrix[r, rest])[0]
        matrix[r, r] = max(mean, min(needed + 1e-9, matrix[r, r]))
    return matrix
