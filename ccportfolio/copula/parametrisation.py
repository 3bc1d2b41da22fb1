"""Unconstrained parameters for correlation matrices.

Row i of the Cholesky factor is a unit vector, built by taking in turn a share z_ij of the length that is left:
l_ij = z_ij prod_{k<j} sqrt(1 - z_ik²), with z_ii = 1. The parametrisations differ in how a real number gives the share.
Parameters run through the lower triangle row by row, and all zeros give the identity.
"""

from abc import ABC, abstractmethod
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ccportfolio.copula.dense import check_unit_diagonal, lower_cholesky
from ccportfolio.errors import InputError


class Parametrisation(ABC):
    """A smooth one-to-one map from M (M - 1) / 2 real numbers to the positive definite M x M correlation matrices."""

    @abstractmethod
    def _share(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return z, sqrt(1 - z²) and the derivative of artanh z."""

    @abstractmethod
    def _theta(self, entry: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Return the parameter that gives an entry of the factor, where ``rest`` is the length left after it."""

    def _build(self, parameters: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the shares, the length left before each, and where the parameters go."""
        theta = np.asarray(parameters, dtype=float)
        size = (1 + isqrt(1 + 8 * theta.size)) // 2
        if theta.shape != (size * (size - 1) // 2,):
            raise InputError(f"parameters: must be a vector of M (M - 1) / 2 numbers, not of shape {theta.shape}.")
        below, shares, kept = np.tri(size, k=-1, dtype=bool), np.eye(size), np.ones((size, size + 1))
        shares[below], kept[:, 1:][below], _ = self._share(theta)
        return shares, np.cumprod(kept[:, :-1], axis=1), below

    def cholesky(self, parameters: ArrayLike) -> np.ndarray:
        """Return the lower Cholesky factor of the matrix."""
        shares, left, _ = self._build(parameters)
        return np.asarray(shares * left)

    def matrix(self, parameters: ArrayLike) -> np.ndarray:
        factor = self.cholesky(parameters)
        matrix = factor @ factor.T
        np.fill_diagonal(matrix, 1)
        return np.asarray(matrix)

    def parameters(self, matrix: ArrayLike) -> np.ndarray:
        """Return the parameters of a correlation matrix: the inverse of ``matrix``."""
        factor = lower_cholesky(matrix)
        check_unit_diagonal((factor**2).sum(axis=1), "matrix")
        below = np.tri(len(factor), k=-1, dtype=bool)
        return self._theta(factor[below], np.sqrt(_sums_after(factor**2)[below]))

    def gradient(self, parameters: ArrayLike, by_factor: np.ndarray) -> np.ndarray:
        """Carry a function's gradient in the Cholesky factor L back to the parameters.

        For a function of the matrix with the symmetric gradient G, the gradient in the factor is 2 G L.
        """
        shares, left, below = self._build(parameters)
        z, kept, speed = self._share(np.asarray(parameters, dtype=float))
        later = _sums_after(by_factor * shares * left)[below]
        return np.asarray(speed * ((by_factor * left)[below] * kept**2 - z * later))


def _sums_after(matrix: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(matrix)
    sums[:, :-1] = np.cumsum(matrix[:, :0:-1], axis=1)[:, ::-1]
    return sums


class VanOest(Parametrisation):
    """van Oest's radial parametrisation: z = (exp(theta) - 1) / (exp(theta) + 1) = tanh(theta / 2)."""

    def _share(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        decay = np.exp(-np.abs(theta) / 2)
        return np.tanh(theta / 2), 2 * decay / (1 + decay**2), np.full(theta.shape, 0.5)

    def _theta(self, entry: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return np.asarray(2 * np.arcsinh(entry / rest))


class Spherical(Parametrisation):
    """The spherical parametrisation: z = cos(angle), with angle = pi / (1 + exp(-theta))."""

    def _share(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        near = expit(-np.abs(theta))  # the angle's distance from 0 or pi, as a share of pi
        return -np.sin(np.pi / 2 * np.tanh(theta / 2)), np.sin(np.pi * near), (near - 1) / np.sinc(near)

    def _theta(self, entry: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(np.arctan2(rest, entry) / np.arctan2(rest, -entry)))
