"""Contributions of names that are small beside the tail. They need only each scenario's factors and total loss.

In its credit event k, which has the probability p_k given the factors, an exposure loses m_k on average and its name
loses Y_k. The rest of the book has then lost about L less the name's mean loss at VaR, which is μ. So

    E[X g(L)] ≈ Σ_k m_k E[p_k g(L + δ_k)],    with δ_k = Y_k - μ,

and that is taken as linear in δ_k, between 0 and a step Δ. The two means E[p g(L)] and E[p (g(L + Δ) - g(L))] are
summed over the scenarios for each point of the grid of PDs. Every credit event then reads them off that table.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.threads import ordered_map
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, compact, sums
from ccportfolio.model.events import CreditEvents
from ccportfolio.risk.contributions.batches import batch_of, evened
from ccportfolio.risk.contributions.pd_grid import PdGrid, Places
from ccportfolio.risk.contributions.terms import VAR
from ccportfolio.risk.contributions.window import VarWindow, array_weights_at
from ccportfolio.risk.sample import Sample

LEVEL, RISE = 0, 1  # along an axis of the table: the mean with g(L), and that with g(L + Δ) - g(L)
_SCENARIOS_AT_A_TIME = 1024
_EVENTS_AT_A_TIME = 2**16  # for one thread


class _Reading(NamedTuple):
    """What the credit events are read against."""

    table: np.ndarray  # float32 [point, LEVEL or RISE, column]: the means, over the point's PD
    horizon: int  # its index
    amount: np.ndarray  # [exposure], compact: a factor on the result
    usual_loss: np.ndarray  # [exposure], compact: μ
    step: float  # Δ


@inline
def _add_interpolated(table: np.ndarray, place: float, level: float, rise: float, total: np.ndarray) -> None:
    """Add these multiples of the table's two means at a place between two points."""
    if place < 0:  # a PD of 0
        return
    point = int(place)
    upper = place - point
    for row, share in (table[point], 1 - upper), (table[point + 1], upper):
        of_level = np.float32(level * share)
        of_rise = np.float32(rise * share)
        for column in range(len(total)):
            total[column] += of_level * row[LEVEL, column] + of_rise * row[RISE, column]


@kernel
def _add_events(
    events: CreditEvents, places: Places, start: int, stop: int, reading: _Reading, out: np.ndarray
) -> None:
    """Add m_k (p(until) - p(since)) for a range of events to ``out``, which is [exposure, column].

    An event mostly begins where the last one ended. The two then share one look-up, which waits for the second.
    """
    waiting_level = waiting_rise = 0.0
    for event in range(start, stop):
        if events.period[event] > reading.horizon:
            continue
        exposure = events.exposure[event]
        mean = at(reading.amount, exposure) * events.mean[event]
        steps = (events.name_loss[event] - at(reading.usual_loss, exposure)) / reading.step  # δ_k / Δ
        level = -mean * events.pd_since[event]
        _add_interpolated(
            reading.table, places.since[event], waiting_level + level, waiting_rise + level * steps, out[exposure]
        )
        waiting_level = mean * events.pd_until[event]
        waiting_rise = waiting_level * steps
        following = event + 1
        is_continued = (
            following < stop
            and events.exposure[following] == exposure
            and events.period[following] <= reading.horizon
            and places.since[following] == places.until[event]
        )
        if not is_continued:
            _add_interpolated(reading.table, places.until[event], waiting_level, waiting_rise, out[exposure])
            waiting_level = waiting_rise = 0.0


class SmallNames:
    """At the horizon of that ``index``, from the first ``most`` scenarios that lie in a window or within Δ of one."""

    def __init__(
        self,
        grid: PdGrid,
        index: int,
        sample: Sample,
        windows: list[VarWindow],
        *,
        step: float,
        most: int,
        batches: int,
        threads: int,
    ) -> None:
        self._grid = grid
        self._index = index
        self._windows = windows
        self._step = step
        self._threads = threads

        least = min(window.g.below_window for window in windows) - step
        scenarios, losses, weights, searched = sample.first_between(least, np.inf, most)
        head = sample.head(searched)
        g = np.empty((len(losses), len(windows), 2, 2))  # [scenario, window, LEVEL or RISE, measure]
        for number, window in enumerate(windows):
            g[:, number, LEVEL] = np.transpose(array_weights_at(window.g, losses))
            g[:, number, RISE] = np.transpose(array_weights_at(window.g, losses + step)) - g[:, number, LEVEL]
        weighted = g.reshape(len(losses), -1) * (weights / head.total_weight)[:, None]

        used = np.flatnonzero(grid.period <= index)
        pds = grid.pds.only(used).matched_to_sample(head.size)
        batch = batch_of(head, scenarios, batches)

        def sum_batch(number: int) -> np.ndarray:
            own = np.flatnonzero(batch == number)
            total = np.zeros((len(used), weighted.shape[1]))
            for first in range(0, len(own), _SCENARIOS_AT_A_TIME):
                some = own[first : first + _SCENARIOS_AT_A_TIME]
                total += pds.weighted_sums(grid.case.sampler.draw(scenarios[some]), weighted[some])
            return (total / pds.pd[:, None]).astype(np.float32).reshape(len(used), len(windows), 2, 2)

        by_batch = np.stack(list(ordered_map(sum_batch, range(batches), threads)), axis=-1)
        # [window, point, LEVEL or RISE, measure, batch]
        self._tables = np.zeros((len(windows), len(grid.period), 2, 2, batches), np.float32)
        for number, table in enumerate(self._tables):
            table[used] = evened(by_batch[:, number], head)

    def _read(self, table: np.ndarray, amount: np.ndarray, usual_loss: np.ndarray, out: np.ndarray) -> None:
        events = self._grid.events
        reading = _Reading(table, self._index, amount, usual_loss, self._step)
        exposures = np.linspace(0, len(out), 2 + len(events.mean) // _EVENTS_AT_A_TIME).astype(np.int32)
        ranges = pairwise(np.searchsorted(events.exposure, exposures).tolist())
        list(
            ordered_map(lambda span: _add_events(events, self._grid.places, *span, reading, out), ranges, self._threads)
        )

    def add(self, window: int, unit: float, out: np.ndarray) -> None:
        """Add E[X g(L)] / unit for one of the windows to ``out``, which is float32 [exposure, measure, batch]."""
        losses = self._grid.case.losses
        table = self._tables[window]

        # μ is the name's own contribution to VaR, to first order: that is, with δ = 0.
        at_var = np.zeros((len(table), 2, 1), np.float32)
        at_var[:, LEVEL, 0] = table[:, LEVEL, VAR].sum(axis=-1) / self._windows[window].probability
        by_exposure = np.zeros((len(out), 1), np.float32)
        self._read(at_var, amount=np.array([1 / unit]), usual_loss=np.zeros(1), out=by_exposure)
        usual_loss = sums(losses.owner, by_exposure[:, 0], len(losses.count))[losses.owner] * unit

        columns = table.reshape(len(table), 2, -1)
        self._read(columns, compact(losses.holders / unit), usual_loss, out.reshape(len(out), -1))
