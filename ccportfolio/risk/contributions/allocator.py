"""The way in: from a case, its scenarios and its tails to contributions by any partition of the exposures."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ccportfolio.risk.contributions.adding_up import Limits
from ccportfolio.risk.contributions.batches import number_of_batches
from ccportfolio.risk.contributions.errors import Shares, unseen_errors
from ccportfolio.risk.contributions.large_names import LargeNames, LargeSums, event_work, leads_of
from ccportfolio.risk.contributions.level import Level, Replayed, SharedTail
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.contributions.protected import ProtectedNames, ProtectedSums, largest_net_default
from ccportfolio.risk.contributions.small_names import SmallNames, mean_tables
from ccportfolio.risk.contributions.window import VarWindow
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.partition import Partition
from ccportfolio.risk.sample import Sample

# However small or large the budget, so many scenarios in or near the tail are used, if the run has them.
_FEWEST_SCENARIOS = 2**12
_MOST_SCENARIOS = 2**20

# Names' losses, as shares of the tail's scale. P(L > x - δ) grows as exp(δ / scale), so a straight line misses it by
# at most (δ / scale)² / 8: by 0.03% for a small name, and by 3% for the largest that a tight budget may treat as one.
_SMALL = 0.05
_ALWAYS_LARGE = 0.5
_MOST_ALWAYS_LARGE = 4096  # obligors
_FEW_ROWS = 64  # a book of no more is quick to replay, so all its names count as large

_POINT_WORK = 2  # nanoseconds for a conditional PD


def _levels_of(sample: Sample, tails: list[Tail], largest_name: float) -> list[Level]:
    levels: list[Level] = []
    for tail in tails:
        window = VarWindow.at(sample, tail, largest_name)
        levels.append(Level(tail, window, window.sides(sample, tail), number=sum(len(each.windows) for each in levels)))
    return levels


class Allocator:
    """Shares out ``tails``, which are by horizon and level. ``budget`` is about the nanoseconds that it may take.

    The large names use fewer scenarios if they would not be done ``until`` that time, and it is then ``hurried``.
    """

    def __init__(
        self,
        grids: PdGrids,
        samples: list[Sample],
        tails: list[list[Tail]],
        budget: float,
        threads: int,
        until: float = math.inf,
    ) -> None:
        self._grids = grids
        self._case = grids.case
        self._samples = samples
        self._budget = budget
        self._until = until
        self.hurried = False
        self._threads = threads
        self._batches = number_of_batches(samples[0], exposures=len(self._case.losses.owner))

        self._last_grid = grids.grid(len(samples) - 1)
        self._name_losses = self._last_grid.name_losses
        largest = max(self._name_losses.max(initial=0), largest_net_default(self._case))
        self._levels = [_levels_of(sample, each, largest) for sample, each in zip(samples, tails, strict=True)]
        # By horizon: the windows of all levels in turn. The sums of large and small names are in this order.
        self._windows = [[window for level in levels for window in level.windows] for levels in self._levels]
        self._most_windows = max(len(windows) for windows in self._windows)

    @cached_property
    def _is_large(self) -> np.ndarray:
        """Mark the obligors that are not small beside the finest tail, the largest first, as far as the budget goes."""
        drawn = ~self._case.pooled  # the defaults of the others are not simulated, so they cannot be again
        if cover := self._case.losses.cover:  # protected.py has their estimator
            drawn &= ~cover.involved
        size = self._name_losses * drawn
        if len(size) <= _FEW_ROWS or not self._case.model.conditionally_independent:
            return drawn
        finest = min(level.window.scale for levels in self._levels for level in levels)
        not_small = np.flatnonzero(size > _SMALL * finest)
        not_small = not_small[np.argsort(-size[not_small], kind="stable")]

        # Summed over the horizons, of which an average one has half of the events.
        terms = sum(len(block.terms.score) for block in self._last_grid.blocks)  # about one for each credit event
        events_each = terms / len(size) * (len(self._samples) + 1) / 2
        work_each = (1 + events_each) * event_work(self._most_windows)
        affordable = int(self._budget / _FEWEST_SCENARIOS / work_each)
        always = np.count_nonzero(size > _ALWAYS_LARGE * self._levels[-1][-1].window.scale)

        is_large = np.zeros(len(size), bool)
        is_large[not_small[: max(affordable, min(always, _MOST_ALWAYS_LARGE))]] = True
        group = self._case.model.group
        return np.asarray(is_large | ((group >= 0) & np.isin(group, group[is_large])))

    def _affordable_scenarios(self, work: float) -> int:
        return int(np.clip(self._budget / work, _FEWEST_SCENARIOS, _MOST_SCENARIOS))

    @cached_property
    def _large_exposures(self) -> np.ndarray:
        return leads_of(self._case.losses, self._is_large)

    @cached_property
    def _large_sums(self) -> list[LargeSums]:
        """By horizon."""
        obligors = np.flatnonzero(self._is_large)
        events = [self._grids.events(index, obligors) for index in range(len(self._samples))]
        names = LargeNames(self._case, self._is_large, events)
        sums = names.sums(
            self._samples,
            rules=[[window.g for window in windows] for windows in self._windows],
            most=self._affordable_scenarios(names.work(self._most_windows)),
            batches=self._batches,
            threads=self._threads,
            until=self._until,
        )
        self.hurried = names.hurried
        return sums

    def _small_names(self, index: int) -> SmallNames | None:
        sizes = self._name_losses[~self._is_large & (self._name_losses > 0)]
        if not sizes.size:
            return None
        # The step Δ is some name's own loss, so that where losses are whole numbers, L + Δ can land on an atom.
        widest = _ALWAYS_LARGE * max(window.scale for window in self._windows[index])
        step = float(sizes.max(where=sizes <= widest, initial=sizes.min()))
        grid = self._grids.grid(index)
        windows = self._windows[index]
        work = self._case.sampler.work + _POINT_WORK * grid.size
        tables = mean_tables(
            grid,
            self._samples[index],
            windows,
            step=step,
            most=self._affordable_scenarios(len(self._samples) * work),
            batches=self._batches,
            threads=self._threads,
        )
        return SmallNames(grid, index, tables, windows, step=step, threads=self._threads)

    @cached_property
    def _protected(self) -> tuple[np.ndarray, list[ProtectedSums]]:
        """The exposures that guarantees and hedges involve, and their sums by horizon."""
        names = ProtectedNames(self._case, self._samples, self._windows)
        return names.exposures, names.sums(self._budget, self._batches, self._threads)

    def _replayed(self, index: int, level: Level) -> list[Replayed]:
        """Return the estimates of all exposures that are simulated again."""
        replayed = []
        if self._large_exposures.size:
            large = self._large_sums[index]
            unseen = unseen_errors(
                large.one_default[level.number],
                large.uncorrected[level.number],
                self._grids.grid(index).companions[self._case.losses.owner[self._large_exposures]],
                level.tail,
                level.window,
            )
            replayed.append(Replayed(self._large_exposures, large.sums, unseen))
        if self._case.losses.cover:
            exposures, by_horizon = self._protected
            found = by_horizon[index]
            replayed.append(Replayed(exposures, found.sums, found.unseen[level.number] / level.probabilities))
        return replayed

    def shares(self, index: int, partitions: list[Partition]) -> Iterator[list[Shares]]:
        """Yield for each level at a horizon the contributions of the obligors, and then those of each partition."""
        losses = self._case.losses
        limits = Limits.of(losses, index)
        small = self._small_names(index)
        for level in self._levels[index]:
            # The shared tail has no name, so that its arrays are freed before the caller makes its own.
            yield SharedTail(
                level,
                limits,
                small,
                self._replayed(index, level),
                blocks=self._grids.grid(index).blocks,
                batches=self._batches,
                threads=self._threads,
            ).shares(Partition(losses.owner, len(losses.count)), partitions)
