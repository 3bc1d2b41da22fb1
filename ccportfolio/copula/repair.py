"""Block matrices that are not positive definite: which blocks are to blame, and the nearest one that is.

Both work on C = M + diag((d_r - m_rr) / n_r), the covariance matrix of the block means. The block matrix is positive
definite exactly when C is and every block of two or more has m_rr < d_r.
"""

import numpy as np

from ccportfolio.copula.block import ROUNDING, BlockMatrix
from ccportfolio.errors import InputError

_MARGIN = 1e-6  # the smallest eigenvalue after a repair
_NEGLIGIBLE = 1e-3  # a difference in correlation that no data could tell


def blame(matrix: BlockMatrix) -> np.ndarray:
    """Return the indices of the blocks most to blame for its not being positive definite, worst first; none if it is.

    A block's score is its share of the negative eigenvalues. Those below a tenth of the worst are left out.
    """
    if matrix.is_positive_definite():
        return np.empty(0, np.int64)
    used = np.flatnonzero(matrix.sizes)
    root = np.sqrt(matrix.sizes[used])
    spectrum, vectors = np.linalg.eigh(matrix.deflated() / np.outer(root, root))
    noise = ROUNDING * len(used) * max(1, np.abs(spectrum).max())
    score = vectors**2 @ np.where(spectrum < noise, np.maximum(-spectrum, noise), 0)
    if (flat := (matrix.gaps <= ROUNDING * matrix.diagonal)[used] & (root > 1)).any():
        score = np.where(flat, 1 + score.max() - matrix.gaps[used], score)
    elif not score.any():
        score = vectors[:, 0] ** 2
    order = np.argsort(-np.round(score / score.max(), 9), kind="stable")
    return used[order[score[order] >= score.max() / 10]]


def nearest_valid(matrix: BlockMatrix) -> np.ndarray:
    """Return the values of the nearest block correlation matrix of these sizes whose eigenvalues are 1e-6 or more.

    The norm is Frobenius's, on the k x k covariance matrix of the block means: each value between blocks counts alike,
    and a value within a block counts 1 - 1 / n_r as much. With blocks of one it is Higham's nearest correlation.
    If the nearest matrix that is valid for blocks of any size is within 0.001 of the answer in every value, that one is
    returned, since it has a factor form. Values that the matrix ignores, and a valid matrix, come back unchanged.
    """
    if (matrix.diagonal != 1).any():
        raise InputError("nearest_valid needs a correlation matrix: one with ones on its diagonal.")
    values = matrix.values.copy()
    if matrix.is_positive_definite():
        return values
    used = np.ix_(matrix.sizes > 0, matrix.sizes > 0)
    sizes = matrix.sizes[matrix.sizes > 0]
    nearest = _nearest(values[used], 1 / sizes)
    any_size = _nearest(values[used], 1.0 * (sizes == 1)) if sizes.max() > 1 else nearest
    values[used] = any_size if np.abs(any_size - nearest).max() <= _NEGLIGIBLE else nearest
    return values


def _nearest(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Repair the values for blocks of 1 / ``share`` rows, by Malick's dual of the projection on the cone."""
    from scipy.optimize import minimize

    single, identity = share == 1, np.eye(len(share))
    target = values + np.diag(share * (1 - values.diagonal())) - _MARGIN * identity
    cap = 1 - _MARGIN * (2 - share)  # the diagonal of `target` where m_rr = 1 - margin

    def project(shift: np.ndarray) -> np.ndarray:
        spectrum, vectors = np.linalg.eigh(target + np.diag(shift))
        return np.asarray((vectors * np.maximum(spectrum, 0)) @ vectors.T)

    def dual(shift: np.ndarray) -> tuple[float, np.ndarray]:
        positive = project(shift)
        return np.sum(positive**2) / 2 - cap @ shift, positive.diagonal() - cap

    bounds = [(None, None if fixed else 0) for fixed in single]
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 500}
    means = project(minimize(dual, np.zeros(len(cap)), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
    shrink = np.sqrt(cap / np.maximum(means.diagonal(), cap))  # removes what the optimiser left over the cap
    means = (means + means.T) / 2 * np.outer(shrink, shrink) + _MARGIN * identity
    within = np.divide(means.diagonal() - share, 1 - share, out=values.diagonal().copy(), where=~single)
    np.fill_diagonal(means, within)
    return means
