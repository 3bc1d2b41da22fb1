"""Drawing random EADs and LGDs.

An amount is its distribution's quantile at a uniform u, or at the normal score z = Φ⁻¹(u). Every family writes that as
offset + slope × curve(z), or as the exponential of it, and the curve is read from a table. A beta or gamma with a rare
shape is not worth a table, and is drawn by rejection.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ccportfolio.engine import streams
from ccportfolio.engine.stages import ExposureDefaults
from ccportfolio.engine.streams import Key, severity_key, to_uniform
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, compact, plain
from ccportfolio.model.distributions import FAMILIES, Distributions, Family
from ccportfolio.model.functions import cubic, exp_less, normal_quantile

# How an amount is got, if not from the table of that number.
_FIXED = -1
_BETA = -2
_GAMMA = -3
_BY_REJECTION = {Family.BETA: _BETA, Family.GAMMA: _GAMMA}

_LARGEST_SCORE = 7.0  # the tables end here, at probabilities of 1e-12
_TOLERANCE = 5e-6  # of interpolation, in the curve
_POINTS_PER_SCORE = (8, 32, 128)  # tried in turn
_CUBIC_ERROR = 3 / 128  # Lagrange's remainder, as a multiple of the fourth difference
_LINEAR_ERROR = 1 / 8  # and of the second difference
_UNIFORM_CELLS = 2048  # of a table against u: 16 KB, so that those of the common shapes stay in the cache
_MOST_COMMON_SHAPES = 16
_COMMON_SHARE = 0.01  # a shape is common if more than this share of the family's rows have it
_ROWS_SURVEYED = 4096  # to find the common shapes
_LARGEST_EXPONENT = 600.0  # leaves room below overflow

Curve = Callable[..., np.ndarray]


@lru_cache(maxsize=16_384)
def quantile_table(curve: Curve, p: float, q: float) -> np.ndarray | None:
    """Tabulate a curve of the shape (p, q) against the normal score. None if no cubic is close enough."""
    for points_per_score in _POINTS_PER_SCORE:
        scores = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, int(2 * _LARGEST_SCORE * points_per_score) + 1)
        values = curve(p, q, scores)
        if _CUBIC_ERROR * np.abs(np.diff(values, 4)).max() < _TOLERANCE:
            return values
    return None


@lru_cache(maxsize=256)
def _uniform_table(curve: Curve, p: float, q: float) -> np.ndarray:
    """Tabulate a curve against u, which spares Φ⁻¹. It is NaN where a straight line would not be close enough."""
    values = curve(p, q, ndtri(np.arange(1, _UNIFORM_CELLS) / _UNIFORM_CELLS))
    close = _LINEAR_ERROR * np.abs(np.diff(values, 2)) < _TOLERANCE
    return np.pad(np.where(close, values[1:-1], np.nan), 2, constant_values=np.nan)


class _Tables(NamedTuple):
    first_point: np.ndarray  # [table + 1]
    points: np.ndarray  # [point]: each table's curve against z
    logarithmic: np.ndarray  # bool [table]: the amount is the exponential of the line
    uniform_row: np.ndarray  # [table]: its row of the next
    by_uniform: (
        np.ndarray
    )  # [row, cell + 1]: the curve against u. Row 0 is all NaN, for the shapes that are not common.


class _TableList:
    """Collects the tables of a column."""

    def __init__(self) -> None:
        self._points: list[np.ndarray] = []
        self._logarithmic: list[bool] = []
        self._uniform_row: list[int] = []
        self._by_uniform = [np.full(_UNIFORM_CELLS + 1, np.nan)]

    def add(self, family: Family, shape: complex, common: bool) -> int | None:
        """Return the new table's number, or None if the shape cannot have one."""
        formulas = FAMILIES[family]
        points = quantile_table(formulas.curve, shape.real, shape.imag)
        if points is None:
            return None
        self._points.append(points)
        self._logarithmic.append(formulas.logarithmic)
        self._uniform_row.append(len(self._by_uniform) if common else 0)
        if common:
            self._by_uniform.append(_uniform_table(formulas.curve, shape.real, shape.imag))
        return len(self._points) - 1

    def joined(self) -> _Tables:
        return _Tables(
            first_point=np.cumsum([0, *map(len, self._points)]),
            points=np.concatenate([np.zeros(0), *self._points]),
            logarithmic=plain(self._logarithmic, bool),
            uniform_row=plain(self._uniform_row, np.int64),
            by_uniform=np.array(self._by_uniform),
        )


class _Recipes(NamedTuple):
    """How each step's amount is drawn. Each field is [step], and may have one value for all."""

    method: np.ndarray  # int32: the number of a table, or _FIXED, _BETA or _GAMMA
    a: np.ndarray  # with a table, the offset; else the distribution's first parameter
    b: np.ndarray  # with a table, the slope; else its second
    label: np.ndarray  # int32: addresses the draw among its obligor's


def _lines(column: Distributions, family: Family, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the offsets, slopes and shapes of some rows of a family. A shape (p, q) is p + qi, so that it sorts."""
    with np.errstate(divide="ignore"):
        line = FAMILIES[family].line(column.a[rows], column.b[rows])
    offset, slope, p, q = (np.broadcast_to(each, len(rows)) for each in line)
    return offset, slope, p + 1j * q


def _shapes(column: Distributions, family: Family, rows: np.ndarray) -> np.ndarray:
    return _lines(column, family, rows)[2]


def _common_shapes(whole: Distributions, family: Family) -> np.ndarray:
    rows = np.flatnonzero(whole.family == family)
    surveyed = rows[:: len(rows) // _ROWS_SURVEYED + 1]
    shapes, counts = np.unique(_shapes(whole, family, surveyed), return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_COMMON_SHAPES]
    return shapes[commonest[counts[commonest] > _COMMON_SHARE * len(surveyed)]]


def _methods(
    shapes: np.ndarray, family: Family, whole: Distributions, tilted: np.ndarray, tables: _TableList
) -> np.ndarray:
    """Return the method for each of these shapes of one family, and add the tables that they need."""
    common = _common_shapes(whole, family)
    if family in _BY_REJECTION:  # a tilted amount is given its score, which only a table can use
        tabulated = np.union1d(common, _shapes(whole, family, np.flatnonzero(tilted & (whole.family == family))))
    else:
        tabulated = np.unique(shapes)

    method_of_shape = np.empty(len(tabulated) + 1, np.int32)  # the last is for all other shapes
    method_of_shape[-1] = _BY_REJECTION.get(family, _FIXED)
    for j, shape in enumerate(tabulated):
        table = tables.add(family, shape, common=shape in common)
        method_of_shape[j] = method_of_shape[-1] if table is None else table
    index = np.searchsorted(tabulated, shapes)
    is_tabulated = np.r_[tabulated, np.nan][index] == shapes
    method = method_of_shape[np.where(is_tabulated, index, -1)]
    if (method == _FIXED).any():
        raise NotImplementedError(f"The {family.name} distribution has no table and no direct sampler.")
    return np.asarray(method)


class RandomAmounts:
    """Some rows of the book's ``whole`` column of distributions. ``tilted`` marks rows of the whole column.

    How a row is drawn depends only on the whole column, so a part of the book that is simulated again draws the same.
    """

    def __init__(self, column: Distributions, label: np.ndarray, whole: Distributions, tilted: np.ndarray) -> None:
        method = np.full(len(column), _FIXED, np.int32)
        a = column.a.copy()
        b = column.b.copy()
        tables = _TableList()
        present = [Family(int(code)) for code in np.flatnonzero(np.bincount(column.family)) if code != Family.FIXED]
        for family in present:
            rows = np.flatnonzero(column.family == family)
            offset, slope, shapes = _lines(column, family, rows)
            method[rows] = _methods(shapes, family, whole, tilted, tables)
            has_table = method[rows] >= 0
            a[rows[has_table]] = offset[has_table]
            b[rows[has_table]] = slope[has_table]
        self._any_by_table = bool((method >= 0).any())
        self._any_by_rejection = bool((method < _FIXED).any())
        self._recipes = _Recipes(compact(method, np.int32), compact(a), compact(b), compact(label, np.int32))
        self._tables = tables.joined()

    def draw(
        self, keys: np.ndarray, hit: ExposureDefaults, out: np.ndarray, give_scores: Callable[..., None] | None = None
    ) -> None:
        """Fill in the amounts that are random. ``give_scores(labels, scores)`` may set some of their normal scores."""
        if self._any_by_table:
            uniforms = np.empty(len(out))
            _fill_uniforms(self._recipes.label, keys, hit, uniforms)
            scores = np.full(len(out) if give_scores else 1, np.nan)
            if give_scores:
                give_scores(self._recipes.label, scores)
            _fill_quantiles(self._recipes, self._tables, hit.step, uniforms, scores, out)
        if self._any_by_rejection:
            _fill_by_rejection(self._recipes, keys, hit, out)


@kernel
def _fill_uniforms(label: np.ndarray, keys: np.ndarray, hit: ExposureDefaults, out: np.ndarray) -> None:
    for j in range(len(out)):
        key = keys[np.uint64(hit.scenario[j])]
        out[j] = to_uniform(severity_key(key, hit.position[j], at(label, hit.step[j])))


@inline
def _curve_at_uniform(tables: _Tables, table: np.uint64, u: float) -> float:
    """NaN where the table against u cannot say."""
    row = np.uint64(tables.uniform_row[table])
    place = u * _UNIFORM_CELLS
    cell = int(place)
    low = tables.by_uniform[row, np.uint64(cell)]
    high = tables.by_uniform[row, np.uint64(cell) + np.uint64(1)]
    return low + (place - cell) * (high - low)


@inline
def _curve_at_score(tables: _Tables, table: np.uint64, z: float) -> float:
    first = tables.first_point[table]
    points = tables.first_point[table + np.uint64(1)] - first
    return cubic(tables.points, first, points, (z + _LARGEST_SCORE) * (points - 1) * (0.5 / _LARGEST_SCORE))


@kernel
def _fill_quantiles(
    recipes: _Recipes, tables: _Tables, step: np.ndarray, uniforms: np.ndarray, scores: np.ndarray, out: np.ndarray
) -> None:
    """Take each amount that has a table at its score, or at its uniform where the score is NaN."""
    for j in range(len(out)):
        if at(recipes.method, step[j]) < 0:
            continue
        table = np.uint64(at(recipes.method, step[j]))
        score = at(scores, j)
        curve = _curve_at_uniform(tables, table, uniforms[j])
        if np.isnan(curve) or not np.isnan(score):
            curve = _curve_at_score(tables, table, normal_quantile(uniforms[j]) if np.isnan(score) else score)
        line = at(recipes.a, step[j]) + at(recipes.b, step[j]) * curve
        out[j] = exp_less(line, 0.0) if tables.logarithmic[table] else max(line, 0.0)


@inline
def _times_exp(x: float, exponent: float) -> float:
    return x * exp_less(min(exponent, _LARGEST_EXPONENT), 0.0) if exponent != 0 else x


@inline
def _beta(state: Key, a: float, b: float) -> float:
    """A beta variable is G_a / (G_a + G_b), for independent gamma variables of those shapes."""
    state, first, first_exponent = streams.gamma(state, a)
    state, second, second_exponent = streams.gamma(state, b)
    return first / (first + _times_exp(second, second_exponent - first_exponent))


@kernel
def _fill_by_rejection(recipes: _Recipes, keys: np.ndarray, hit: ExposureDefaults, out: np.ndarray) -> None:
    for j in range(len(out)):
        step = hit.step[j]
        method = at(recipes.method, step)
        if method >= _FIXED:
            continue
        state = severity_key(keys[hit.scenario[j]], hit.position[j], at(recipes.label, step))
        if method == _BETA:
            out[j] = _beta(state, at(recipes.a, step), at(recipes.b, step))
        else:
            state, x, exponent = streams.gamma(state, at(recipes.a, step))
            out[j] = at(recipes.b, step) * _times_exp(x, exponent)
