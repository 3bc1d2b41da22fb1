"""Vasicek's formula (2002) and Pykhtin's multi-factor adjustment (2004), for the Gaussian copula.

Each obligor defaults by the horizon or does not, and then loses one fixed amount x. With the loading a on a single
factor y, its conditional PD is Φ(z), where z = (Φ⁻¹(PD) - a y) / √(1 - a²), and the mean loss is l(y) = Σ x Φ(z).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ccportfolio.model.portfolio import Portfolio
from ccportfolio.textbook import Measures, NotApplicable, Value
from ccportfolio.textbook.factors import FactorForm, factor_form
from ccportfolio.textbook.loans import Loans
from ccportfolio.textbook.times import DefaultTimes

_NODES = 24  # of Gauss-Legendre quadrature over the correlation
_STEP = 1e-3  # of y, for the derivative of the variance
_SERIES_ERROR = 1e-6  # Mehler's series stops where the greatest correlation's power falls below this
_MOST_TERMS = 200
_MOST_PAIRS = 10**9  # of directions, times the terms of the series: a few seconds
_PAIRS_AT_ONCE = 2**20
_GREATEST_R2 = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Names:
    """The rows whose loss is uncertain."""

    pd: np.ndarray
    size: np.ndarray  # x: one obligor's mean loss on default
    count: np.ndarray
    form: FactorForm
    certain_loss: float  # of the other rows

    @classmethod
    def of(cls, portfolio: Portfolio, horizon: float) -> "Names":
        times = DefaultTimes(portfolio)
        count = portfolio.obligors.count
        pds = times.pds(np.arange(len(count)), horizon)
        expected = Loans(portfolio, times).expected_losses(horizon)
        form = factor_form(portfolio)
        rows = (expected > 0) & (pds < 1)
        if not rows.any():
            raise NotApplicable("the book's loss is certain")
        if (form.r2[rows] > _GREATEST_R2).any():
            raise NotApplicable("it needs every R² to be below 1")
        return cls(
            pd=pds[rows],
            size=expected[rows] / pds[rows],
            count=count[rows],
            form=FactorForm(form.directions, form.direction[rows], form.r2[rows]),
            certain_loss=float(expected[~rows] @ count[~rows]),
        )

    @property
    def amount(self) -> np.ndarray:
        """The loss if the whole row defaults."""
        return np.asarray(self.size * self.count)

    def probits(self, loadings: np.ndarray, y: float) -> np.ndarray:
        return np.asarray((ndtri(self.pd) - loadings * y) / np.sqrt(1 - loadings**2))


def _density(z: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi))


def _indicator_covariance(a: np.ndarray, b: np.ndarray | float, correlation: np.ndarray) -> np.ndarray:
    """Return Φ₂(a, b; ρ) - Φ(a) Φ(b) = ∫ exp(-(a² + b² - 2 a b sin θ) / (2 cos² θ)) dθ / 2π, from 0 to arcsin ρ."""
    end = np.arcsin(correlation)
    total = np.zeros(len(a))
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        sine = np.sin(end * (1 + node) / 2)
        total += weight * np.exp(-(a * a + b * b - 2 * a * b * sine) / (2 * (1 - sine**2)))
    return np.asarray(total * end / (4 * np.pi))


def _one_factor(names: Names, loadings: np.ndarray, level: float) -> Measures:
    """VaR = l(y) at y = Φ⁻¹(1 - level), and ES = Σ x Φ₂(Φ⁻¹(PD), y; a) / (1 - level)."""
    y = ndtri(1 - level)
    el = names.certain_loss + names.amount @ names.pd
    var = names.certain_loss + names.amount @ ndtr(names.probits(loadings, y))
    es = el + names.amount @ _indicator_covariance(ndtri(names.pd), y, loadings) / (1 - level)
    return Measures(level=level, el=Value(float(el)), var=Value(float(var)), es=Value(float(es)))


def vasicek(names: Names, level: float) -> Measures:
    """Measure the book as infinitely granular, with all its factors made one."""
    return _one_factor(names, np.sqrt(names.form.r2), level)


def pykhtin(names: Names, level: float) -> Measures:
    """Measure the nearest one-factor book, and adjust for the variance v(y) that its factor leaves:

    VaR gains -[v' - v (l'' / l' + y)] / (2 l'),    ES gains -φ(y) v / (2 (1 - level) l').
    """
    y = float(ndtri(1 - level))
    form = names.form
    factor = _effective_factor(names, y)
    loadings = np.sqrt(form.r2) * (form.directions @ factor)[form.direction]

    z = names.probits(loadings, y)
    speed = loadings / np.sqrt(1 - loadings**2)  # -dz / dy
    slope = -names.amount @ (speed * _density(z))
    curvature = -names.amount @ (speed**2 * z * _density(z))
    if not slope < 0:
        raise NotApplicable("it needs a loss that rises as the factors fall")

    below, variance, above = _variances(names, factor, loadings, [y - _STEP, y, y + _STEP])
    variance_slope = (above - below) / (2 * _STEP)
    var_adjustment = -(variance_slope - variance * (curvature / slope + y)) / (2 * slope)
    es_adjustment = -_density(y) * variance / (2 * (1 - level) * slope)
    one_factor = _one_factor(names, loadings, level)
    return one_factor._replace(
        var=Value(float(one_factor.var.value + var_adjustment)),
        es=Value(float(one_factor.es.value + es_adjustment)),
    )


def _effective_factor(names: Names, y: float) -> np.ndarray:
    """Return Pykhtin's choice: the mean of the obligors' directions, each weighted by its own one-factor VaR."""
    form = names.form
    stressed = names.amount * ndtr(names.probits(np.sqrt(form.r2), y))
    total = np.bincount(form.direction, stressed, len(form.directions)) @ form.directions
    length = np.linalg.norm(total)
    return np.asarray(total / length if length > 0 else total)


def _variances(names: Names, factor: np.ndarray, loadings: np.ndarray, ys: list[float]) -> np.ndarray:
    """Return v at each y: Σ x_i x_j cov(i, j) over all pairs, where an obligor with itself has Φ(z) (1 - Φ(z))."""
    form = names.form
    # Given y, two obligors have the correlation √(ρ_i ρ_j) × the cosine between what is left of their directions.
    own_correlation = np.maximum(form.r2 - loadings**2, 0) / (1 - loadings**2)
    left = form.directions - np.outer(form.directions @ factor, factor)
    lengths = np.linalg.norm(left, axis=1, keepdims=True)
    left = left / np.where(lengths > 0, lengths, 1)

    probits = [names.probits(loadings, y) for y in ys]
    from_names = [
        (names.amount * names.size) @ (ndtr(z) * ndtr(-z) - _indicator_covariance(z, z, own_correlation))
        for z in probits
    ]
    return np.asarray(from_names + _variances_from_factors(names, np.array(probits), own_correlation, left))


def _variances_from_factors(
    names: Names, probits: np.ndarray, own_correlation: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Sum over pairs of obligors by Mehler's series, which lets those with one direction be added up first:

    Φ₂(z_i, z_j; ρ) - Φ(z_i) Φ(z_j) = Σ_m ρ^m / m × h_(m-1)(z_i) h_(m-1)(z_j),    h_k = φ He_k / √k!
    """
    greatest = max(float(own_correlation.max()), _SERIES_ERROR)
    terms = min(int(np.ceil(np.log(_SERIES_ERROR) / np.log(greatest))), _MOST_TERMS)
    size = len(directions)
    if size**2 * terms > _MOST_PAIRS:
        raise NotApplicable(f"its sum over the pairs of {size:,} mixes of factors would take too long")

    sums = np.empty((terms, size, len(probits)))  # [m - 1, direction, y]
    hermite = _density(probits)
    before = np.zeros(probits.shape)
    for m in range(1, terms + 1):
        weighted = hermite * names.amount * own_correlation ** (m / 2)
        sums[m - 1] = np.column_stack([np.bincount(names.form.direction, row, size) for row in weighted])
        before, hermite = hermite, (probits * hermite - np.sqrt(m - 1) * before) / np.sqrt(m)

    variances = np.zeros(len(probits))
    for rows in np.array_split(np.arange(size), 1 + size**2 // _PAIRS_AT_ONCE):
        cosines = directions[rows] @ directions.T
        power = np.ones(cosines.shape)
        for m in range(1, terms + 1):
            power *= cosines
            variances += (sums[m - 1, rows] * (power @ sums[m - 1])).sum(axis=0) / m
    return variances
