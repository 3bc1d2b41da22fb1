"""The Cholesky factor of a block matrix and its inverse: Algorithms 1 to 4 of Torrent and Fortiana, in closed form.

Let S be what remains of the block values once the blocks before r are eliminated, c = d_r - m_rr and s = S_rr. After j
rows of block r, column r of S has shrunk by c / (c + j s). So each column of the factor is a multiple of a column of S,
and the whole factor takes O(n + k²) numbers and O(n + k³) operations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ccportfolio.errors import InputError


def as_rows(x: ArrayLike, dimension: int) -> np.ndarray:
    """Return ``x`` as floats, having checked that its last axis fits a matrix of this dimension."""
    array = np.asarray(x, dtype=float)
    if array.shape[-1:] != (dimension,):
        raise InputError(f"The last axis must have length {dimension:,}, but the shape is {array.shape}.")
    return array


def block_slices(sizes: np.ndarray) -> list[tuple[int, slice]]:
    """Return each block that has rows, with its rows."""
    ends = np.cumsum(sizes)
    return [(r, slice(int(ends[r] - sizes[r]), int(ends[r]))) for r in np.flatnonzero(sizes).tolist()]


@dataclass(frozen=True, eq=False)
class _Triangle:
    """A lower triangular matrix whose entry (i, j), for j < i in blocks r and q, is the product of three terms."""

    sizes: np.ndarray
    diagonal: np.ndarray
    scale: np.ndarray  # one for each row or column
    coupling: np.ndarray  # k x k, lower triangular

    def _fill(self, lower: np.ndarray) -> np.ndarray:
        return np.asarray(np.tril(lower, -1) + np.diag(self.diagonal))


@dataclass(frozen=True, eq=False)
class BlockCholesky(_Triangle):
    """L with L Lᵀ = A. ``diagonal`` is the paper's v; below it, L_ij = coupling[r, q] scale[j]."""

    pivots: np.ndarray  # c + n_r s of each block

    @classmethod
    def factorise(cls, sizes: np.ndarray, values: np.ndarray, diagonal: np.ndarray) -> "BlockCholesky":
        """Factorise a block matrix that is known to be positive definite."""
        k, n = len(sizes), int(sizes.sum())
        within = np.where(sizes > 1, values.diagonal(), 0)  # a block of one has no such value
        v, scale, coupling, pivots = np.empty(n), np.empty(n), np.zeros((k, k)), np.ones(k)
        for r, rows in block_slices(sizes):
            column = np.r_[within[r], values[r + 1 :, r]]
            coupling[r:, r] = column - coupling[r:, :r] @ (coupling[r, :r] * sizes[:r] / pivots[:r])
            c = diagonal[r] - within[r]
            steps = c + coupling[r, r] * np.arange(sizes[r] + 1)
            v[rows] = np.sqrt(c * steps[1:] / steps[:-1])
            scale[rows] = c / (steps[:-1] * v[rows])
            pivots[r] = steps[-1]
        return cls(sizes, v, scale, coupling * (sizes > 0)[:, None], pivots)

    def multiply(self, x: ArrayLike) -> np.ndarray:
        """Return L x along the last axis (Algorithm 2)."""
        x = as_rows(x, len(self.diagonal))
        result, totals = x * self.diagonal, np.zeros((*x.shape[:-1], len(self.sizes)))
        for r, rows in block_slices(self.sizes):
            running = np.cumsum(x[..., rows] * self.scale[rows], axis=-1)
            totals[..., r] = running[..., -1]
            result[..., rows.start + 1 : rows.stop] += self.coupling[r, r] * running[..., :-1]
        result += np.repeat(totals @ np.tril(self.coupling, -1).T, self.sizes, axis=-1)
        return result

    def solve(self, x: ArrayLike) -> np.ndarray:
        """Return L⁻¹ x along the last axis."""
        return self.inverse().multiply(x)

    def inverse(self) -> "InverseBlockCholesky":
        """Return L⁻¹ (Algorithm 3)."""
        # Row r of `regression` predicts a member of block r from the sums of the blocks before it.
        gain = np.tril(self.coupling, -1) / self.pivots
        regression = np.tril(np.linalg.solve(np.eye(len(gain)) + gain * self.sizes, gain), -1)
        within = self.coupling.diagonal()
        own = np.diag(within / (self.pivots - self.sizes * within))
        return InverseBlockCholesky(self.sizes, 1 / self.diagonal, self.scale, -regression - own)

    def columns(self) -> np.ndarray:
        """Return the paper's H, k x n: H[r, j] is the value that the rows of block r below j hold in column j."""
        h = np.repeat(self.coupling, self.sizes, axis=1)
        h *= self.scale
        for r, rows in block_slices(self.sizes):
            h[r, rows.stop - 1] = 0
        return h

    def dense(self) -> np.ndarray:
        return self._fill(np.repeat(self.columns(), self.sizes, axis=0))


class InverseBlockCholesky(_Triangle):
    """L⁻¹. ``diagonal`` is the paper's w; below it, the entry (i, j) is scale[i] coupling[r, q]."""

    def multiply(self, x: ArrayLike) -> np.ndarray:
        """Return L⁻¹ x along the last axis (Algorithm 4)."""
        x = as_rows(x, len(self.diagonal))
        result, totals = np.zeros(x.shape), np.zeros((*x.shape[:-1], len(self.sizes)))
        for r, rows in block_slices(self.sizes):
            running = np.cumsum(x[..., rows], axis=-1)
            totals[..., r] = running[..., -1]
            result[..., rows.start + 1 : rows.stop] = self.coupling[r, r] * running[..., :-1]
        result += np.repeat(totals @ np.tril(self.coupling, -1).T, self.sizes, axis=-1)
        return np.asarray(result * self.scale + x * self.diagonal)

    def rows(self) -> np.ndarray:
        """Return the paper's J, n x k: J[i, r] is the value that row i holds in the columns of block r before i."""
        j = np.repeat(self.coupling, self.sizes, axis=0)
        j *= self.scale[:, None]
        for r, rows in block_slices(self.sizes):
            j[rows.start, r] = 0
        return j

    def dense(self) -> np.ndarray:
        return self._fill(np.repeat(self.rows(), self.sizes, axis=1))
