"""The copula of a sample, read from its ranks."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ccportfolio.errors import InputError


def pseudo_observations(data: ArrayLike) -> np.ndarray:
    """Return rank / (count + 1) within each column. Ties share their mean rank; NaN stays, and is not counted."""
    array = np.asarray(data, dtype=float)
    if array.ndim != 2:
        raise InputError(f"data: must have a row an observation and a column a variable, not the shape {array.shape}.")
    result = np.full(array.shape[::-1], np.nan)
    for column, ranked in zip(np.ascontiguousarray(array.T), result, strict=True):
        seen = ~np.isnan(column)
        _, level, ties = np.unique(column[seen], return_inverse=True, return_counts=True)
        ranked[seen] = ((np.cumsum(ties) - (ties - 1) / 2) / (len(level) + 1))[level]
    return result.T


def normal_scores_correlation(data: ArrayLike) -> np.ndarray:
    """Return the correlation matrix of the columns' normal scores: IMSL's canonical correlation.

    It estimates the matrix of a Gaussian copula whatever the marginals. Under a t copula its limit is a little nearer
    to zero than the copula's matrix.
    """
    scores = ndtri(pseudo_observations(data))
    if np.isnan(scores).any():
        raise InputError("data: holds a NaN. Leave out the rows that have one.")
    if (constant := np.flatnonzero((scores == 0).all(axis=0))).size:
        raise InputError(f"data: column {constant[0]} is constant, so it has no correlation. Leave it out.")
    return np.atleast_2d(np.corrcoef(scores, rowvar=False))
