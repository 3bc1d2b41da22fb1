"""Whether a block correlation matrix has a factor form."""

import numpy as np

_ROUNDING = 1e-12  # an eigenvalue no further below 0 than this is 0


def exchangeable(matrix: np.ndarray) -> bool:
    """Say whether it has one value on its diagonal and one other elsewhere, as `within` and `between` give it."""
    size = len(matrix)
    if size < 2 or (matrix.diagonal() != matrix[0, 0]).any():
        return False
    return bool(np.count_nonzero(matrix == matrix[0, 1]) == size * (size - 1) + size * (matrix[0, 0] == matrix[0, 1]))


def exchangeable_eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Return the eigenvalue of the vectors that add up to 0, and that of the constant vector."""
    return np.asarray(matrix[0, 0] + matrix[0, 1] * np.array([-1, len(matrix) - 1]))


def has_factors(correlation: np.ndarray) -> bool:
    """The factors' covariance is the sector matrix itself, so that must be positive semi-definite."""
    values = exchangeable_eigenvalues(correlation) if exchangeable(correlation) else np.linalg.eigvalsh(correlation)
    return bool(values.min() >= -_ROUNDING)


def needs_cholesky(sizes: np.ndarray, correlation: np.ndarray) -> bool:
    """Say whether sectors of these sizes lack real factors, given which their obligors default independently."""
    matrix = correlation[np.ix_(sizes > 0, sizes > 0)]
    # A full matrix with one obligor a sector has no idiosyncratic part, so conditioning on factors would tell nothing.
    is_full_matrix = sizes.max() == 1 and matrix.diagonal().max() >= 1
    return bool(is_full_matrix) or not has_factors(matrix)
