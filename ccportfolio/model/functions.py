"""Special functions for kernels.

Those without a table have no branch and call no library, so a loop over them compiles to vector instructions. They give
the same digits in a vector lane as in a scalar one.
"""

from collections.abc import Callable
from functools import lru_cache
from math import copysign, factorial, sqrt
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import special

from ccportfolio.copula import student_cdf, student_quantile
from ccportfolio.jit import inline, kernel


def _polynomial(coefficients: Any) -> Any:
    """Return Horner's rule for these coefficients, lowest first, as a chain of fused multiply-adds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, *lower = (ir.Constant(ir.DoubleType(), float(each)) for each in coefficients[::-1])
        for coefficient in lower:
            total = builder.fma(total, arguments[0], coefficient)
        return total

    return intrinsic(lambda context, x: (types.float64(types.float64), generate))


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, x: (target(source), generate))


_bits_of = _bit_cast(types.float64, types.int64)
_float_of = _bit_cast(types.int64, types.float64)
_exp_series = _polynomial([1 / factorial(n) for n in range(1, 14)])  # (exp(r) - 1) / r
_log_series = _polynomial([2 / n for n in range(1, 21, 2)])  # log((1 + f) / (1 - f)) / f, in powers of f²

# The layout of a double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_LEAST_EXPONENT = -708.0  # between these two, exp(x) neither underflows nor overflows
_GREATEST_EXPONENT = 709.0
_JUST_UNDER_ONE = 1 - 2.0**-53
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it leaves the nearest whole number in the low bits
_ROOT_HALF_BITS = int(np.float64(sqrt(0.5)).view(np.int64))

_LN2 = 0.6931471805599453
_ONE_OVER_LN2 = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238  # the leading bits of log 2, whose product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10  # and the rest

_FARTHEST_SCORE = 32  # Φ is then within 1e-224 of 0 or 1
_LEAST_TAIL = 1e-50  # the polynomial for the normal quantile is fitted down to this probability
_NEARLY_GAUSSIAN_NU = 1e5  # beyond it, Wilson and Hilferty's cube is more accurate than inverting the gamma function
_SCALE_TABLE_REACH = 20.0  # in normal scores, beyond which lies a probability of 3e-89
_SCALE_TABLE_POINTS = 2048  # enough for W to be right to 1e-7
_CDF_TABLE_RANGE = (1e-40, 1 - 1e-16)  # from far below any PD to the last double before 1
_CDF_TABLE_POINTS = 8192  # enough for the t CDF to be right to 1e-7


@inline
def exp_less(x: float, less: float) -> float:
    """Return exp(x) - less, which keeps its precision near x = 0 for less = 1.

    With x = k log 2 + r for a whole k, exp(x) = 2^k + 2^k (exp(r) - 1).
    """
    x = x if x > _LEAST_EXPONENT else _LEAST_EXPONENT
    x = x if x < _GREATEST_EXPONENT else _GREATEST_EXPONENT
    rounded = x * _ONE_OVER_LN2 + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    power = _float_of((_bits_of(rounded) + _EXPONENT_BIAS) << _MANTISSA_BITS)  # 2^k
    return power * (r * _exp_series(r)) + (power - less)


@inline
def log(x: float) -> float:
    """With x = 2^k m for an m between √½ and √2, log x = k log 2 + log((1 + f) / (1 - f)), at f = (m - 1) / (m + 1)."""
    k = (_bits_of(x) - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = _float_of(_bits_of(x) - (k << _MANTISSA_BITS))
    f = (mantissa - 1) / (mantissa + 1)
    return f * _log_series(f * f) + k * _LN2


@inline
def hazard_of(p: float) -> float:
    """Return -log(1 - p), which is finite at p = 1."""
    p = p if p < _JUST_UNDER_ONE else _JUST_UNDER_ONE
    survival = 1 - p
    lost_in_rounding = p - (1 - survival)
    return lost_in_rounding / survival - log(survival)


def _fitted(function: Callable[..., Any], degree: int) -> Any:
    """Interpolate at Chebyshev's points of [-1, 1]."""
    chebyshev = np.polynomial.chebyshev
    return _polynomial(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree)))


# Mills's ratio is nearly linear in 1 / (4 + x), and the quantile over s = sqrt(-2 log p) is smooth in 1 / sqrt(s).
# The polynomials' arguments, y = 9 / (4 + x) - 1.25 and y = 3 / sqrt(s) - 1.77, lie in [-1, 1] over the ranges served.
_mills = _fitted(lambda y: special.erfcx((9 / (y + 1.25) - 4) / sqrt(2)) * 4.5 / (y + 1.25), 14)
_probit = _fitted(lambda y: special.ndtri_exp(-((y / 3 + 0.59) ** -4) / 2) * (y / 3 + 0.59) ** 2, 13)


@inline
def normal_cdf(x: float) -> float:
    """Exactly 0 or 1 beyond 32 standard deviations."""
    t = 1 / (4 + abs(x))
    tail = exp_less(-x * x / 2, 0.0) * t * _mills(9 * t - 1.25) if abs(x) < _FARTHEST_SCORE else 0.0
    return tail if x < 0 else 1 - tail


@inline
def _signed_deviance(p: float) -> float:
    tail = p if p < 0.5 else 1 - p
    return copysign(2 * log(tail if tail > _LEAST_TAIL else _LEAST_TAIL), p - 0.5)


@inline
def _quantile_at(deviance: float) -> float:
    s = sqrt(abs(deviance))
    return copysign(s * _probit(3 / sqrt(s) - 1.77), deviance)


@inline
def normal_quantile(p: float) -> float:
    """For p from 1e-50; it is constant below."""
    return _quantile_at(_signed_deviance(p))


@kernel
def to_normal_cdf(values: np.ndarray) -> None:
    for j in range(len(values)):
        values[j] = normal_cdf(values[j])


@kernel
def to_normal_quantile(values: np.ndarray) -> None:
    for j in range(len(values)):  # two short loops keep more values in flight than one long one
        values[j] = _signed_deviance(values[j])
    for j in range(len(values)):
        values[j] = _quantile_at(values[j])


class Table(NamedTuple):
    """A smooth function at evenly spaced points, read by cubic interpolation and held constant outside."""

    start: float
    per_unit: float
    values: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        values = np.array(x, float)
        _to_table_values(self, values)
        return values


def tabulate(function: Callable[[np.ndarray], np.ndarray], start: float, stop: float, points: int) -> Table:
    return Table(float(start), (points - 1) / float(stop - start), function(np.linspace(start, stop, points)))


@inline
def cubic(values: np.ndarray, first: int, points: int, position: float) -> float:
    """Interpolate, by Lagrange's formula, among the ``points`` values from ``first`` on."""
    position = min(max(position, 0.0), points - 1.0)
    cell = min(max(int(position), 1), points - 3)
    t = position - cell  # the four nearest points are at t = -1, 0, 1 and 2
    j = np.uint64(first + cell)  # unsigned, so that numba does not test for a negative index
    one = np.uint64(1)
    from_lower_two = (t - 1) * (t - 2) * (3 * (t + 1) * values[j] - t * values[j - one])
    from_upper_two = (t + 1) * t * ((t - 1) * values[j + one + one] - 3 * (t - 2) * values[j + one])
    return (from_lower_two + from_upper_two) * (1 / 6)


@kernel
def _to_table_values(table: Table, values: np.ndarray) -> None:
    for j in range(len(values)):
        values[j] = cubic(table.values, 0, len(table.values), (values[j] - table.start) * table.per_unit)


@lru_cache(maxsize=16)
def log_scale_table(nu: float) -> Table:
    """Tabulate log sqrt(S / nu), for S ~ chi-square(nu), against the normal score of S."""

    def log_scale(z: np.ndarray) -> np.ndarray:
        if np.isinf(nu):
            return np.zeros(len(z))
        if nu > _NEARLY_GAUSSIAN_NU:
            return 1.5 * np.log1p(z * np.sqrt(2 / (9 * nu)) - 2 / (9 * nu))
        # S / 2 is a gamma variable. Each half is inverted from its own tail, which keeps its precision.
        below_median = special.gammaincinv(nu / 2, special.ndtr(z[z < 0]))
        above_median = special.gammainccinv(nu / 2, special.ndtr(-z[z >= 0]))
        return np.log(2 * np.r_[below_median, above_median] / nu) / 2

    return tabulate(log_scale, -_SCALE_TABLE_REACH, _SCALE_TABLE_REACH, _SCALE_TABLE_POINTS)


@lru_cache(maxsize=16)
def log_cdf_table(nu: float) -> Table:
    """Tabulate the log of the t CDF against asinh(x), in which it is smooth for any nu."""
    lowest, highest = np.arcsinh(student_quantile(np.array(_CDF_TABLE_RANGE), nu))
    return tabulate(lambda y: np.log(student_cdf(np.sinh(y), nu)), lowest, highest, _CDF_TABLE_POINTS)


@kernel
def _to_asinh(values: np.ndarray) -> None:
    for j in range(len(values)):
        values[j] = copysign(log(abs(values[j]) + sqrt(values[j] * values[j] + 1)), values[j])


@kernel
def _to_exp(values: np.ndarray) -> None:
    for j in range(len(values)):
        values[j] = exp_less(values[j], 0.0)


def to_student_cdf(nu: float, values: np.ndarray) -> None:
    """Turn latent values into copula values, in place."""
    if np.isinf(nu):
        return to_normal_cdf(values)
    _to_asinh(values)
    _to_table_values(log_cdf_table(nu), values)
    _to_exp(values)
