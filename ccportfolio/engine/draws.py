"""Drawing random EADs and LGDs: as the quantile at a normal score, or directly where a table would not pay."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ccportfolio.engine import streams
from ccportfolio.engine.streams import severity_key, to_uniform
from ccportfolio.jit import kernel
from ccportfolio.model.columns import at, compact, plain
from ccportfolio.model.distributions import FAMILIES, Distributions, Family
from ccportfolio.model.functions import cubic, exp_less, normal_quantile

FIXED, BETA, GAMMA = -1, -2, -3  # how an amount is got, if not from the table of that number
_DIRECT = {Family.BETA: BETA, Family.GAMMA: GAMMA}
_REACH, _TOLERANCE, _COMMONEST, _CELLS = 7.0, 5e-6, 16, 2048


@lru_cache(maxsize=16_384)
def quantile_table(curve: Callable[..., np.ndarray], p: float, q: float) -> np.ndarray | None:
    """Tabulate a family's curve against the normal score, if cubic interpolation can be made close enough."""
    for per_unit in 8, 32, 128:
        values = curve(p, q, np.linspace(-_REACH, _REACH, int(2 * _REACH * per_unit) + 1))
        if 3 / 128 * np.abs(np.diff(values, 4)).max() < _TOLERANCE:
            return values
    return None


@lru_cache(maxsize=256)
def _level_table(curve: Callable[..., np.ndarray], p: float, q: float) -> np.ndarray:
    """Tabulate a curve against Φ(score), which spares the score. It is NaN where a line would not be close enough."""
    values = curve(p, q, ndtri(np.arange(1, _CELLS) / _CELLS))
    return np.pad(
        np.where(np.abs(np.diff(values, 2)) / 8 < _TOLERANCE, values[1:-1], np.nan), 2, constant_values=np.nan
    )


class Amounts(NamedTuple):
    # By piece, compact:
    kind: np.ndarray
    a: np.ndarray  # with a table, the offset and the slope
    b: np.ndarray
    label: np.ndarray
    # By table:
    first_point: np.ndarray
    logarithmic: np.ndarray
    level_row: np.ndarray
    points: np.ndarray
    by_level: np.ndarray  # the first row is all NaN, for the rare shapes


class ExposureDefaults(NamedTuple):
    """An event is one exposure's part in a default."""

    default: np.ndarray  # only while they are listed
    scenario: np.ndarray
    position: np.ndarray
    step: np.ndarray
    time: np.ndarray
    ead: np.ndarray
    lgd: np.ndarray


def _lines(column: Distributions, family: Family, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the offsets, the slopes and, as complex numbers, the shapes of some rows of one family."""
    with np.errstate(divide="ignore"):
        offset, slope, p, q, _ = np.broadcast_arrays(*FAMILIES[family].line(column.a[rows], column.b[rows]), rows)
    return offset, slope, p + 1j * q


def _common_shapes(whole: Distributions, family: Family) -> np.ndarray:
    rows = np.flatnonzero(whole.family == family)
    some, counts = np.unique(_lines(whole, family, rows[:: len(rows) // 4096 + 1])[2], return_counts=True)
    return some[np.argsort(-counts, kind="stable")[: np.sum(counts > counts.sum() / 100)][:_COMMONEST]]


class RandomAmounts:
    """Some rows of the book's ``whole`` column of distributions. The ``tilted`` ones are drawn by their score.

    How a row is drawn depends on the whole column, so a part of the book that is simulated again draws the same.
    """

    def __init__(self, column: Distributions, label: np.ndarray, whole: Distributions, tilted: np.ndarray) -> None:
        kind, a, b = np.full(len(column), FIXED, np.int32), column.a.copy(), column.b.copy()
        tables, logarithmic = [np.zeros(0)], list[bool]()
        by_level, level_row = [np.full(_CELLS + 1, np.nan)], []
        for family in map(Family, (1 + np.flatnonzero(np.bincount(column.family)[1:])).tolist()):
            formulas, rows = FAMILIES[family], np.flatnonzero(column.family == family)
            offset, slope, shapes = _lines(column, family, rows)
            common, forced = _common_shapes(whole, family), np.flatnonzero(tilted & (whole.family == family))
            wanted = np.union1d(common, _lines(whole, family, forced)[2]) if family in _DIRECT else np.unique(shapes)
            kinds = np.full(len(wanted) + 1, _DIRECT.get(family, FIXED))
            for j, shape in enumerate(wanted):
                if (table := quantile_table(formulas.curve, shape.real, shape.imag)) is not None:
                    kinds[j] = len(logarithmic)
                    tables.append(table)
                    logarithmic.append(formulas.logarithmic)
                    level_row.append(len(by_level) if shape in common else 0)
                    by_level += [_level_table(formulas.curve, shape.real, shape.imag)] if level_row[-1] else []
            place = np.searchsorted(wanted, shapes)
            kind[rows] = kinds[np.where(np.r_[wanted, np.nan][place] == shapes, place, -1)]
            if (kind[rows] == FIXED).any():
                raise NotImplementedError(f"The {family.name} distribution has no table and no direct sampler.")
            a[rows], b[rows] = np.where(kind[rows] >= 0, (offset, slope), (a[rows], b[rows]))
        self._by_score, self._directly = bool((kind >= 0).any()), bool((kind < FIXED).any())
        self._amounts = Amounts(
            *(compact(kind, np.int32), compact(a), compact(b), compact(label, np.int32)),
            np.cumsum([len(table) for table in tables]),
            plain(logarithmic, bool),
            plain(level_row, np.int64),
            np.concatenate(tables),
            np.array(by_level),
        )

    def draw(
        self, keys: np.ndarray, events: ExposureDefaults, out: np.ndarray, given: Callable[..., None] | None = None
    ) -> None:
        """Fill in the random amounts. ``given(labels, scores)`` may replace some of their normal scores."""
        if self._by_score:
            levels, scores = np.empty(len(out)), np.full(len(out) if given else 1, np.nan)
            _fill_levels(self._amounts.label, keys, events, levels)
            if given:
                given(self._amounts.label, scores)
            _fill_quantiles(self._amounts, events.step, levels, scores, out)
        if self._directly:
            _fill_directly(self._amounts, keys, events, out)


@kernel
def _fill_levels(label: np.ndarray, keys: np.ndarray, events: ExposureDefaults, out: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = to_uniform(
            severity_key(keys[np.uint64(events.scenario[j])], events.position[j], at(label, events.step[j]))
        )


@kernel
def _fill_quantiles(
    amounts: Amounts, pieces: np.ndarray, levels: np.ndarray, scores: np.ndarray, out: np.ndarray
) -> None:
    """Take each amount at its score, or at its level where the score is NaN."""
    one = np.uint64(1)
    for j in range(len(out)):
        if at(amounts.kind, pieces[j]) >= 0:
            table, score, position = np.uint64(at(amounts.kind, pieces[j])), at(scores, j), levels[j] * _CELLS
            row, cell = np.uint64(amounts.level_row[table]), int(position)
            low, high = amounts.by_level[row, np.uint64(cell)], amounts.by_level[row, np.uint64(cell) + one]
            curve = low + (position - cell) * (high - low)
            if np.isnan(curve) or not np.isnan(score):
                score, first = normal_quantile(levels[j]) if np.isnan(score) else score, amounts.first_point[table]
                points = amounts.first_point[table + one] - first
                curve = cubic(amounts.points, first, points, (score + _REACH) * (points - 1) * (0.5 / _REACH))
            value = at(amounts.a, pieces[j]) + at(amounts.b, pieces[j]) * curve
            out[j] = exp_less(value, 0.0) if amounts.logarithmic[table] else max(value, 0.0)


@kernel
def _fill_directly(amounts: Amounts, keys: np.ndarray, events: ExposureDefaults, out: np.ndarray) -> None:
    for j in range(len(out)):
        piece = events.step[j]
        kind, b = at(amounts.kind, piece), at(amounts.b, piece)
        if kind < FIXED:
            state = severity_key(keys[events.scenario[j]], events.position[j], at(amounts.label, piece))
            shape, first, second, exponent = at(amounts.a, piece), 0.0, 0.0, 0.0
            for _ in range(2 if kind == BETA else 1):  # a beta is the first gamma's share of two
                state, x, boost = streams.gamma(state, shape)
                shape, first, second, exponent = b, second, x, boost - exponent
            if exponent:
                second *= exp_less(min(exponent, 600.0), 0.0)
            out[j] = first / (first + second) if kind == BETA else b * second
