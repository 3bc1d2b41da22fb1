"""Matrices that are applied to each scenario's normals. With hundreds of factors they are most of its cost."""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import plain

_BLOCK = 128  # scenarios whose rows stay in the processor's cache
_ROWS_A_PASS = 4  # over the scenarios, so that a total is loaded and stored a quarter as often


@inline
def _add_multiple(weight: float, row: np.ndarray, total: np.ndarray) -> None:
    if weight != 0:
        for s in range(len(total)):
            total[s] += weight * row[s]


@kernel
def combine(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Add matrix @ rows to ``out``. Not BLAS, whose rounding may depend on where a scenario falls in the chunk."""
    in_passes = len(rows) - len(rows) % _ROWS_A_PASS
    for first in range(0, rows.shape[1], _BLOCK):
        block = slice(first, first + _BLOCK)
        for i in range(len(matrix)):
            total = out[i][block]
            for j in range(0, in_passes, _ROWS_A_PASS):
                w = (matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3])
                v = (rows[j][block], rows[j + 1][block], rows[j + 2][block], rows[j + 3][block])
                if w[0] != 0 and w[1] != 0 and w[2] != 0 and w[3] != 0:
                    for s in range(len(total)):
                        total[s] = total[s] + w[0] * v[0][s] + w[1] * v[1][s] + w[2] * v[2][s] + w[3] * v[3][s]
                else:
                    for k in range(_ROWS_A_PASS):
                        _add_multiple(w[k], v[k], total)
            for j in range(in_passes, len(rows)):
                _add_multiple(matrix[i, j], rows[j][block], total)


class LinearMap(NamedTuple):
    """The matrix diag(diagonal) + left @ right, or else ``left`` alone."""

    left: np.ndarray  # [output, rank]; or [output, input]
    right: np.ndarray | None = None  # [rank, input]
    diagonal: np.ndarray = np.zeros(0)  # [input]

    @classmethod
    def rotation(cls, axes: np.ndarray) -> "LinearMap":
        """Return an orthogonal matrix whose first columns are these orthonormal rows, up to their signs.

        It is a product of Householder's reflections I - τ v vᵀ, one for each row.
        """
        count, size = axes.shape
        if count == size:
            return cls(plain(axes.T))
        packed, tau = np.linalg.qr(axes.T, mode="raw")
        vectors = np.triu(packed, 1) + np.eye(count, size)
        left = np.zeros((size, count))
        for j, vector in enumerate(vectors):
            left[:, j] = -tau[j] * (vector + left @ (vectors @ vector))
        return cls(left, plain(vectors), np.ones(size))

    @property
    def products(self) -> int:
        """For one scenario."""
        return int(np.count_nonzero(self.left)) + (0 if self.right is None else self.right.size)

    def at(self, columns: np.ndarray) -> np.ndarray:
        """Multiply [input, scenario] by the matrix. A scenario's digits do not depend on the others."""
        out = np.zeros((len(self.left), columns.shape[1]))
        if self.right is not None:
            np.multiply(self.diagonal[:, None], columns, out=out[: len(columns)])
            columns = LinearMap(self.right).at(columns)
        combine(self.left, columns, out)
        return out

    def of_points(self, rows: np.ndarray) -> np.ndarray:
        """Map points that are rows, by BLAS, and return [output, point]."""
        if self.right is None:
            return np.asarray(self.left @ rows.T)
        out = self.left @ (self.right @ rows.T)
        out[: len(self.diagonal)] += (rows * self.diagonal).T
        return np.asarray(out)

    def pulled_back(self, rows: np.ndarray) -> np.ndarray:
        """Return rows @ matrix, which takes gradients by the outputs to gradients by the inputs."""
        if self.right is None:
            return np.asarray(rows @ self.left)
        return np.asarray(rows @ self.left @ self.right + rows[:, : len(self.diagonal)] * self.diagonal)
