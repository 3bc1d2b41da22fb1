"""Symmetric block matrices (Torrent and Fortiana). Only ``dense`` and ``eigenvectors`` make anything n x n."""

import numpy as np
from numpy.typing import ArrayLike

from ccportfolio.copula.block_cholesky import BlockCholesky, as_rows, block_slices
from ccportfolio.errors import InputError

ROUNDING = 32 * np.finfo(float).eps  # a relative eigenvalue below this cannot be told from zero


def as_symmetric(matrix: ArrayLike, name: str) -> np.ndarray:
    """Return a copy of a square, finite matrix, with any asymmetry from rounding removed."""
    array = np.array(matrix, dtype=float)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise InputError(f"{name}: must be a square matrix, but its shape is {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds a NaN or an infinite value.")
    gap = np.abs(array - array.T)
    if gap.max() > 1e-10 * np.abs(array).max():
        r, s = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(f"{name}: is not symmetric: [{r}][{s}] is {array[r, s]:g} but [{s}][{r}] is {array[s, r]:g}.")
    return (array + array.T) / 2


class BlockMatrix:
    """The matrix with ``diagonal[r]`` on the diagonal of block r, and ``values[r, s]`` elsewhere in block (r, s).

    ``diagonal`` defaults to ones, which makes it a correlation matrix. A block of size 0 is ignored, and so is
    ``values[r, r]`` for a block of size 1.
    """

    def __init__(self, sizes: ArrayLike, values: ArrayLike, diagonal: ArrayLike | None = None) -> None:
        self.values = as_symmetric(values, "values")
        k = len(self.values)
        counts = np.asarray(sizes, dtype=float)
        if counts.shape != (k,):
            raise InputError(f"sizes: must hold one number for each of the {k} rows of values, not {counts.size}.")
        if not (np.isfinite(counts).all() and (counts >= 0).all() and (counts % 1 == 0).all() and counts.any()):
            raise InputError("sizes: must be whole numbers, none negative and not all zero.")
        self.sizes = counts.astype(np.int64)
        given = np.asarray(1.0 if diagonal is None else diagonal, dtype=float)
        if given.shape not in ((), (k,)) or not np.isfinite(given).all():
            raise InputError(f"diagonal: must be one finite number, or one for each of the {k} blocks.")
        self.diagonal = np.full(k, given)
        for array in (self.sizes, self.values, self.diagonal):
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"<BlockMatrix of dimension {self.dimension:,} in {len(self.sizes)} blocks>"

    @property
    def dimension(self) -> int:
        return int(self.sizes.sum())

    @property
    def gaps(self) -> np.ndarray:
        """d_r - m_rr: the eigenvalue of the vectors that sum to zero within block r."""
        return np.asarray(self.diagonal - self.values.diagonal())

    def dense(self) -> np.ndarray:
        block = np.repeat(np.arange(len(self.sizes)), self.sizes)
        matrix = self.values[np.ix_(block, block)]
        np.fill_diagonal(matrix, self.diagonal[block])
        return matrix

    def multiply(self, x: ArrayLike) -> np.ndarray:
        """Return A x along the last axis."""
        x = as_rows(x, self.dimension)
        used = self.sizes > 0
        sums = np.add.reduceat(x, (np.cumsum(self.sizes) - self.sizes)[used], axis=-1)
        return np.repeat(sums @ self.values[used], self.sizes, axis=-1) + x * np.repeat(self.gaps, self.sizes)

    def deflated(self) -> np.ndarray:
        """Return the symmetric form of the paper's G, over the blocks that have rows: sqrt(n_r n_s) m_rs off its
        diagonal, and d_r + (n_r - 1) m_rr on it."""
        root = np.sqrt(self.sizes)
        matrix = self.values * np.outer(root, root)
        np.fill_diagonal(matrix, self.diagonal + (self.sizes - 1) * self.values.diagonal())
        return np.asarray(matrix[np.ix_(self.sizes > 0, self.sizes > 0)])

    def eigenvalues(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues and their multiplicities, which sum to the dimension.

        First come d_r - m_rr for each block of two or more, then those of the deflated matrix, falling.
        """
        several = self.sizes > 1
        deflated = np.linalg.eigvalsh(self.deflated())[::-1]
        return np.r_[self.gaps[several], deflated], np.r_[self.sizes[several] - 1, np.ones(len(deflated), np.int64)]

    def eigenvector(self, index: int) -> np.ndarray:
        """Return the unit eigenvector for ``np.repeat(*self.eigenvalues())[index]``. Together they are orthonormal."""
        index = range(self.dimension)[index]
        for _, rows in block_slices(self.sizes):
            contrasts = rows.stop - rows.start - 1
            if index < contrasts:  # Helmert's contrast: the first few rows against the next
                vector = np.zeros(self.dimension)
                vector[rows.start : rows.start + index + 2] = np.r_[np.ones(index + 1), -index - 1]
                return np.asarray(vector / np.linalg.norm(vector))
            index -= contrasts
        return np.repeat(self._block_levels()[:, index], self.sizes[self.sizes > 0])

    def block_eigenvectors(self) -> np.ndarray:
        """Return the unit eigenvectors that are constant on each block, as columns, by falling eigenvalue: n x k."""
        return np.repeat(self._block_levels(), self.sizes[self.sizes > 0], axis=0)

    def eigenvectors(self) -> np.ndarray:
        """Return every ``eigenvector`` as a column: n x n, so for small matrices only."""
        constant = self.block_eigenvectors()
        return np.column_stack([*map(self.eigenvector, range(self.dimension - constant.shape[1])), constant])

    def _block_levels(self) -> np.ndarray:
        return np.asarray(np.linalg.eigh(self.deflated())[1][:, ::-1] / np.sqrt(self.sizes[self.sizes > 0, None]))

    def is_positive_definite(self) -> bool:
        """Say whether it is so by more than rounding: a matrix that is singular in exact arithmetic is not."""
        if (self.diagonal <= 0)[self.sizes > 0].any() or (self.gaps <= ROUNDING * self.diagonal)[self.sizes > 1].any():
            return False
        # Scaling by the terms of each diagonal entry keeps a huge block from hiding a small one.
        root = np.sqrt((self.diagonal + (self.sizes - 1) * np.abs(self.values.diagonal()))[self.sizes > 0])
        spectrum = np.linalg.eigvalsh(self.deflated() / np.outer(root, root))
        return bool(spectrum[0] > ROUNDING * max(1, spectrum[-1]))

    def slogdet(self) -> tuple[float, float]:
        """Return the determinant's sign and the log of its size: det A = det G prod (d_r - m_rr) ^ (n_r - 1)."""
        gaps, powers = self.gaps[self.sizes > 1], self.sizes[self.sizes > 1] - 1
        sign, log = np.linalg.slogdet(self.deflated())
        with np.errstate(divide="ignore"):
            return float(sign * np.prod(np.sign(gaps) ** powers)), float(log + powers @ np.log(np.abs(gaps)))

    def logdet(self) -> float:
        """Return the log of the determinant, which must not be negative."""
        sign, log = self.slogdet()
        if sign < 0:
            raise InputError("The determinant is negative, so it has no logarithm. Use slogdet.")
        return log

    def condition_number(self) -> float:
        """Return the ratio of the largest eigenvalue to the smallest, in absolute value."""
        sizes = np.abs(self.eigenvalues()[0])
        return float(sizes.max() / sizes.min()) if sizes.min() > 0 else np.inf

    def cholesky(self) -> BlockCholesky:
        if not self.is_positive_definite():
            raise InputError(
                f"The block matrix is not positive definite: its smallest eigenvalue is "
                f"{self.eigenvalues()[0].min():.3g}. See blame and nearest_valid."
            )
        return BlockCholesky.factorise(self.sizes, self.values, self.diagonal)
