"""Reading exposures' terms off a table of means at the points of the grid: the compiled loops.

It is the reverse of spreading them. An exposure's terms x p(PD) become weights on its neighbouring points, and the
weights are multiplied by the table's rows.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import plain
from ccportfolio.model.threshold_grid import NEIGHBOURS, ThresholdGrid, stencil
from ccportfolio.risk.contributions.pd_grid import Terms

LEVEL, RISE = 0, 1  # along an axis of a table: the mean with g(L), and that with g(L + Δ) - g(L)


class Reading(NamedTuple):
    """For a name whose mean loss at VaR is μ, E[X g(L)] is at_zero - μ slope."""

    at_zero: np.ndarray  # float32 [exposure, column]: Σ x LEVEL + Σ x Y RISE / Δ
    slope: np.ndarray  # float32 [exposure, column]: Σ x RISE / Δ
    middle: np.ndarray  # int32 [exposure]: the point nearest to the mean of its terms' places, weighted by x PD
    name_loss: np.ndarray  # float32 [exposure]: the mean of Y, weighted likewise


def read(
    grid: ThresholdGrid, risk_class: np.ndarray, terms: Terms, horizon: int, table: np.ndarray, step: float
) -> Reading:
    """Read the terms up to the horizon of this index. ``table`` is float32 [point, LEVEL or RISE, column]."""
    exposures = len(risk_class)
    out = Reading(
        at_zero=np.zeros((exposures, table.shape[2]), np.float32),
        slope=np.zeros((exposures, table.shape[2]), np.float32),
        middle=np.zeros(exposures, np.int32),
        name_loss=np.zeros(exposures, np.float32),
    )
    weights = np.zeros((2, grid.columns.size.max(initial=0) + NEIGHBOURS))
    _read(grid, plain(risk_class, np.int32), terms, horizon, table, step, weights, out)
    return out


@inline
def _add_row(row: np.ndarray, amount: float, with_name_loss: float, step: float, out: Reading, exposure: int) -> None:
    of_level = np.float32(amount)
    of_rise = np.float32(with_name_loss / step)
    of_slope = np.float32(amount / step)
    at_zero = out.at_zero[exposure]
    slope = out.slope[exposure]
    level = row[LEVEL]
    rise = row[RISE]
    for column in range(len(at_zero)):
        at_zero[column] += of_level * level[column] + of_rise * rise[column]
        slope[column] += of_slope * rise[column]


@kernel
def _read(
    grid: ThresholdGrid,
    risk_class: np.ndarray,
    terms: Terms,
    horizon: int,
    table: np.ndarray,
    step: float,
    weights: np.ndarray,
    out: Reading,
) -> None:
    """``weights`` is room for an exposure's x and x Y along a row of the grid. It is all zeros, before and after."""
    amounts = weights[0]
    with_name_loss = weights[1]
    for exposure in range(len(risk_class)):
        if terms.first[exposure] == terms.first[exposure + 1]:
            continue
        # All its terms have the same rows of the grid. They differ in their columns, which are counted from this one's.
        leftmost = stencil(grid, risk_class[exposure], -np.inf)
        low = len(amounts)
        high = 0
        for term in range(np.uint64(terms.first[exposure]), np.uint64(terms.first[exposure + 1])):
            if terms.period[term] > horizon:
                continue
            near = stencil(grid, risk_class[exposure], np.float64(terms.score[term]))
            column = near.first - leftmost.first
            low = min(low, column)
            high = max(high, column + near.columns)
            for k in range(NEIGHBOURS):
                amounts[np.uint64(column + k)] += near.by_column[k] * terms.amount[term]
                with_name_loss[np.uint64(column + k)] += near.by_column[k] * terms.with_name_loss[term]

        expected = expected_column = expected_name_loss = 0.0
        for column in range(low, high):
            for j in range(leftmost.rows):
                row = table[leftmost.first + j * leftmost.stride + column]
                share = leftmost.by_row[j]
                _add_row(row, share * amounts[column], share * with_name_loss[column], step, out, exposure)
            pd = grid.points.pd[leftmost.first + column]
            expected += amounts[column] * pd
            expected_column += amounts[column] * pd * column
            expected_name_loss += with_name_loss[column] * pd
            amounts[column] = with_name_loss[column] = 0.0

        if expected > 0:
            middle_column = int(min(max(expected_column / expected + 0.5, 0.0), leftmost.stride - 1.0))
            middle_row = 0
            for j in range(leftmost.rows):
                if leftmost.by_row[j] > leftmost.by_row[middle_row]:
                    middle_row = j
            out.middle[exposure] = leftmost.first + middle_row * leftmost.stride + middle_column
            out.name_loss[exposure] = expected_name_loss / expected


def share_among_batches(sums: np.ndarray, table: np.ndarray, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Split sums [exposure, measure] as LEVEL + steps × RISE at each one's point is split among the batches."""
    out = np.empty((*sums.shape, table.shape[-1]), np.float32)
    _share_among_batches(plain(sums, np.float32), table, point, plain(steps, np.float32), out)
    return out


@kernel(reassociate=True)
def _share_among_batches(
    sums: np.ndarray, table: np.ndarray, point: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    for exposure in range(len(sums)):
        for measure in range(2):
            level = table[point[exposure], LEVEL, measure]
            rise = table[point[exposure], RISE, measure]
            by_batch = out[exposure, measure]
            total = np.float32(0)
            for batch in range(len(by_batch)):
                by_batch[batch] = level[batch] + steps[exposure] * rise[batch]
                total += by_batch[batch]
            for batch in range(len(by_batch)):
                by_batch[batch] = by_batch[batch] / total * sums[exposure, measure] if total > 0 else 0
