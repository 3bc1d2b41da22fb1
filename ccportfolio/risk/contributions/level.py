"""One tail shared out: from the exposures' estimates to the contributions of any partition, with their errors.

The errors need each exposure's sum in each batch. Those are made a block at a time, and never held for a large book.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import add_rows, plain
from ccportfolio.parallel import ordered_map
from ccportfolio.risk.contributions.adding_up import AddedUp, Limits, added_up
from ccportfolio.risk.contributions.errors import Allocation, Allocations, Shares, stderrs_of, unit_of
from ccportfolio.risk.contributions.pd_grid import Block
from ccportfolio.risk.contributions.small_names import SmallNames
from ccportfolio.risk.contributions.terms import ES, VAR
from ccportfolio.risk.contributions.window import VarWindow
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.partition import Partition

# Stands for the partition in which each exposure is a part.
EACH_EXPOSURE = Partition(np.zeros(0, np.int8), 0)


class Level(NamedTuple):
    """A tail at one horizon, with its windows."""

    tail: Tail
    window: VarWindow
    sides: list[VarWindow]
    number: int  # of `window` among those of its horizon. The sides follow it

    @property
    def windows(self) -> list[VarWindow]:
        return [self.window, *self.sides]

    @property
    def probabilities(self) -> np.ndarray:
        """E[g(L)] by measure."""
        return np.array([1 - self.tail.level, self.window.probability])


class Replayed(NamedTuple):
    """Estimates from simulating some exposures again. They take the place of those as small names."""

    exposures: np.ndarray  # rising
    sums: np.ndarray  # [window, exposure, measure, batch]: over the batches they add up to E[X g(L)]
    unseen: np.ndarray  # [exposure, measure]: an error of its contribution at this level, which batches cannot show


class SharedTail:
    def __init__(
        self,
        level: Level,
        limits: Limits,
        small: SmallNames | None,
        replayed: list[Replayed],
        *,
        blocks: list[Block],
        batches: int,
        threads: int,
    ) -> None:
        self._level = level
        self._limits = limits
        self._small = small
        self._replayed = replayed
        self._blocks = blocks
        self._batches = batches
        self._threads = threads
        self._unit = unit_of(level.tail)

        tail = level.tail
        self._by_measure = [
            self._added_up(tail.es.value, level.number, ES, 1 - tail.level),
            self._added_up(tail.var.value, level.number, VAR, level.window.probability),
        ]
        self._sides = [
            self._added_up(tail.var.value, number, VAR, side.probability).contributions
            for number, side in enumerate(level.sides, level.number + 1)
        ]
        self._kept_sums: dict[int, np.ndarray] = {}  # by block

    def _batch_sums(self, number: int) -> np.ndarray:
        """Each block's are asked for twice. Reading every batch is too slow for that."""
        if number in self._kept_sums:
            return self._kept_sums.pop(number)
        sums = self._make_batch_sums(number)
        if self._small and self._small.reads_every_batch:
            self._kept_sums[number] = sums
        return sums

    def _added_up(self, total: float, window: int, measure: int, probability: float) -> AddedUp:
        sums = self._small.sums(window, measure) if self._small else np.zeros(len(self._limits.expected))
        for each in self._replayed:
            sums[each.exposures] = each.sums[window, :, measure].sum(axis=-1)
        sums /= probability
        return added_up(total, sums, self._limits)

    def _replayed_in(self, exposures: slice) -> list[tuple[Replayed, slice, np.ndarray]]:
        """Return each set of replayed exposures, the part of it that is in a range, and their places in the range."""
        found = []
        for each in self._replayed:
            rows = slice(*np.searchsorted(each.exposures, [exposures.start, exposures.stop]))
            found.append((each, rows, each.exposures[rows] - exposures.start))
        return found

    def _make_batch_sums(self, number: int) -> np.ndarray:
        """Return a block's E[X g(L)] / unit, as float32 [exposure, measure, batch]."""
        exposures = self._blocks[number].exposures
        if self._small:
            sums = self._small.batch_sums(number, self._level.number, self._unit)
        else:
            sums = np.zeros((exposures.stop - exposures.start, 2, self._batches), np.float32)
        for each, rows, places in self._replayed_in(exposures):
            sums[places] = each.sums[self._level.number, rows] / self._unit
        sums[self._limits.certain[exposures]] = 0
        return sums

    def _allocations(self, exposures: slice, partition: Partition, batch_sums: np.ndarray) -> Allocations:
        """Sum a range of exposures into the parts that partition it. ``batch_sums`` are by part already."""
        is_certain = self._limits.certain[exposures]
        unseen = np.zeros((2, len(is_certain)))
        for each, rows, places in self._replayed_in(exposures):
            unseen[:, places] = np.transpose(each.unseen[rows] / self._unit) ** 2 * ~is_certain[places]
        es, var = (
            Allocation(
                contributions=partition.totals(found.contributions[exposures]),
                gap_shares=partition.totals(found.gap_shares[exposures]),
                batch_sums=batch_sums[:, measure],
                scale=found.scale / self._level.probabilities[measure],
                unseen=partition.totals(unseen[measure]),
            )
            for measure, found in enumerate(self._by_measure)
        )
        sides = [partition.totals(side[exposures]) for side in self._sides]
        certain = partition.totals(np.where(is_certain, self._limits.greatest[exposures], 0.0))
        return Allocations(es, var, sides, certain)

    def _summed_by_part(self, partitions: list[Partition]) -> list[Allocations]:
        """Return the allocations of partitions whose parts are few, or lie across the blocks."""
        totals = [np.zeros((partition.parts, 2 * self._batches)) for partition in partitions]
        by_block = ordered_map(self._batch_sums, range(len(self._blocks)), self._threads)
        for block, sums in zip(self._blocks, by_block, strict=True):
            rows = sums.reshape(len(sums), 2 * self._batches)
            for partition, total in zip(partitions, totals, strict=True):
                add_rows(rows, plain(partition.part[block.exposures], np.int64), total)
        everything = slice(0, len(self._limits.expected))
        return [
            self._allocations(everything, partition, total.reshape(partition.parts, 2, -1))
            for partition, total in zip(partitions, totals, strict=True)
        ]

    def _shares_of(self, parts: Allocations, book: Allocations) -> Shares:
        tail, window, sides, _ = self._level
        es_stderr, var_stderr = stderrs_of(parts, book, tail, window, sides)
        return Shares(
            var=parts.var.contributions,
            es=parts.es.contributions,
            var_stderr=var_stderr,
            es_stderr=es_stderr,
            var_smoothed=window.smoothed and window.lumpy,
        )

    def _shares_of_obligors(self, obligors: Partition, book: Allocations) -> Shares:
        columns = np.empty((4, obligors.parts))

        def fill(number: int) -> bool:
            block = self._blocks[number]
            first = block.obligors.start
            own = Partition(obligors.part[block.exposures] - first, block.obligors.stop - first)
            shares = self._shares_of(
                self._allocations(block.exposures, own, own.totals(self._batch_sums(number))), book
            )
            for column, values in zip(columns, shares[:4], strict=True):
                column[block.obligors] = values
            return shares.var_smoothed

        smoothed = list(ordered_map(fill, range(len(self._blocks)), self._threads))
        return Shares(columns[0], columns[1], columns[2], columns[3], var_smoothed=smoothed[0])

    def shares(self, obligors: Partition, others: list[Partition]) -> list[Shares]:
        """Return the contributions of the obligors, and then those of each other partition.

        The errors of EACH_EXPOSURE are NaN: they would cost as much again as all the rest.
        """
        coarse = [partition for partition in others if partition is not EACH_EXPOSURE]
        summed = self._summed_by_part(coarse or [Partition(np.zeros(len(obligors.part), np.int8), 1)])
        book = summed[0].of_whole()
        in_turn = iter(summed)
        shares = [self._shares_of_obligors(obligors, book)]
        for partition in others:
            is_coarse = partition is not EACH_EXPOSURE
            shares.append(self._shares_of(next(in_turn), book) if is_coarse else self._of_exposures())
        return shares

    def _of_exposures(self) -> Shares:
        es = self._by_measure[ES].contributions
        unknown = np.broadcast_to(np.nan, len(es))
        var = self._by_measure[VAR].contributions
        return Shares(var=var, es=es, var_stderr=unknown, es_stderr=unknown, var_smoothed=False)
