"""A t copula's matrix with a row for every name, at a given nu: Meucci's recursion, and exact maximum likelihood."""

import numpy as np
from scipy.linalg import cho_solve

from ccportfolio.calibration import optimise
from ccportfolio.calibration.optimise import Maximum
from ccportfolio.calibration.ranks import Ranks, radial_weights
from ccportfolio.copula.elliptical import radial_logpdf

_CHUNK_VALUES = 2**21
_STILL = 1e-10  # a change in the matrix at which the recursion stops
_CLIMBED = 1e-7  # a gain in log likelihood at which the exact fit stops


class NameLikelihood:
    """The copula's log likelihood for a full matrix C, where each observation counts with the names that it has.

    With P = C⁻¹ and m an observation's gaps, filling them with their conditional mean -P_mm⁻¹ (P x)_m leaves the
    distance xᵀ P x that of the names seen, and their matrix has the determinant det C det P_mm.
    """

    def __init__(self, ranks: Ranks, nu: float) -> None:
        x, self._marginal = ranks.scores(nu)
        self.nu, self.x, self._dimension = nu, np.ascontiguousarray(x.T), ranks.seen.sum(axis=0)
        self._gaps = []  # observations with equally many gaps: which they are, their patterns, and each one's pattern
        for count in np.setdiff1d(len(x) - self._dimension, [0]):
            alike = np.flatnonzero(len(x) - self._dimension == count)
            for days in np.array_split(alike, min(len(alike), 1 + len(alike) * count**2 // _CHUNK_VALUES)):
                gaps = np.nonzero(~ranks.seen[:, days].T)[1].reshape(-1, count)
                patterns, pattern = np.unique(gaps, axis=0, return_inverse=True)
                self._gaps.append((days[:, None], patterns, pattern.ravel()))

    def __call__(self, matrix: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log likelihood, the weighted scatter matrix S, and P. The gradient is T P (S - C) P / 2."""
        factor = np.linalg.cholesky(matrix)
        precision, x, scatter = cho_solve((factor, True), np.eye(len(matrix))), self.x.copy(), np.zeros_like(matrix)
        logdet, solved = 2 * len(x) * np.log(factor.diagonal()).sum(), x @ precision
        for days, patterns, pattern in self._gaps:
            cells, uses, gaps = (patterns[:, :, None], patterns[:, None, :]), np.bincount(pattern), patterns[pattern]
            covariance = np.linalg.inv(precision[cells])
            x[days, gaps] = -np.einsum("tij,tj->ti", covariance[pattern], solved[days, gaps])
            logdet -= uses @ np.linalg.slogdet(covariance)[1]
            np.add.at(scatter, cells, covariance * uses[:, None, None])
        distance = np.einsum("ti,ti->t", solved, x)
        value = radial_logpdf(distance, self._dimension, self.nu).sum() - logdet / 2 - self._marginal
        x *= np.sqrt(radial_weights(distance, self._dimension, self.nu))[:, None]
        return float(value), (scatter + x.T @ x) / len(x), precision


def _correlation_of(scatter: np.ndarray, factors: int | None) -> np.ndarray:
    """Give all but the first ``factors`` eigenvalues their mean, and scale to a unit diagonal."""
    if factors is not None:
        spectrum, vectors = np.linalg.eigh(scatter)
        spectrum[:-factors] = spectrum[:-factors].mean()
        scatter = (vectors * spectrum) @ vectors.T
    root = np.sqrt(scatter.diagonal())
    return _tidy(scatter / np.outer(root, root))


def _tidy(matrix: np.ndarray) -> np.ndarray:
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    return matrix


def meucci_recursion(likelihood: NameLikelihood, start: np.ndarray | None, factors: int | None) -> Maximum:
    """Reweight and rescale until the matrix stands still. The result is near the maximum, not at it."""
    matrix = _correlation_of(likelihood.x.T @ likelihood.x, factors) if start is None else start
    for _ in range(optimise.ITERATIONS):
        value, scatter, _ = likelihood(matrix)
        matrix, previous = _correlation_of(scatter, factors), matrix
        if np.abs(matrix - previous).max() < _STILL:
            return Maximum(previous, value, True)
    return Maximum(matrix, likelihood(matrix)[0], False)


def _scoring_step(matrix: np.ndarray, scatter: np.ndarray, precision: np.ndarray, nu: float) -> np.ndarray:
    """Return Fisher's scoring step among the matrices with a unit diagonal.

    It is proportional to R + C tr(P R) / nu, where R = S - C + C diag(multipliers) C, and Lagrange's multipliers make
    its diagonal zero.
    """
    residual = scatter - matrix
    trace = (precision * residual).sum()
    multipliers = np.linalg.solve(matrix**2 + 1 / nu, -residual.diagonal() - trace / nu)
    step = residual + (matrix * multipliers) @ matrix + matrix * (trace + multipliers.sum()) / nu
    return np.asarray(step * (1 + 2 / (nu + len(matrix))))


def exact_maximum(likelihood: NameLikelihood, matrix: np.ndarray) -> Maximum:
    """Climb to the maximum of the likelihood by Fisher's scoring, halving any step that does not gain."""
    value, scatter, precision = likelihood(matrix)
    for _ in range(optimise.ITERATIONS):
        step = _scoring_step(matrix, scatter, precision, likelihood.nu)
        slope = len(likelihood.x) / 2 * ((precision @ (scatter - matrix)) * (step @ precision)).sum()
        if abs(slope) < _CLIMBED:
            return Maximum(matrix, value, True)
        for length in 0.5 ** np.arange(20):
            try:
                trial = likelihood(moved := _tidy(matrix + length * step))
            except np.linalg.LinAlgError:
                continue
            if trial[0] > value + length * slope / 10:
                matrix, (value, scatter, precision) = moved, trial
                break
        else:  # no step gains, which is as it should be only if rounding hides the little that is left
            return Maximum(matrix, value, abs(slope) < 1e-3)
    return Maximum(matrix, value, False)


def fit_name_matrix(ranks: Ranks, nu: float, start: np.ndarray | None, *, factors: int | None, exact: bool) -> Maximum:
    """Fit the matrix by Meucci's recursion, and with ``exact`` go on to the maximum, as from any given start."""
    likelihood = NameLikelihood(ranks, nu)
    try:
        if not exact:
            return meucci_recursion(likelihood, start, factors)
        return exact_maximum(likelihood, meucci_recursion(likelihood, None, None).point if start is None else start)
    except np.linalg.LinAlgError:  # the matrix has become singular: the likelihood has no maximum
        return Maximum(np.eye(len(ranks.seen)) if start is None else start, -np.inf, False)
