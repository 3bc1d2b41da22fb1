"""Columns of fixed or random amounts: the distributions of EAD and LGD. ``FAMILIES`` says all that is known of each."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ccportfolio.model.floors import TINY

Array = Any  # or a number that stands for one

_FARTHEST_SCORE = 40  # beyond it, Φ is exactly 0 or 1 and the normal density is 0
_LOG_NEAR_ZERO = -30  # below e to this, a gamma's distribution function is x^shape / Γ(shape + 1), to 13 digits


class Family(IntEnum):
    FIXED = 0  # a is the value
    BETA = 1  # beta(a, b)
    UNIFORM = 2  # between a and b
    LOGNORMAL = 3  # mu a, sigma b
    GAMMA = 4  # shape a, scale b
    EXPONENTIAL = 5  # mean a
    NORMAL = 6  # mean a, standard deviation b > 0, floored at 0


class Line(NamedTuple):
    """At a normal score z, the quantile or its logarithm is offset + slope × curve(p, q, z)."""

    offset: Array
    slope: Array
    p: Array = 0
    q: Array = 0


class Formulas(NamedTuple):
    """Of one family, in its parameters a and b."""

    moment: Callable[[Array, Array, int], Array]  # E[X ** n]
    top: Callable[[Array, Array], Array]  # the greatest value
    line: Callable[[Array, Array], Line]
    curve: Callable[[Array, Array, Array], Array] = lambda p, q, z: z  # the quantile in standard form
    logarithmic: bool = False  # the line gives the logarithm of the quantile


def _floored_normal_moment(mean: Array, sd: Array, n: int) -> Array:
    """Return M_n = E[X^n; X > 0] for a normal X, from M_(k+1) = mean M_k + k sd² M_(k-1)."""
    z = np.clip(mean, -_FARTHEST_SCORE * sd, _FARTHEST_SCORE * sd) / sd
    moments = [special.ndtr(z)]
    moments.append(mean * moments[0] + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    for k in range(1, n):
        moments.append(mean * moments[k] + k * sd**2 * moments[k - 1])
    return moments[-1]


def _rising(x: Array, n: int) -> Array:
    """Return the rising factorial x (x + 1) ... (x + n - 1)."""
    return x * _rising(x + 1, n - 1) if n > 1 else x


def _log_gamma_quantile(shape: Array, _: Array, z: Array) -> Array:
    quantile = special.gammainccinv(shape, special.ndtr(-z))
    near_zero = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape  # where the quantile underflows
    return np.where(near_zero < _LOG_NEAR_ZERO, near_zero, np.log(np.maximum(quantile, TINY)))


def _unbounded(a: Array, b: Array) -> Array:
    return np.inf


FAMILIES = {
    Family.FIXED: Formulas(
        moment=lambda a, b, n: a**n,
        top=lambda a, b: a,
        line=lambda a, b: Line(offset=a, slope=0),
    ),
    Family.BETA: Formulas(
        moment=lambda a, b, n: _rising(a, n) / _rising(a + b, n),
        top=lambda a, b: 1,
        line=lambda a, b: Line(offset=0, slope=1, p=a, q=b),
        curve=lambda p, q, z: special.betaincinv(p, q, special.ndtr(z)),
    ),
    Family.UNIFORM: Formulas(
        moment=lambda a, b, n: sum(a**j * b ** (n - j) for j in range(n + 1)) / (n + 1),
        top=lambda a, b: b,
        line=lambda a, b: Line(offset=a, slope=b - a),
        curve=lambda p, q, z: special.ndtr(z),
    ),
    Family.LOGNORMAL: Formulas(
        moment=lambda a, b, n: np.exp(n * a + (n * b) ** 2 / 2),
        top=_unbounded,
        line=lambda a, b: Line(offset=a, slope=b),
        logarithmic=True,
    ),
    Family.GAMMA: Formulas(
        moment=lambda a, b, n: _rising(a, n) * b**n,
        top=_unbounded,
        line=lambda a, b: Line(offset=np.log(b), slope=1, p=a),
        curve=_log_gamma_quantile,
        logarithmic=True,
    ),
    Family.EXPONENTIAL: Formulas(
        moment=lambda a, b, n: _rising(1, n) * a**n,
        top=_unbounded,
        line=lambda a, b: Line(offset=np.log(a), slope=1, p=1),
        curve=_log_gamma_quantile,
        logarithmic=True,
    ),
    Family.NORMAL: Formulas(
        moment=_floored_normal_moment,
        top=_unbounded,
        line=lambda a, b: Line(offset=a, slope=b),
    ),
}


@dataclass(frozen=True, eq=False)
class Distributions:
    """One distribution a row. While a table is being read, a fixed NaN stands for an empty cell."""

    family: np.ndarray  # int8, of Family
    a: np.ndarray
    b: np.ndarray

    @classmethod
    def fixed(cls, values: np.ndarray) -> "Distributions":
        values = np.asarray(values, dtype=float)
        return cls(np.zeros(len(values), np.int8), values, np.zeros(len(values)))

    def __len__(self) -> int:
        return len(self.family)

    def __getitem__(self, rows: Any) -> "Distributions":
        return Distributions(self.family[rows], self.a[rows], self.b[rows])

    def each(self, formula: Callable[[Formulas, np.ndarray, np.ndarray], Array], *shape: int) -> np.ndarray:
        """Apply ``formula(formulas, a, b)`` family by family. Its answer for one row has the ``shape``."""
        out = np.empty((len(self), *shape))
        present = np.flatnonzero(np.bincount(self.family))
        for family in present:
            rows = self.family == family if len(present) > 1 else slice(None)
            with np.errstate(over="ignore", divide="ignore"):
                out[rows] = formula(FAMILIES[Family(int(family))], self.a[rows], self.b[rows])
        return out

    def scaled(self, factor: np.ndarray | float) -> "Distributions":
        """Return the distributions of ``factor`` times each amount. That is for an EAD: a beta cannot be scaled."""
        lognormal = self.family == Family.LOGNORMAL
        gamma = self.family == Family.GAMMA
        with np.errstate(over="ignore"):
            a = np.select([lognormal, gamma], [self.a + np.log(factor), self.a], self.a * factor)
            return Distributions(self.family, a, np.where(lognormal, self.b, self.b * factor))

    def moment(self, n: int) -> np.ndarray:
        return self.each(lambda formulas, a, b: formulas.moment(a, b, n))

    def mean(self) -> np.ndarray:
        return self.moment(1) if self.family.any() else self.a

    def top(self) -> np.ndarray:
        """Return the greatest possible values."""
        return self.each(lambda formulas, a, b: formulas.top(a, b)) if self.family.any() else self.a

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """Return each row's quantiles at these normal scores."""

        def quantile(formulas: Formulas, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            offset, slope, p, q = formulas.line(a[:, None], b[:, None])
            value = offset + slope * formulas.curve(p, q, scores)
            return np.exp(value) if formulas.logarithmic else np.maximum(value, 0)

        return self.each(quantile, len(scores))

    def clipped_mean(self, multiplier: np.ndarray, add: np.ndarray) -> np.ndarray:
        """Return the mean of ``stressed_lgd`` for the distributions of an LGD: fixed, beta or uniform."""
        mean = stressed_lgd(self.mean(), multiplier, add)
        rows = np.flatnonzero((self.family != Family.FIXED) & ((add < 0) | (multiplier + add > 1)) & (multiplier > 0))
        if rows.size:
            # A uniform is a scaled beta(1, 1), so the stressed LGD is low + width * beta(a, b) in both cases.
            lgd = self[rows]
            uniform = lgd.family == Family.UNIFORM
            low = multiplier[rows] * np.where(uniform, lgd.a, 0) + add[rows]
            width = np.maximum(multiplier[rows] * np.where(uniform, lgd.b - lgd.a, 1), TINY)
            a = np.where(uniform, 1, lgd.a)
            b = np.where(uniform, 1, lgd.b)

            def excess(over: float) -> np.ndarray:
                """Return E[(low + width × beta(a, b) - over)+]."""
                x = np.clip(over - low, 0, width) / width
                above = width * a / (a + b) * special.betaincc(a + 1, b, x)
                return np.asarray(above + (low - over) * special.betaincc(a, b, x))

            mean[rows] = excess(0) - excess(1)
        return mean


def stressed_lgd(lgd: np.ndarray, multiplier: np.ndarray, add: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(multiplier * lgd + add, 0, 1))
