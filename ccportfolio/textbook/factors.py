"""The factor model in its textbook form: Y = √R² (direction · Z) + √(1 - R²) e, with independent standard normal Z."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.portfolio import Portfolio
from ccportfolio.textbook import NotApplicable

_ROUNDING = 1e-10  # an eigenvalue no further below 0 than this is 0


class FactorForm(NamedTuple):
    directions: np.ndarray  # [direction, factor]: each of length 1, or 0
    direction: np.ndarray  # by obligor, into `directions`
    r2: np.ndarray  # by obligor


def root_of(covariance: np.ndarray) -> np.ndarray:
    """Return A with A Aᵀ = covariance."""
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -_ROUNDING:
        raise NotApplicable("the correlation matrix has no factors")
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def factor_form(portfolio: Portfolio) -> FactorForm:
    if factors := portfolio.factors:
        root = root_of(factors.correlation)
        loadings = np.zeros((len(factors.weight), len(root)))
        for factor, weight in zip(factors.factor.T, factors.weight.T, strict=True):
            loadings += weight[:, None] * root[factor]
        direction = factors.mix
        r2 = factors.r2
    else:
        used, direction = np.unique(portfolio.obligors.sector, return_inverse=True)
        covariance = portfolio.correlation[np.ix_(used, used)]
        loadings = root_of(covariance)
        r2 = covariance.diagonal()[direction]
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    return FactorForm(loadings / np.where(lengths > 0, lengths, 1), direction, r2)
