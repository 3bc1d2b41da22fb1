"""Factors of dense matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ccportfolio.copula.block import as_symmetric
from ccportfolio.copula.block_cholesky import as_rows
from ccportfolio.errors import InputError


def lower_cholesky(matrix: ArrayLike, name: str = "matrix") -> np.ndarray:
    symmetric = as_symmetric(matrix, name)
    try:
        return np.linalg.cholesky(symmetric)
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(symmetric)[0]
        raise InputError(f"{name}: is not positive definite: its smallest eigenvalue is {smallest:.3g}.") from None


def check_unit_diagonal(diagonal: np.ndarray, name: str, tolerance: float = 1e-10) -> None:
    worst = int(np.abs(diagonal - 1).argmax())
    if abs(diagonal[worst] - 1) > tolerance:
        raise InputError(f"{name}: a correlation matrix has ones on its diagonal, but here is {diagonal[worst]:.12g}.")


def ldl(matrix: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return L, lower triangular with a unit diagonal, and the vector D, with L diag(D) Lᵀ the given matrix.

    They solve D_j = A_jj - sum L_jk² D_k and L_ij = (A_ij - sum L_ik L_jk D_k) / D_j, over k < j. The Cholesky factor
    is L sqrt(D), and D_j is the variance of variable j given those before it.
    """
    factor = lower_cholesky(matrix)
    return factor / factor.diagonal(), factor.diagonal() ** 2


@dataclass(frozen=True, eq=False)
class DenseCholesky:
    """A dense lower triangular factor, with the methods of a block one."""

    lower: np.ndarray

    @property
    def diagonal(self) -> np.ndarray:
        return self.lower.diagonal()

    def multiply(self, x: ArrayLike) -> np.ndarray:
        return np.asarray(as_rows(x, len(self.lower)) @ self.lower.T)

    def solve(self, x: ArrayLike) -> np.ndarray:
        from scipy.linalg import solve_triangular

        x = as_rows(x, len(self.lower))
        columns = solve_triangular(self.lower, x.reshape(-1, len(self.lower)).T, lower=True, check_finite=False)
        return np.asarray(columns.T.reshape(x.shape))

    def dense(self) -> np.ndarray:
        return self.lower.copy()
