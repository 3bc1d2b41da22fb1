"""The way in: from a case, its scenarios and its tails to contributions by any partition of the exposures."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccportfolio.model.bad_year import companion_losses
from ccportfolio.model.events import CreditEvents
from ccportfolio.risk.contributions.adding_up import Limits, added_up
from ccportfolio.risk.contributions.batches import number_of_batches
from ccportfolio.risk.contributions.errors import Allocation, Allocations, Shares, shares_of, unit_of, unseen_variances
from ccportfolio.risk.contributions.large_names import LargeNames, LargeSums, event_work
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.contributions.small_names import SmallNames
from ccportfolio.risk.contributions.terms import ES, VAR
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


class _Level(NamedTuple):
    """A tail at one horizon, with its windows."""

    tail: Tail
    window: VarWindow
    sides: list[VarWindow]

    @property
    def windows(self) -> list[VarWindow]:
        return [self.window, *self.sides]


class _Horizon(NamedTuple):
    """What all levels at one horizon share."""

    limits: Limits
    large: LargeSums | None
    small: SmallNames | None
    companion_losses: np.ndarray  # [large exposure]


class Allocator:
    """Shares out ``tails``, which are by horizon and level. ``budget`` is about the nanoseconds that it may take."""

    def __init__(
        self, grids: PdGrids, samples: list[Sample], tails: list[list[Tail]], budget: float, threads: int
    ) -> None:
        self._grids = grids
        self._case = grids.case
        self._samples = samples
        self._budget = budget
        self._threads = threads
        self._batches = number_of_batches(samples[0], exposures=len(self._case.losses.owner))

        largest = self._name_losses.max(initial=0)
        self._levels: list[list[_Level]] = []
        for sample, its_tails in zip(samples, tails, strict=True):
            self._levels.append([])
            for tail in its_tails:
                window = VarWindow.at(sample, tail, largest)
                self._levels[-1].append(_Level(tail, window, window.sides(sample, tail)))
        # By horizon: the windows of all levels in turn. The sums of large and small names are in this order.
        self._windows = [[window for level in levels for window in level.windows] for levels in self._levels]
        self._most_windows = max(len(windows) for windows in self._windows)

    @property
    def _last_events(self) -> CreditEvents:
        return self._grids.events(len(self._samples) - 1)

    @cached_property
    def _name_losses(self) -> np.ndarray:
        """By obligor: the most that its name loses or gains in any credit event."""
        losses = self._case.losses
        events = self._last_events
        most = np.zeros(len(losses.count))
        np.maximum.at(most, losses.owner[events.exposure], np.abs(events.name_loss))
        return most

    @cached_property
    def _is_large(self) -> np.ndarray:
        """Mark the obligors that are not small beside the finest tail, the largest first, as far as the budget goes."""
        drawn = ~self._case.pooled  # the defaults of the others are not simulated, so they cannot be again
        size = self._name_losses * drawn
        if len(size) <= _FEW_ROWS or not self._case.model.conditionally_independent:
            return drawn
        finest = min(level.window.scale for levels in self._levels for level in levels)
        not_small = np.flatnonzero(size > _SMALL * finest)
        not_small = not_small[np.argsort(-size[not_small], kind="stable")]

        # Summed over the horizons, of which an average one has half of the events.
        events_each = len(self._last_events.mean) / len(size) * (len(self._samples) + 1) / 2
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
        return np.flatnonzero(self._is_large[self._case.losses.owner])

    @cached_property
    def _large_sums(self) -> list[LargeSums]:
        """By horizon."""
        is_large = self._is_large[self._case.losses.owner]
        events = []
        for index in reversed(range(len(self._samples))):  # the last horizon's are at hand, and the first's needed next
            every = self._grids.events(index)
            events.insert(0, every.of_rows(np.flatnonzero(is_large[every.exposure] & (every.period <= index))))
        names = LargeNames(self._case, self._is_large, events)
        return names.sums(
            self._samples,
            rules=[[window.g for window in windows] for windows in self._windows],
            most=self._affordable_scenarios(names.work(self._most_windows)),
            batches=self._batches,
            threads=self._threads,
        )

    def _small_names(self, index: int) -> SmallNames | None:
        sizes = self._name_losses[~self._is_large & (self._name_losses > 0)]
        if not sizes.size:
            return None
        # The step Δ is some name's own loss, so that where losses are whole numbers, L + Δ can land on an atom.
        widest = _ALWAYS_LARGE * max(window.scale for window in self._windows[index])
        step = float(sizes.max(where=sizes <= widest, initial=sizes.min()))
        grid = self._grids.grid(index)
        work = self._case.sampler.work + _POINT_WORK * np.count_nonzero(grid.period <= index)
        return SmallNames(
            grid,
            index,
            self._samples[index],
            self._windows[index],
            step=step,
            most=self._affordable_scenarios(len(self._samples) * work),
            batches=self._batches,
            threads=self._threads,
        )

    def shares(self, index: int, partitions: list[Partition]) -> Iterator[list[Shares]]:
        """Yield for each level at a horizon the contributions of each partition."""
        horizon = _Horizon(
            limits=Limits.of(self._case.losses, index),
            large=self._large_sums[index] if self._large_exposures.size else None,
            small=self._small_names(index),
            companion_losses=self._companion_losses(index),
        )
        number = 0  # of the level's own window
        for level in self._levels[index]:
            by_exposure = self._allocations(horizon, level, number)
            yield [shares_of(by_exposure.totals(each), level.tail, level.window, level.sides) for each in partitions]
            number += len(level.windows)

    def _companion_losses(self, index: int) -> np.ndarray:
        """By large exposure: the guess at what the rest of its group loses with it."""
        losses = self._case.losses
        if not self._case.model.groups:
            return np.zeros(len(self._large_exposures))
        by_obligor = companion_losses(self._case.model, losses.count, *losses.default_sizes(index))
        return np.asarray(by_obligor[losses.owner[self._large_exposures]])

    def _allocations(self, horizon: _Horizon, level: _Level, number: int) -> Allocations:
        tail = level.tail
        limits = horizon.limits
        unit = unit_of(tail)
        sides = []
        for side_number, side in enumerate(level.sides, number + 1):
            estimates = self._sums(horizon, side_number, unit)[:, VAR].sum(axis=1, dtype=float)
            sides.append(added_up(tail.var.value, estimates * (unit / side.probability), limits).contributions)

        sums = self._sums(horizon, number, unit)
        unseen = self._unseen(horizon, level, number)
        by_measure = []
        for measure, total, probability in (ES, tail.es, 1 - tail.level), (VAR, tail.var, level.window.probability):
            found = added_up(total.value, sums[:, measure].sum(axis=1, dtype=float) * (unit / probability), limits)
            factor = np.where(limits.certain, 0, found.scale / probability).astype(np.float32)
            batch_sums = sums[:, measure] * factor[:, None]
            by_measure.append(Allocation(found.contributions, found.gap_shares, batch_sums, unseen[:, measure]))
        certain = np.where(limits.certain, limits.greatest, 0)
        return Allocations(by_measure[ES], by_measure[VAR], sides, certain)

    def _sums(self, horizon: _Horizon, window: int, unit: float) -> np.ndarray:
        """Return E[X g(L)] / unit for one window, as [exposure, measure, batch]."""
        sums = np.zeros((len(self._case.losses.owner), 2, self._batches), np.float32)
        if horizon.small:
            horizon.small.add(window, unit, sums)
        if horizon.large:
            sums[self._large_exposures] = horizon.large.sums[window] / unit
        return sums

    def _unseen(self, horizon: _Horizon, level: _Level, window: int) -> np.ndarray:
        """Return the variances that the batches cannot show, as [exposure, measure], in squares of the unit."""
        unseen = np.zeros((len(self._case.losses.owner), 2))
        if horizon.large:
            unseen[self._large_exposures] = unseen_variances(
                horizon.large.one_default[window],
                horizon.large.uncorrected[window],
                horizon.companion_losses,
                level.tail,
                level.window,
            )
            unseen[horizon.limits.certain] = 0
        return unseen
