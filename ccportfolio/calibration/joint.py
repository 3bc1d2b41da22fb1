"""Joint maximum likelihood of parametric marginals and a Gaussian copula, as in van Oest's study."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from ccportfolio.calibration.optimise import information, maximise, standard_units
from ccportfolio.copula import Parametrisation, VanOest
from ccportfolio.errors import InputError

_STEP = 1e-5


class _Marginal:
    """A column and a SciPy family, with unconstrained parameters: logs of those that must be positive.

    The shapes are fitted, the scale too unless the support is bounded, and the location too if it is the whole line.
    """

    def __init__(self, family: Any, x: np.ndarray, column: int) -> None:
        if not all(hasattr(family, name) for name in ("fit", "logpdf", "shapes")):
            raise InputError(f"marginals: give continuous SciPy families such as stats.gamma, not {family!r}.")
        self.family, self.x = family, x
        shapes = family.shapes.replace(",", " ").split() if family.shapes else []
        # SciPy gives no support for a shape that is out of range, which shows those that must be positive.
        positive = [bool(np.isnan(family.support(*(1 - 1.5 * unit))[0])) for unit in np.eye(len(shapes))]
        low, high = family.support(*map(float, positive))
        if not low < x.min() < x.max() < high:
            raise InputError(f"data: column {column} must vary, and lie inside ({low:g}, {high:g}) for {family.name}.")
        extra = {"scale": np.log(np.abs(x).mean())} if np.isinf(high - low) else {}
        if np.isinf(low) and np.isinf(high):
            extra = {"loc": np.median(x) / x.std(), "scale": np.log(x.std())}
        self.names = [*shapes, *extra]
        self.positive = np.array(positive + [name == "scale" for name in extra], dtype=bool)
        self.units = np.array([x.std() if name == "loc" else 1.0 for name in self.names])
        self._start = np.r_[np.full(len(shapes), -0.01), list(extra.values())]  # off 0, where a skew cannot move
        self.terms = lru_cache(2)(self._terms)  # differences in one column leave the others as they were

    def natural(self, free: np.ndarray) -> dict[str, Any]:
        values = np.where(self.positive, np.exp(free * self.positive), free * self.units)
        return dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))

    def _around(self, free: ArrayLike) -> dict[str, Any]:
        """Return the parameters, then with each moved up, then down, as columns that broadcast with the data."""
        shifts = _STEP * np.eye(len(self.names))
        return self.natural((free + np.vstack([np.zeros(len(shifts)), shifts, -shifts]))[:, None, :])

    def _slopes(self, values: np.ndarray) -> np.ndarray:
        up, down = np.split(values[1:], 2)
        return np.asarray((up - down) / (2 * _STEP))

    def own_likelihood(self, free: ArrayLike) -> tuple[float, np.ndarray]:
        values = np.atleast_2d(self.family.logpdf(self.x, **self._around(free))).sum(axis=1)
        return values[0], self._slopes(values)

    def fitted_alone(self) -> np.ndarray:
        if not self.names:
            return self._start
        return maximise(self.own_likelihood, self._start, np.eye(len(self.names)) / np.sqrt(len(self.x))).point

    def _terms(self, free: tuple[float, ...]) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Return the log likelihood and the normal scores, each with its derivatives."""
        around = self._around(free)
        u = np.atleast_2d(self.family.cdf(self.x, **around))
        z, high = ndtri(u), u[0] > 0.99
        z[:, high] = -ndtri(self.family.sf(self.x[high], **around))  # 1 - u has lost its digits
        z = np.clip(z, -37, 37)
        return *self.own_likelihood(free), z[0], self._slopes(z)


def _copula_terms(form: Parametrisation, theta: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the Gaussian copula's log likelihood at scores with a row a variable, and its gradients in both."""
    factor = form.cholesky(theta)
    if not factor.diagonal().min() > 1e-100:
        return -np.inf, np.zeros_like(theta), np.zeros_like(z)
    inverse, count = solve_triangular(factor, np.eye(len(factor)), lower=True), z.shape[1]
    white = inverse @ z
    value = ((z**2).sum() - (white**2).sum()) / 2 - count * np.log(factor.diagonal()).sum()
    by_factor = inverse.T @ (white @ white.T - count * np.eye(len(factor)))
    return value, form.gradient(theta, by_factor), z - inverse.T @ white


class JointLikelihood:
    """The log likelihood and its gradient in the marginals' parameters followed by the matrix's."""

    def __init__(self, data: np.ndarray, families: Sequence[Any], form: Parametrisation) -> None:
        self.form = form
        self.marginals = [_Marginal(family, x, i) for i, (family, x) in enumerate(zip(families, data.T, strict=True))]
        self._ends = np.cumsum([len(marginal.names) for marginal in self.marginals])

    def split(self, parameters: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        *free, theta = np.split(parameters, self._ends)
        return free, theta

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        free, theta = self.split(parameters)
        terms = [marginal.terms(tuple(part)) for marginal, part in zip(self.marginals, free, strict=True)]
        values, slopes, z, z_slopes = zip(*terms, strict=True)
        value, by_theta, by_z = _copula_terms(self.form, theta, np.array(z))
        by_free = [own + speed @ pull for own, speed, pull in zip(slopes, z_slopes, by_z, strict=True)]
        return float(value + sum(values)), np.concatenate([*by_free, by_theta])

    def start(self) -> np.ndarray:
        """Fit each marginal alone, and then the matrix alone from independence."""
        free = [marginal.fitted_alone() for marginal in self.marginals]
        z = np.array([marginal.terms(tuple(part))[2] for marginal, part in zip(self.marginals, free, strict=True)])
        size = len(z) * (len(z) - 1) // 2
        units = np.eye(size) / np.sqrt(z.shape[1])
        return np.concatenate(
            [*free, maximise(lambda t: _copula_terms(self.form, t, z)[:2], np.zeros(size), units).point]
        )


@dataclass(frozen=True, eq=False)
class JointFit:
    """Standard errors are from the likelihood's curvature, and NaN unless the fit converged."""

    marginals: list[Any]  # frozen SciPy distributions
    parameters: list[dict[str, float]]
    parameter_stderr: list[dict[str, float]]
    matrix: np.ndarray
    matrix_stderr: np.ndarray
    log_likelihood: float
    converged: bool


def fit_joint(data: ArrayLike, marginals: Any, parametrisation: Parametrisation | None = None) -> JointFit:
    """Maximise the sum over rows of log c(F_1(x_1), ..., F_M(x_M); R) + sum log f_i(x_i), in R and all marginals.

    ``marginals`` is a continuous SciPy family, such as ``stats.gamma``, or a list with one for each column.
    ``parametrisation`` is that of R: ``VanOest()`` by default, or ``Spherical()``.
    """
    x = np.asarray(data, dtype=float)
    if x.ndim != 2 or not 2 <= x.shape[1] < len(x) or not np.isfinite(x).all():
        raise InputError("data: must be finite numbers in two or more columns, with more rows than columns.")
    families = list(marginals) if isinstance(marginals, Sequence) else [marginals] * x.shape[1]
    if len(families) != x.shape[1]:
        raise InputError(f"marginals: give one family, or one for each of the {x.shape[1]} columns.")
    likelihood = JointLikelihood(x, families, parametrisation or VanOest())
    with np.errstate(all="ignore"):
        point = likelihood.start()
        curvature = np.nan_to_num(information(likelihood, point))
        for _ in range(4):
            point = maximise(likelihood, point, standard_units(curvature), tolerance=1e-3).point
            curvature, (value, gradient) = np.nan_to_num(information(likelihood, point)), likelihood(point)
            units = standard_units(curvature, longest=1e3)
            # A true maximum: the likelihood curves down every way, and Newton's step is 1% of a standard error.
            if converged := bool(np.linalg.eigvalsh(curvature)[0] > 0 and np.abs(gradient @ units).max() < 0.01):
                break

    def estimates(point: np.ndarray) -> np.ndarray:
        free, theta = likelihood.split(point)
        natural = [
            value for m, part in zip(likelihood.marginals, free, strict=True) for value in m.natural(part).values()
        ]
        return np.append(natural, likelihood.form.matrix(theta))

    def by_name(values: np.ndarray) -> tuple[list[dict[str, float]], np.ndarray]:
        free, matrix = likelihood.split(values)
        named = [
            dict(zip(m.names, part.tolist(), strict=True)) for m, part in zip(likelihood.marginals, free, strict=True)
        ]
        return named, matrix.reshape(x.shape[1], -1)

    found = estimates(point)
    errors = np.linalg.norm([estimates(point + 1e-4 * unit) - found for unit in units.T], axis=0) / 1e-4
    (parameters, matrix), (parameter_stderr, stderr) = by_name(found), by_name(np.where(converged, errors, np.nan))
    frozen = [family(**values) for family, values in zip(families, parameters, strict=True)]
    return JointFit(frozen, parameters, parameter_stderr, matrix, stderr, value, converged)
