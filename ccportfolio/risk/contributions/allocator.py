"""Euler contributions to VaR and ES, by obligor and by segment, with their errors."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from ccportfolio.risk.contributions.errors import Shares, errors, scaled_to
from ccportfolio.risk.contributions.large_names import LargeNameSums
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.contributions.small_names import SmallNames
from ccportfolio.risk.contributions.window import VarWindow
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.partition import Partition
from ccportfolio.risk.sample import Sample

FEWEST_SCENARIOS, MOST_SCENARIOS = 2**12, 2**20  # in or near the tail, if the run has as many
SMALL = 0.05  # of the tail's scale
_FEW_ROWS = 64  # a book of no more has only large names


class Allocator:
    """Shares out the tails of all horizons. ``budget`` is about the nanoseconds of work that it may take."""

    def __init__(
        self, book: PdGrids, samples: list[Sample], tails: list[list[Tail]], budget: float, threads: int
    ) -> None:
        self._book, self._case, self._samples, self._tails = book, book.case, samples, tails
        self._budget, self._threads, exposures = budget, threads, len(book.case.losses.owner)
        self._groups = min(samples[0].count, 32 if exposures < 250_000 else 16 if exposures < 4_000_000 else 8)
        largest = self.reach.max(initial=0)
        self.windows = [
            [VarWindow.at(s, tail, largest) for tail in each] for s, each in zip(samples, tails, strict=True)
        ]
        self._sides: list[list[range]] = []  # by horizon and level: the windows that follow the levels' own
        for windows, sample, each in zip(self.windows, samples, tails, strict=True):
            ends = [len(windows)]
            for window, tail in zip(windows[:], each, strict=True):
                windows += window.sides(sample, tail)
                ends.append(len(windows))
            self._sides.append([range(*pair) for pair in pairwise(ends)])
        self._most_windows = max(map(len, self.windows))

    @cached_property
    def reach(self) -> np.ndarray:
        """By obligor: the most that its name loses in any band."""
        losses, bands = self._case.losses, self._book.events(len(self._samples) - 1)
        reach = np.zeros(len(losses.count))
        np.maximum.at(reach, losses.owner[bands.exposure], np.abs(bands.whole))
        return reach

    @cached_property
    def _large(self) -> np.ndarray:
        """Mark the obligors that are not small beside the finest tail, the largest first, as far as the budget goes."""
        reach, group, horizons = self.reach, self._case.model.group, len(self._samples)
        if len(reach) <= _FEW_ROWS or not self._case.route.independent:
            return reach >= 0
        scales = [window.scale for each in self.windows for window in each]
        bands = len(self._book.events(horizons - 1).mean) / len(reach) * (horizons + 1) / 2
        room = int(self._budget / FEWEST_SCENARIOS / (1 + bands) / (2 + 4 * self._most_windows))
        order = np.flatnonzero(reach > SMALL * min(scales))
        order = order[np.argsort(-reach[order], kind="stable")]
        large = np.zeros(len(reach), bool)
        large[order[: max(room, min(np.count_nonzero(reach > 10 * SMALL * scales[-1]), 4096))]] = True
        return np.asarray(large | ((group >= 0) & np.isin(group, group[large])))

    def _scenarios(self, work: float) -> int:
        return int(np.clip(self._budget / work, FEWEST_SCENARIOS, MOST_SCENARIOS))

    @cached_property
    def _large_sums(self) -> tuple[np.ndarray, list[np.ndarray]]:
        names = LargeNameSums(self._case, self._large)
        for index in reversed(range(len(self._samples))):
            names.add_horizon(self._book.events(index), index)
        most = self._scenarios(names.work(self._most_windows))
        return names.exposures, names.sums(self._samples, self.windows, most, self._groups, self._threads)

    def shares(self, index: int, partitions: list[Partition]) -> Iterator[list[Shares]]:
        """Yield for each level the shares of each partition. The spread between groups of replicates is the error."""
        losses, windows, small = self._case.losses, self.windows[index], None
        if (step := self.reach.max(where=~self._large, initial=0.0)) > 0:
            nodes = self._book.grid(index)
            most = self._scenarios(len(self._samples) * (self._case.sampler.work + 2 * np.sum(nodes.period <= index)))
            step = min(step, 10 * SMALL * max(window.scale for window in windows)) or step
            small = SmallNames(nodes, index, self._samples[index], windows, step, most, self._groups, self._threads)
        least, most = (limit * losses.holders for limit in losses.limits(index))
        sums = np.empty((len(most), 2, self._groups), np.float32)

        def estimated(number: int, tail: Tail, unit: float) -> list[np.ndarray]:
            """Fill in the sums for a window, and return the exposures' shares of ES and of VaR."""
            sums.fill(0)
            if small:
                small.add(number, windows[number], unit, sums)
            if self._large[losses.owner].any():
                sums[self._large_sums[0]] = self._large_sums[1][index][number] / unit
            np.multiply(sums, np.array([[1 / (1 - tail.level)], [1 / windows[number].probability]], np.float32), sums)
            return [
                scaled_to(figure.value, estimates.astype(float) * unit, losses.expected[index], least, most)
                for figure, estimates in zip((tail.es, tail.var), np.einsum("emg->me", sums), strict=True)
            ]

        for level, tail in enumerate(self._tails[index]):
            unit = max(abs(tail.es.value), abs(tail.var.value)) or 1.0  # keeps the sums within the range of float32
            sides = [estimated(number, tail, unit)[1] for number in self._sides[index][level]]
            (es, var), window, found = estimated(level, tail, unit), windows[level], []
            for partition in partitions:
                by_group, at_var = partition.totals(sums), partition.totals(var)
                borders = [partition.totals(side) for side in sides] or [at_var]
                var_stderr = errors(tail, by_group, unit)
                es_stderr = np.max([errors(tail, by_group, unit, each) for each in borders], axis=0)
                # The part of the tail that a run misses may be an ordinary year for a name that hedges the rest.
                unseen = partition.totals(losses.expected[index]) * tail.probability.stderr / (1 - tail.level)
                es_stderr = np.where(es_stderr > 0, np.hypot(es_stderr, unseen), 0)
                found.append(
                    Shares(at_var, partition.totals(es), var_stderr, es_stderr, window.smoothed and window.lumpy)
                )
            yield found
