"""Whether a block correlation matrix has a factor form."""

import numpy as np

_ROUNDING = 1e-12  # an eigenvalue no further below 0 than this is 0


def has_factors(correlation: np.ndarray) -> bool:
    """The factors' covariance is the sector matrix itself, so that must be positive semi-definite."""
    return bool(np.linalg.eigvalsh(correlation)[0] >= -_ROUNDING)


def needs_cholesky(sizes: np.ndarray, correlation: np.ndarray) -> bool:
    """Say whether sectors of these sizes lack real factors, given which their obligors default independently."""
    matrix = correlation[np.ix_(sizes > 0, sizes > 0)]
    # A full matrix with one obligor a sector has no idiosyncratic part, so conditioning on factors would tell nothing.
    is_full_matrix = sizes.max() == 1 and matrix.diagonal().max() >= 1
    return bool(is_full_matrix) or not has_factors(matrix)
