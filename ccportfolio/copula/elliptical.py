"""The Gaussian and t copulas."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, gammaln

from ccportfolio.copula.bivariate import tail_dependence
from ccportfolio.copula.block import BlockMatrix
from ccportfolio.copula.block_cholesky import BlockCholesky, as_rows
from ccportfolio.copula.dense import DenseCholesky, check_unit_diagonal, lower_cholesky
from ccportfolio.copula.student import check_nu, student_cdf, student_logpdf, student_quantile
from ccportfolio.errors import InputError

Seed = int | np.random.Generator | None

_CHUNK_VALUES = 2**17
_LOWEST, _HIGHEST = np.finfo(float).tiny, 1 - np.finfo(float).epsneg


def radial_logpdf(distance: np.ndarray, dimension: ArrayLike, nu: float) -> np.ndarray:
    """Return the log density of the standard multivariate t (normal for nu = inf) at a squared distance from 0."""
    half = np.asarray(dimension) / 2
    if np.isinf(nu):
        return np.asarray(-half * np.log(2 * np.pi) - distance / 2)
    constant = gammaln(half) - betaln(half, nu / 2) - half * np.log(nu * np.pi)  # betaln is accurate for huge nu
    return np.asarray(constant - (nu / 2 + half) * np.log1p(distance / nu))


def _matrix_of_factor(factor: ArrayLike, upper: bool | None) -> np.ndarray:
    array = np.array(factor, dtype=float)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size or not np.isfinite(array).all():
        raise InputError("factor: must be a square matrix of finite numbers.")
    lower = array.T if (np.triu(array, 1).any() if upper is None else upper) else array
    if np.triu(lower, 1).any():
        raise InputError(f"factor: is not {'' if upper is None else 'upper ' if upper else 'lower '}triangular.")
    squares = (lower**2).sum(axis=1)
    check_unit_diagonal(squares, "the product of the factor and its transpose", 1e-3)  # published factors are rounded
    return np.asarray(lower @ lower.T / np.sqrt(np.outer(squares, squares)))


class _EllipticalCopula:
    def __init__(self, correlation: BlockMatrix | ArrayLike, nu: float) -> None:
        self.nu = check_nu(nu)
        self.correlation: BlockMatrix | np.ndarray
        self._factor: BlockCholesky | DenseCholesky
        if isinstance(correlation, BlockMatrix):
            check_unit_diagonal(correlation.diagonal[correlation.sizes > 0], "correlation")
            self.correlation, self._factor = correlation, correlation.cholesky()
        else:
            self.correlation = np.array(correlation, dtype=float)
            self._factor = DenseCholesky(lower_cholesky(self.correlation, "correlation"))
            check_unit_diagonal(self.correlation.diagonal(), "correlation")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of dimension {self.dimension:,}, nu = {self.nu:g}>"

    @property
    def dimension(self) -> int:
        return len(self._factor.diagonal)

    def sample(self, size: int, seed: Seed = None, *, antithetic: bool = False) -> np.ndarray:
        """Return ``size`` draws, one a row, strictly inside (0, 1).

        With ``antithetic``, rows come in pairs u, 1 - u.
        """
        chunks = self.sample_chunks(size, seed, antithetic=antithetic)
        draws, start = np.empty((size, self.dimension)), 0
        for chunk in chunks:
            draws[start : start + len(chunk)] = chunk
            start += len(chunk)
        return draws

    def sample_chunks(
        self, size: int, seed: Seed = None, *, chunk_size: int | None = None, antithetic: bool = False
    ) -> Iterator[np.ndarray]:
        """Yield the draws of ``sample``, ``chunk_size`` rows at a time. The chunk size changes only rounding."""
        rows = 2 * max(1, _CHUNK_VALUES // 2 // self.dimension) if chunk_size is None else chunk_size
        if not isinstance(size, int | np.integer) or size < 0:
            raise InputError(f"size: must be a whole number that is not negative, not {size}.")
        if not isinstance(rows, int | np.integer) or rows < 1 or (antithetic and rows % 2):
            raise InputError(f"chunk_size: must be a positive whole number, and even for antithetic pairs, not {rows}.")
        normals, mixers = np.random.default_rng(seed).spawn(2)
        return (self._draw(min(rows, size - start), normals, mixers, antithetic) for start in range(0, size, rows))

    def _draw(
        self, rows: int, normals: np.random.Generator, mixers: np.random.Generator, antithetic: bool
    ) -> np.ndarray:
        """Algorithm 5 of Torrent and Fortiana."""
        fresh = (rows + 1) // 2 if antithetic else rows
        x = self._factor.multiply(normals.standard_normal((fresh, self.dimension)))
        if np.isfinite(self.nu):
            x *= np.sqrt(self.nu / np.maximum(mixers.chisquare(self.nu, (fresh, 1)), 1e-250))
        u = student_cdf(x, self.nu)
        if antithetic:
            u = np.stack([u, 1 - u], axis=1).reshape(-1, self.dimension)[:rows]
        return np.clip(u, _LOWEST, _HIGHEST, out=u)

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """Return the log of the copula density at each row of ``u``."""
        u = as_rows(u, self.dimension)
        if not (inside := (u > 0) & (u < 1)).all():
            raise InputError(f"u: must lie strictly between 0 and 1, but holds {u[~inside][0]:g}.")
        x = student_quantile(u, self.nu)
        shrink = np.maximum(np.abs(x).max(axis=-1) / 1e100, 1)  # so that squares cannot overflow
        distance = (self._factor.solve(x / shrink[..., None]) ** 2).sum(axis=-1)
        joint = radial_logpdf(distance, self.dimension, self.nu) - np.log(self._factor.diagonal).sum()
        if (shrink > 1).any():  # that far out the density is a power of the distance
            joint = joint - (self.nu + self.dimension) * np.log(shrink)
        return np.asarray(joint - student_logpdf(x, self.nu).sum(axis=-1))[()]

    def tail_dependence(self) -> np.ndarray:
        """Return the coefficient for each pair of variables; over a block matrix, for each pair of blocks."""
        matrix = self.correlation
        return tail_dependence(np.clip(matrix.values if isinstance(matrix, BlockMatrix) else matrix, -1, 1), self.nu)

    def to_marginals(self, u: ArrayLike, marginals: Any) -> np.ndarray:
        """Map copula values through SciPy distributions: one for all, one for each variable, or one for each block."""
        u = as_rows(u, self.dimension)
        laws = list(marginals) if isinstance(marginals, Sequence | np.ndarray) else [marginals]
        if len(laws) in (1, self.dimension):
            sizes = np.full(len(laws), self.dimension // len(laws))
        elif isinstance(self.correlation, BlockMatrix) and len(laws) == len(self.correlation.sizes):
            sizes = self.correlation.sizes
        else:
            raise InputError(f"marginals: give one, one for each block, or {self.dimension:,}, not {len(laws):,}.")
        parts = zip(laws, np.split(u, np.cumsum(sizes)[:-1], axis=-1), strict=True)
        # SciPy's older distributions call the quantile function ppf, and its newer ones icdf.
        return np.concatenate([(law.ppf if hasattr(law, "ppf") else law.icdf)(part) for law, part in parts], axis=-1)


class StudentCopula(_EllipticalCopula):
    """The copula of Z sqrt(nu / S), where Z is normal with the given block or dense correlation and S is chi²(nu).

    Its density is that of the multivariate t at x = t_nu⁻¹(u), divided by the univariate t densities at each x_i.
    """

    @classmethod
    def from_cholesky(cls, factor: ArrayLike, nu: float, *, upper: bool | None = None) -> "StudentCopula":
        """Build it from L with L Lᵀ the correlation, or from U with Uᵀ U. By default the zeros say which it is."""
        return cls(_matrix_of_factor(factor, upper), nu)


class GaussianCopula(_EllipticalCopula):
    """The copula of a normal vector with the given block or dense correlation."""

    def __init__(self, correlation: BlockMatrix | ArrayLike) -> None:
        super().__init__(correlation, np.inf)

    @classmethod
    def from_cholesky(cls, factor: ArrayLike, *, upper: bool | None = None) -> "GaussianCopula":
        """Build it from L with L Lᵀ the correlation, or from U with Uᵀ U. By default the zeros say which it is."""
        return cls(_matrix_of_factor(factor, upper))
