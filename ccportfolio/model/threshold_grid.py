"""The conditional PDs of a whole book, interpolated from those at the points of a grid.

Given F and W, the conditional PD is p = Φ((c W - m) / sd). Among risk classes whose loadings point the same way, it is
a smooth function of two numbers:

- the normal score of the PD, z = Φ⁻¹(PD), which gives the threshold c;
- the steepness b of the loading, with R = tanh(b) and sd = 1 / cosh(b).

So each direction has one table of points, with a row for each b and a column for each z, and any p is a weighted sum of
its 6 × 6 neighbours, by Lagrange's formula. A table whose classes all have one b has one row; likewise for z.

A sum of amounts times conditional PDs is then a sum over the points: ``spread`` gives their weights. Contributions read
the grid in reverse, with the same ``stencil``.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.copula import student_quantile
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import plain, spans
from ccportfolio.model.factors import LEAST_SD, FactorDraws, FactorModel, Loadings
from ccportfolio.model.functions import Table, tabulate, to_normal_quantile

NEIGHBOURS = 6  # along each axis
LARGEST_SCORE = 8.0  # PDs within 1e-15 of 0 or 1 are taken at these ends

# If log p changes by x from one point to the next, the relative error is at most about x⁶ / 200. These steps keep that
# near 1e-6 in the scenarios that matter.
_SCORE_STEP = 0.1  # in units of sd
_HEAVY_TAILS = 2.0  # the t copula's thresholds spread out, so its step is shorter by the factor 1 + this / ν
_STEEPNESS_STEP = 0.045
_LEAST_SD_FOR_STEP = 0.05  # below this p is nearly a step function, which no grid resolves
_STEEPEST = 10.0  # b, where sd is 1e-4
_THRESHOLD_POINTS = 1025  # of the table of c against z, whose cubics are then right to 1e-6
_DIRECTION_DIGITS = 1e9  # directions that agree to one part in this are the same

Weights = tuple[float, float, float, float, float, float]


class GridPoints(NamedTuple):
    """The points at which conditional PDs are worked out."""

    loadings: Loadings  # by row of the tables
    row: np.ndarray  # int32 [point]
    threshold: np.ndarray  # [point]
    pd: np.ndarray  # [point]

    def only(self, points: np.ndarray | slice) -> "GridPoints":
        return GridPoints(self.loadings, self.row[points], self.threshold[points], self.pd[points])

    def conditional_pds(self, draws: FactorDraws) -> np.ndarray:
        """Return p as [point, scenario]."""
        return self.loadings.conditional_pds(self.row, self.threshold, draws)


class _Axis(NamedTuple):
    """Evenly spaced values, two below a range and three above it; or the one value, if that is all the range has."""

    start: np.ndarray  # [table]
    per_unit: np.ndarray  # [table]
    size: np.ndarray  # int64 [table]: 1, or at least NEIGHBOURS

    @classmethod
    def over(cls, low: np.ndarray, high: np.ndarray, step: np.ndarray) -> "_Axis":
        single = high <= low
        return cls(
            start=np.where(single, low, low - (NEIGHBOURS // 2 - 1) * step),
            per_unit=1 / step,
            size=np.where(single, 1, np.maximum(high - low, 0) // step + NEIGHBOURS).astype(np.int64),
        )

    def values(self, table: np.ndarray, index: np.ndarray) -> np.ndarray:
        return np.asarray(self.start[table] + index / self.per_unit[table])


class ThresholdGrid(NamedTuple):
    """Points are numbered table by table, and in a table row by row."""

    table: np.ndarray  # int32 [risk class]: -1 for a class with no PDs on the grid
    steepness: np.ndarray  # [risk class]: b
    first_point: np.ndarray  # [table + 1]
    rows: _Axis  # of b
    columns: _Axis  # of z
    points: GridPoints

    @classmethod
    def of(cls, model: FactorModel, least_pd: np.ndarray, greatest_pd: np.ndarray) -> "ThresholdGrid":
        """Cover these ranges of PDs, which are by risk class. A class whose greatest PD is 0 is left out."""
        classes = np.flatnonzero(greatest_pd > 0)
        steepness = steepness_of(model)
        ranges = _Ranges(
            steepness=steepness[classes],
            low=np.clip(scores_of(least_pd[classes]), -LARGEST_SCORE, LARGEST_SCORE),
            high=np.clip(scores_of(greatest_pd[classes]), -LARGEST_SCORE, LARGEST_SCORE),
            nu=model.nu,
        )
        table = ranges.tables(directions_of(model.loadings)[classes])
        rows, columns = ranges.axes(table)

        # Each table takes its direction from its steepest class.
        by_steepness = np.argsort(ranges.steepness, kind="stable")
        steepest = np.zeros(len(rows.size), np.int64)
        np.maximum.at(steepest, table[by_steepness], np.arange(len(classes)))
        table_of_class = np.full(len(steepness), -1, np.int32)
        table_of_class[classes] = table
        return cls(
            table=table_of_class,
            steepness=steepness,
            first_point=np.r_[0, np.cumsum(rows.size * columns.size)],
            rows=rows,
            columns=columns,
            points=_points(model, classes[by_steepness[steepest]], rows, columns),
        )

    @property
    def size(self) -> int:
        return int(self.first_point[-1])

    def spread(
        self, risk_class: np.ndarray, score: np.ndarray, column: np.ndarray, amounts: np.ndarray, out: np.ndarray
    ) -> None:
        """Add to ``out[point, column, :]`` the weights that stand for amounts[term, :] × p(risk class, score)."""
        _spread(self, plain(risk_class, np.int32), plain(score), plain(column, np.int32), plain(amounts), out)


def scores_of(pds: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹(PD), which is finite at 0 and 1."""
    scores = np.array(pds, float, order="C")
    to_normal_quantile(scores.reshape(-1))
    return scores


def thresholds_at(scores: np.ndarray, nu: float) -> np.ndarray:
    """Return the threshold c of the PD Φ(z). It is worked out in the lower tail, where a PD keeps its digits."""
    return np.asarray(np.copysign(student_quantile(ndtr(-np.abs(scores)), nu), scores))


@lru_cache(maxsize=16)
def threshold_table(nu: float) -> Table:
    """Tabulate c against z, for kernels."""
    return tabulate(lambda scores: thresholds_at(scores, nu), -LARGEST_SCORE, LARGEST_SCORE, _THRESHOLD_POINTS)


def steepness_of(model: FactorModel) -> np.ndarray:
    """Return b by risk class."""
    return np.asarray(np.minimum(np.arccosh(np.maximum(1 / model.loadings.sd, 1)), _STEEPEST))


def directions_of(loadings: Loadings) -> np.ndarray:
    """Number the risk classes so that those whose loadings are multiples of each other share a number."""
    length = np.maximum(np.linalg.norm(loadings.weight, axis=1, keepdims=True), LEAST_SD)
    rounded = np.rint(loadings.weight / length * _DIRECTION_DIGITS).astype(np.int64)
    # A fixed random multiplier for each factor hashes a direction into one integer.
    multiplier = np.random.default_rng(0).integers(2**62, size=loadings.factor.max() + 1)
    return np.unique((rounded * multiplier[loadings.factor]).sum(axis=1), return_inverse=True)[1]


class _Ranges(NamedTuple):
    """What the grid must cover. Each array is [risk class on the grid]."""

    steepness: np.ndarray
    low: np.ndarray  # the least score
    high: np.ndarray
    nu: float

    def axes(self, table: np.ndarray) -> tuple[_Axis, _Axis]:
        """Return the rows and the columns of the tables, given each class's table."""
        least_steep, steepest = _extremes(table, self.steepness, self.steepness)
        low, high = _extremes(table, self.low, self.high)
        sd = np.maximum(1 / np.cosh(steepest), _LEAST_SD_FOR_STEP)
        return (
            _Axis.over(least_steep, steepest, np.full(len(sd), _STEEPNESS_STEP)),
            _Axis.over(low, high, _SCORE_STEP * sd / (1 + _HEAVY_TAILS / self.nu)),
        )

    def tables(self, direction: np.ndarray) -> np.ndarray:
        """Give each direction a table, unless a table for each of its classes makes fewer points."""
        direction = np.unique(direction, return_inverse=True)[1]
        own = np.arange(len(direction))
        rows, columns = self.axes(direction)
        points_apart = np.bincount(direction, self.axes(own)[1].size, len(rows.size))
        together = (rows.size * columns.size <= points_apart)[direction]
        return np.unique(np.where(together, direction, len(own) + own), return_inverse=True)[1]


def _extremes(table: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    least = np.full(table.max(initial=-1) + 1, np.inf)
    greatest = np.full(len(least), -np.inf)
    np.minimum.at(least, table, low)
    np.maximum.at(greatest, table, high)
    return least, greatest


def _points(model: FactorModel, typical_class: np.ndarray, rows: _Axis, columns: _Axis) -> GridPoints:
    """``typical_class`` is, by table, a risk class that has its direction."""
    row_table, row_index = spans(np.zeros(len(rows.size), np.int64), rows.size)
    risk_class = typical_class[row_table]
    steepness = rows.values(row_table, row_index)
    is_typical = rows.size[row_table] == 1
    typical_r = np.maximum(np.tanh(steepness_of(model)[risk_class]), LEAST_SD)
    stretch = np.where(is_typical, 1, np.tanh(steepness) / typical_r)
    loadings = Loadings(
        factor=model.loadings.factor[risk_class],
        weight=model.loadings.weight[risk_class] * stretch[:, None],
        sd=np.where(is_typical, model.loadings.sd[risk_class], 1 / np.cosh(steepness)),
    )
    row, column = spans(np.zeros(len(row_table), np.int64), columns.size[row_table])
    score = columns.values(row_table[row], column)
    return GridPoints(loadings, row=row.astype(np.int32), threshold=thresholds_at(score, model.nu), pd=ndtr(score))


@inline
def _lagrange(t: float) -> Weights:
    """Return the weights at t of the values at -2, -1, 0, 1, 2 and 3."""
    lower = (t + 2) * (t + 1)
    middle = t * (t - 1)
    upper = (t - 2) * (t - 3)
    return (
        (t + 1) * middle * upper * (-1 / 120),
        (t + 2) * middle * upper * (1 / 24),
        lower * (t - 1) * upper * (-1 / 12),
        lower * t * upper * (1 / 12),
        lower * middle * (t - 3) * (-1 / 24),
        lower * middle * (t - 2) * (1 / 120),
    )


@inline
def _neighbours(axis: _Axis, table: np.uint64, value: float) -> tuple[int, int, Weights]:
    """Return the first neighbour, their number and their weights. A value beyond the axis is taken at its end."""
    size = axis.size[table]
    if size == 1:
        return 0, 1, (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    place = min(max((value - axis.start[table]) * axis.per_unit[table], 0.0), size - 1.0)
    first = min(max(int(place) - 2, 0), size - NEIGHBOURS)
    return first, NEIGHBOURS, _lagrange(place - first - 2)


class Stencil(NamedTuple):
    """p is the sum, over j < rows and k < columns, of by_row[j] by_column[k] p[first + j stride + k]."""

    first: int
    stride: int
    rows: int
    columns: int
    by_row: Weights
    by_column: Weights


@inline
def stencil(grid: ThresholdGrid, risk_class: int | np.integer, score: float) -> Stencil:
    """For a class that is on the grid, and the score of a PD above 0."""
    table = np.uint64(grid.table[np.uint64(risk_class)])
    row, rows, by_row = _neighbours(grid.rows, table, grid.steepness[np.uint64(risk_class)])
    column, columns, by_column = _neighbours(grid.columns, table, score)
    stride = grid.columns.size[table]
    return Stencil(grid.first_point[table] + row * stride + column, stride, rows, columns, by_row, by_column)


@kernel
def _spread(
    grid: ThresholdGrid,
    risk_class: np.ndarray,
    score: np.ndarray,
    column: np.ndarray,
    amounts: np.ndarray,
    out: np.ndarray,
) -> None:
    moments = np.uint64(amounts.shape[1])
    for term in range(len(score)):
        near = stencil(grid, risk_class[term], score[term])
        at = np.uint64(column[term])
        for j in range(near.rows):
            first = np.uint64(near.first + j * near.stride)
            of_row = near.by_row[j] if near.rows > 1 else 1.0
            for which in range(moments):
                amount = of_row * amounts[term, which]
                if near.columns == 1:
                    out[first, at, which] += amount
                elif amount != 0:
                    for k in range(NEIGHBOURS):
                        out[first + np.uint64(k), at, which] += near.by_column[k] * amount
