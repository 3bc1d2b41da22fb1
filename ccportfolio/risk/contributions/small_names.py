"""Contributions of names that are small beside the tail. They need only each scenario's factors and total loss.

In its credit event k, which has the probability p_k given the factors, an exposure loses m_k on average and its name
loses Y_k. The rest of the book has then lost about L less the name's mean loss at VaR, which is μ. So

    E[X g(L)] ≈ Σ_k m_k E[p_k g(L + δ_k)],    with δ_k = Y_k - μ,

and that is taken as linear in δ_k, between 0 and a step Δ. The two means E[p g(L)] and E[p (g(L + Δ) - g(L))] are
summed over the scenarios for each point of the grid of thresholds. They are the table's LEVEL and its RISE
(`mean_tables`). Summed by parts, an exposure's Σ_k m_k p_k is a few terms x p(PD), which reading.py looks up there:

    E[X g(L)] ≈ Σ x (LEVEL + (Y - μ) RISE / Δ) = at_zero - μ slope.

`SmallNames._block_sums` solves that for μ. A *holder* is one of the `count` identical obligors of a row.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import add_rows, plain
from ccportfolio.parallel import ordered_map
from ccportfolio.risk.contributions.batches import batch_of, evened
from ccportfolio.risk.contributions.pd_grid import Block, PdGrid
from ccportfolio.risk.contributions.reading import LEVEL, RISE, Reading, read, share_among_batches
from ccportfolio.risk.contributions.terms import VAR
from ccportfolio.risk.contributions.window import VarWindow, array_weights_at
from ccportfolio.risk.sample import Sample

_SCENARIOS_AT_A_TIME = 1024
# With more exposures, summed over the horizons, reading every batch off the table would take most of a run. Each
# exposure's sum is then shared among the batches as that of the point in the middle of its terms is.
_MOST_READ_BY_BATCH = 2**17


class _Sums(NamedTuple):
    """Of a block's exposures, for one holder and in the grid's unit."""

    sums: np.ndarray  # float32 [exposure, window, measure]: E[X g(L)]
    usual_loss: np.ndarray  # float32 [exposure, window]: μ
    middle: np.ndarray  # int32 [exposure]: the point in the middle of its terms
    name_loss: np.ndarray  # float32 [exposure]: the mean of its Y_k


def mean_tables(
    grid: PdGrid, sample: Sample, windows: list[VarWindow], *, step: float, most: int, batches: int, threads: int
) -> np.ndarray:
    """Return the two means as float32 [window, point, LEVEL or RISE, measure, batch].

    They come from the first ``most`` scenarios that lie in a window, beyond it, or within Δ below it.
    """
    least = min(window.g.below_window for window in windows) - step
    scenarios, losses, weights, searched = sample.first_between(least, np.inf, most)
    head = sample.head(searched)
    g = np.empty((len(losses), len(windows), 2, 2))  # [scenario, window, LEVEL or RISE, measure]
    for number, window in enumerate(windows):
        g[:, number, LEVEL] = np.transpose(array_weights_at(window.g, losses))
        g[:, number, RISE] = np.transpose(array_weights_at(window.g, losses + step)) - g[:, number, LEVEL]
    weighted = g.reshape(len(losses), -1) * (weights / head.total_weight)[:, None]
    pds = grid.pds.matched_to_sample(head.size)
    batch = batch_of(head, scenarios, batches)

    def sum_batch(number: int) -> np.ndarray:
        own = np.flatnonzero(batch == number)
        total = np.zeros((grid.size, weighted.shape[1]))
        for first in range(0, len(own), _SCENARIOS_AT_A_TIME):
            some = own[first : first + _SCENARIOS_AT_A_TIME]
            total += pds.weighted_sums(grid.case.sampler.draw(scenarios[some]), weighted[some])
        return total.reshape(grid.size, len(windows), 2, 2).swapaxes(0, 1)

    tables = np.empty((len(windows), grid.size, 2, 2, batches), np.float32)
    for number, sums in enumerate(ordered_map(sum_batch, range(batches), threads)):
        tables[..., number] = sums
    for table in tables:
        table[:] = evened(table, head)
    return tables


class SmallNames:
    """Every exposure taken as small, at the horizon of that ``index``. ``tables`` are from `mean_tables`."""

    def __init__(
        self, grid: PdGrid, index: int, tables: np.ndarray, windows: list[VarWindow], *, step: float, threads: int
    ) -> None:
        self._grid = grid
        self._losses = grid.case.losses
        self._index = index
        self._tables = tables
        self._probabilities = np.array([window.probability for window in windows], np.float32)
        self._step = step / grid.unit
        self._means = plain(tables.sum(axis=-1).transpose(1, 2, 0, 3), np.float32)  # [point, 2, window, measure]
        self._by_block = list(ordered_map(self._block_sums, grid.blocks, threads))
        # Where ratings move, an exposure's terms are far apart and of both signs, and no one point stands for them.
        size = len(self._losses.owner) * len(self._losses.horizons)
        self.reads_every_batch = size <= _MOST_READ_BY_BATCH or self._losses.revalues

    def _read(self, block: Block, table: np.ndarray) -> Reading:
        columns = table.reshape(len(table), 2, -1)
        return read(
            self._grid.thresholds, self._grid.risk_classes(block), block.terms, self._index, columns, self._step
        )

    def _block_sums(self, block: Block) -> _Sums:
        reading = self._read(block, self._means)
        shape = (len(reading.middle), len(self._probabilities), 2)
        at_zero = reading.at_zero.reshape(shape)
        slope = reading.slope.reshape(shape)

        # μ P(window) is the obligor's own sum for VaR, which is at_zero - μ slope.
        owner = plain(self._losses.owner[block.exposures] - block.obligors.start, np.int64)
        by_obligor = np.zeros((2, block.obligors.stop - block.obligors.start, shape[1]), np.float32)
        add_rows(plain(at_zero[:, :, VAR], np.float32), owner, by_obligor[0])
        add_rows(plain(slope[:, :, VAR], np.float32), owner, by_obligor[1])
        # The slope is a small part of P(window), unless the window has too few scenarios to tell.
        divisor = np.maximum(self._probabilities + by_obligor[1], self._probabilities / 2)
        usual_loss = (by_obligor[0] / divisor).take(owner, axis=0)
        return _Sums(at_zero - usual_loss[:, :, None] * slope, usual_loss, reading.middle, reading.name_loss)

    def sums(self, window: int, measure: int) -> np.ndarray:
        """Return E[X g(L)] by exposure."""
        one_holder = np.concatenate([each.sums[:, window, measure] for each in self._by_block], dtype=float)
        one_holder *= self._grid.unit
        return np.asarray(np.multiply(one_holder, self._losses.holders, out=one_holder))

    def batch_sums(self, block_number: int, window: int, unit: float) -> np.ndarray:
        """Return E[X g(L)] / unit for a block, as float32 [exposure, measure, batch]."""
        block = self._grid.blocks[block_number]
        found = self._by_block[block_number]
        table = self._tables[window]
        usual_loss = found.usual_loss[:, window]
        holders = (self._losses.holders[block.exposures] * (self._grid.unit / unit)).astype(np.float32)
        if self.reads_every_batch:
            reading = self._read(block, table)
            sums = (reading.at_zero - usual_loss[:, None] * reading.slope) * holders[:, None]
            return np.asarray(sums.reshape(len(holders), *table.shape[2:]))
        steps = (found.name_loss - usual_loss) / np.float32(self._step)  # δ / Δ
        return share_among_batches(found.sums[:, window] * holders[:, None], table, found.middle, steps)
