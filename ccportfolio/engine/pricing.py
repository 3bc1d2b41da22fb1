"""Turning defaults into losses. Tables are laid out in the order of the seats, which is that of the defaults."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.buckets import BATCH, Defaults
from ccportfolio.engine.draws import ExposureDefaults, RandomAmounts
from ccportfolio.engine.frye_jacobs import Layers, fill_lgds
from ccportfolio.engine.importance.tilt import Forced
from ccportfolio.jit import kernel
from ccportfolio.model.columns import (
    at,
    compact,
    offsets,
    only_if,
    plain,
    run_starts,
    spans,
    sums,
    take,
)
from ccportfolio.model.distributions import stressed_lgd
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.severity import draw_labels

ONE = np.ones(1)
_USUAL_EXPOSURES = 3  # few obligors have more


class Schedule(NamedTuple):
    first_exposure: np.ndarray  # by row
    first_piece: np.ndarray  # by exposure
    depth: int  # of a binary search among the most pieces of any exposure
    # By piece:
    until: np.ndarray
    since: np.ndarray  # compact, as are the next two
    ead: np.ndarray  # only the multiplier, if it is random
    lgd: np.ndarray  # the mean


@kernel
def _list_events(schedule: Schedule, defaults: Defaults, done: int, out: ExposureDefaults) -> tuple[int, int]:
    """List a batch of events after the first ``done`` defaults: one for each exposure that is in force at the time.

    Each step is a loop of its own without hard branches, so that the processor works on several events at once.
    """
    listed, found, one = np.uint64(0), np.uint64(0), np.uint64(1)
    while done < len(defaults.row) and listed < BATCH:
        row = np.uint64(defaults.row[np.uint64(done)])
        first, count = schedule.first_exposure[row], schedule.first_exposure[row + one] - schedule.first_exposure[row]
        for j in range(_USUAL_EXPOSURES):  # the surplus is overwritten
            out.default[listed + np.uint64(j)], out.step[listed + np.uint64(j)] = done, first + j
        j = _USUAL_EXPOSURES
        while j < count:
            out.default[listed + np.uint64(j)], out.step[listed + np.uint64(j)], j = done, first + j, j + 1
        listed, done = listed + np.uint64(count), done + 1
    for event in range(listed if schedule.depth else np.uint64(0)):
        exposure, time = np.uint64(out.step[event]), defaults.value[np.uint64(out.default[event])]
        piece, last = schedule.first_piece[exposure], schedule.first_piece[exposure + one] - 1
        step = 1 << schedule.depth
        while step := step >> 1:
            piece += only_if(schedule.until[np.uint64(min(piece + step - 1, last))] < time, step)
        out.step[event] = min(piece, last)
    for event in range(listed):
        default, piece = np.uint64(out.default[event]), out.step[event]
        out.step[found], out.time[found] = piece, (time := defaults.value[default])
        out.scenario[found], out.position[found] = defaults.scenario[default], defaults.seat[default]
        out.ead[found], out.lgd[found] = at(schedule.ead, piece), at(schedule.lgd, piece)
        found += np.uint64((at(schedule.since, piece) < time) & (time <= schedule.until[np.uint64(piece)]))
    return done, int(found)


class Periods(NamedTuple):
    """Finds the first horizon that includes a time, from the one that includes the start of its cell of a fine grid."""

    horizons: np.ndarray
    cells_per_year: float
    first: np.ndarray

    @classmethod
    def of(cls, horizons: np.ndarray) -> "Periods":
        per_year = 2048 / float(horizons[-1])
        return cls(horizons, per_year, np.searchsorted(horizons, (np.arange(2049) - 1e-6) / per_year).astype(np.uint16))


@kernel
def tally(
    periods: Periods,
    scenario: np.ndarray,
    time: np.ndarray,
    item: np.ndarray,
    column: np.ndarray,
    by_item: np.ndarray,
    by_entry: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add by_item times by_entry to ``out`` at the first horizon that includes the time. A column of -1 is skipped."""
    j, size, one = np.uint64(0), np.uint64(len(item)), np.uint64(1)
    while j < size:
        place, s = at(column, item[j]), scenario[j]
        if place < 0:
            j += one
        elif len(out) > 1:
            horizon = np.uint64(periods.first[np.uint64(int(time[j] * periods.cells_per_year))])
            while periods.horizons[horizon] < time[j]:
                horizon += one
            out[horizon, np.uint64(place), np.uint64(s)] += at(by_item, item[j]) * at(by_entry, j)
            j += one
        else:  # a run of entries with one total is added up in a register
            total = out[0, np.uint64(place), np.uint64(s)]
            while j < size and scenario[j] == s and at(column, item[j]) == place:
                total, j = total + at(by_item, item[j]) * at(by_entry, j), j + one
            out[0, np.uint64(place), np.uint64(s)] = total


@dataclass(frozen=True, eq=False)
class _Revalued:
    """At one horizon, by piece."""

    settled: np.ndarray
    default_weight: np.ndarray
    premium: np.ndarray


class Pricing:
    """For the ``obligors`` in this order. Each row of ``columns`` gives every exposure a column of losses, or -1."""

    def __init__(
        self, model: FactorModel, losses: LossModel, obligors: np.ndarray, columns: np.ndarray, tilted: np.ndarray
    ) -> None:
        portfolio, pieces, self.horizons = losses.portfolio, losses.pieces, np.array(losses.horizons, float)
        first = offsets(losses.owner[pieces.exposure], len(losses.count))
        row, order = spans(first[obligors], first[obligors + 1] - first[obligors])
        step, exposure, since, until, lgd, mean = (column[order] for column in pieces)
        steps, exposures, migration = portfolio.steps, portfolio.exposures, losses.migration
        self.periods = Periods.of(self.horizons)
        self._columns = [compact(each[exposure], np.int32) for each in columns]
        self._loadings, self._discount, self._frye_jacobs, self._revalued = model.loadings, portfolio.discount, [], []
        self.cumulative = not (losses.frye_jacobs or migration)  # else a default's loss depends on the horizon
        timed = losses.smooth.any() or (since >= 0).any() or (until < self.horizons[-1]).any()
        self.needs_latent = bool(timed or len(self.horizons) > 1)
        self.needs_times = bool(len(self.horizons) > 1 or losses.smooth.any() or (timed and not self.cumulative))
        if not len(columns) and len(self.horizons) == 1:  # only the defaults are counted
            self.needs_latent = self.needs_times = False
        varies = timed or steps.ead.family.any() or steps.lgd.family.any() or not self.cumulative
        varies = varies and bool(self._columns)
        self._flat = None if varies or any(len(each) != 1 for each in self._columns) else sums(row, mean, len(obligors))
        self.work = 1.0 if self._flat is not None else 15 * len(run_starts(exposure)) / max(len(obligors), 1)
        if self._flat is not None:
            return
        opening, eads, lgds = run_starts(row, exposure), steps.ead[step], steps.lgd[step]
        ead = np.where(eads.family == 0, eads.a, 1) * exposures.ead_multiplier[exposure]
        if timed and not self.needs_times:  # latent values are then compared with thresholds, in place of times
            pds = (losses.curves.marginals.pds(obligors[row], times) for times in (since, until))
            since, until = (student_quantile(each, model.nu) for each in pds)
        first, by_piece = np.r_[opening, len(step)], (plain(until), compact(since), compact(ead), compact(lgd))
        depth = int(np.diff(first).max(initial=1) - 1).bit_length()
        self._schedule = Schedule(offsets(row[opening], len(obligors)), first, depth, *by_piece)
        self._profiles, self._lgd_stress = losses.profiles.of_rows(exposure), None
        self._ead, self._lgd = (
            RandomAmounts(column, draw_labels(portfolio, step)[kind], whole, tilted[losses.owner[steps.exposure]])
            if column.family.any()
            else None
            for kind, (column, whole) in enumerate(((eads, steps.ead), (lgds, steps.lgd)))
        )
        if self._lgd and losses.lgd_is_stressed:  # a fixed LGD has its stress already
            changes = (exposures.lgd_multiplier, 1), (exposures.lgd_add, 0)
            self._lgd_stress = [compact(np.where(lgds.family == 0, none, each[exposure])) for each, none in changes]
        for index in range(len(self.horizons)):
            if losses.frye_jacobs:
                self._frye_jacobs.append(Layers.of(model, losses, index, order))
            if migration:
                columns_of_migration = migration.settled, migration.default_weight, migration.premium
                self._revalued.append(_Revalued(*(column[index, exposure] for column in columns_of_migration)))

    def _events(self, defaults: Defaults, keys: np.ndarray, forced: Forced | None) -> Iterator[ExposureDefaults]:
        size = min(len(defaults.row) * self._most_exposures, BATCH) + self._most_exposures + _USUAL_EXPOSURES
        done, buffer = 0, ExposureDefaults._make(np.empty(size, dtype) for dtype in [np.int32] * 4 + [np.float64] * 3)
        while done < len(defaults.row):
            done, found = _list_events(self._schedule, defaults, done, buffer)
            events = ExposureDefaults._make(column[:found] for column in buffer)
            given = partial(forced.give_scores, events) if forced else None
            if self._ead:
                drawn = np.ones(found)
                self._ead.draw(keys, events, drawn, given)
                np.multiply(events.ead, drawn, out=events.ead)
            if self._lgd:
                self._lgd.draw(keys, events, events.lgd, given)
            if self._lgd_stress:
                events.lgd[:] = stressed_lgd(events.lgd, *(take(each, events.step) for each in self._lgd_stress))
            self._profiles.apply(events.step, events.time, events.ead)
            yield events

    @cached_property
    def _most_exposures(self) -> int:
        return int(np.diff(self._schedule.first_exposure).max(initial=1)) or 1

    def _at_horizon(self, index: int, events: ExposureDefaults, draws: FactorDraws) -> np.ndarray:
        loss = events.lgd.copy()
        if self._frye_jacobs:
            fill_lgds(self._frye_jacobs[index], self._loadings, draws, events, loss)
        loss *= events.ead
        if self._revalued:
            revalued = self._revalued[index]
            weight = revalued.default_weight[events.step] / self._discount.factors(events.time)
            loss *= np.where(revalued.settled[events.step], weight, 1)
            loss += revalued.premium[events.step]
        return np.asarray(loss * (events.time <= self.horizons[index]))

    def add(
        self, defaults: Defaults, keys: np.ndarray, draws: FactorDraws, forced: Forced | None, out: np.ndarray
    ) -> None:
        """Add the defaults' losses to ``out[horizon, column, scenario]``; at their first horizon, if cumulative."""
        if self._flat is not None:
            for column in self._columns:
                tally(self.periods, defaults.scenario, defaults.value, defaults.row, column, self._flat, ONE, out)
            return
        for events in self._events(defaults, keys, forced) if self._columns else ():
            for index in range(1 if self.cumulative else len(self.horizons)):
                horizons = slice(None) if self.cumulative else slice(index, index + 1)
                loss = events.ead * events.lgd if self.cumulative else self._at_horizon(index, events, draws)
                for column in self._columns:
                    tally(self.periods, events.scenario, events.time, events.step, column, ONE, loss, out[horizons])
