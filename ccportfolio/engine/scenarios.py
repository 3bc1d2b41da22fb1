"""The scenario loop: losses for a chunk of scenarios, or the defaults behind chosen ones."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.case import Book, Case
from ccportfolio.engine.common import Common, draw_common
from ccportfolio.engine.defaults import (
    Defaults,
    cholesky_defaults,
    factor_defaults,
    needs_times,
    new_defaults,
    row_of,
)
from ccportfolio.engine.severity import slot_loss
from ccportfolio.engine.streams import Key, fork
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import first_at_least, plain

# Losses are rounded, so that 0.1 + 0.2 and 0.3 are one atom, and neither exceeds a threshold of 0.3.
LOSS_DIGITS = 11
_POWERS = np.array([float(10**n) for n in range(23)])


class Chunk(NamedTuple):
    """Consecutive scenarios, along the last axis."""

    weight: np.ndarray  # likelihood ratios, with mean 1
    loss: np.ndarray  # [horizon, column, scenario]
    defaults: np.ndarray  # int32, [horizon, scenario]


class Record(NamedTuple):
    """The defaults of some scenarios up to the last horizon. An *event* is one exposure's part in a default."""

    first_default: np.ndarray  # by scenario
    latent: np.ndarray  # [scenario, unit]: the normal variables, on the Cholesky route
    # By default:
    unit: np.ndarray
    obligor: np.ndarray
    time: np.ndarray
    loss: np.ndarray
    first_event: np.ndarray
    # By event; there are none if the book's losses are flat:
    exposure: np.ndarray
    amount: np.ndarray


@inline
def _rounded(loss: float) -> float:
    if loss <= 0:
        return 0.0
    digits = LOSS_DIGITS - 1 - math.floor(math.log10(loss))
    if abs(digits) >= len(_POWERS):
        return loss
    power = _POWERS[abs(digits)]
    return np.rint(loss * power) / power if digits >= 0 else np.rint(loss / power) * power


@inline
def _add_losses(book: Book, key: Key, found: Defaults, count: int, s: int, out: Chunk, record: Record) -> None:
    """Add each default's loss to the first horizon that it falls in, and to the record if one is kept."""
    buckets, severity, recording = book.buckets, book.severity, len(record.first_default) > 0
    timed, horizons = needs_times(buckets), len(book.horizons)
    if len(severity.flat) and not timed and not recording:
        total = 0.0
        for j in range(count):
            total += severity.flat[np.uint64(row_of(buckets, found.unit[np.uint64(j)]))]
        out.loss[0, 0, s], out.defaults[0, s] = total, count
        return
    first = record.first_default[s] if recording else 0
    event = record.first_event[first] if recording else 0
    for j in range(count):
        unit, time = found.unit[np.uint64(j)], found.time[np.uint64(j)] if timed else book.horizons[0]
        row, horizon, total = row_of(buckets, unit), first_at_least(book.horizons, 0, horizons, time), 0.0
        if len(severity.flat):
            total = severity.flat[np.uint64(row)]
        else:
            unit_key = fork(key, unit)
            for slot in range(severity.first_slot[np.uint64(row)], severity.first_slot[np.uint64(row + 1)]):
                exposure, loss = slot_loss(severity, slot, time, unit_key)
                if exposure >= 0:
                    total += loss
                    for segmentation in range(len(book.columns)):
                        out.loss[horizon, book.columns[segmentation, exposure], s] += loss
                    if recording:
                        record.exposure[event], record.amount[event] = exposure, loss
                        event += 1
        out.loss[np.uint64(horizon), 0, np.uint64(s)] += total
        out.defaults[np.uint64(horizon), np.uint64(s)] += 1
        if recording:
            record.unit[first + j], record.obligor[first + j] = unit, buckets.obligor[row]
            record.time[first + j], record.loss[first + j], record.first_event[first + j + 1] = time, total, event
    if recording:
        record.first_default[s + 1] = first + count


@kernel
def _simulate(
    book: Book,
    key: Key,
    scenarios: np.ndarray,
    common: Common,
    base: Common,
    found: Defaults,
    out: Chunk,
    record: Record,
    room: int,
) -> int:
    """Fill ``out``, and return how many scenarios were done: fewer than all only if the record holds ``room``."""
    for s in range(len(scenarios)):
        scenario_key = fork(key, scenarios[s])
        if book.buckets.cholesky:
            count = cholesky_defaults(book.buckets, scenario_key, common, s, found)
            for unit in range(record.latent.shape[1]):
                record.latent[s, unit] = found.level[unit]
        else:
            count = factor_defaults(book.buckets, scenario_key, common, base, s, found)
        _add_losses(book, fork(scenario_key, streams.SEVERITY), found, count, s, out, record)
        for column in range(out.loss.shape[1]):
            total = 0.0
            for horizon in range(len(book.horizons)):
                total += out.loss[horizon, column, s]
                out.loss[horizon, column, s] = _rounded(total)
        for horizon in range(1, len(book.horizons)):
            out.defaults[horizon, s] += out.defaults[horizon - 1, s]
        if room and max(record.first_default[s + 1], record.first_event[record.first_default[s + 1]]) >= room:
            return s + 1
    return len(scenarios)


def _new_record(scenarios: int, latent: int, defaults: int, events: int) -> Record:
    return Record(
        first_default=np.zeros(scenarios, np.int64),
        latent=np.empty((scenarios, latent)),
        unit=np.empty(defaults, np.int32),
        obligor=np.empty(defaults, np.int32),
        time=np.empty(defaults),
        loss=np.empty(defaults),
        first_event=np.zeros(defaults + 1, np.int64),
        exposure=np.empty(events, np.int32),
        amount=np.empty(events),
    )


def _run(case: Case, scenarios: np.ndarray, record: Record, room: int) -> tuple[int, Common, Chunk]:
    common = draw_common(case.sampler, scenarios)
    base = common if case.base_sampler is None else draw_common(case.base_sampler, scenarios)
    horizons, rows = len(case.book.horizons), len(scenarios)
    out = Chunk(common.weight, np.zeros((horizons, case.width, rows)), np.zeros((horizons, rows), np.int32))
    found = new_defaults(case.book.buckets)
    return _simulate(case.book, case.sampler.keys[0], scenarios, common, base, found, out, record, room), common, out


def simulate_chunk(case: Case, start: int, stop: int) -> Chunk:
    """Simulate the scenarios numbered from start up to stop. The result depends on nothing else."""
    return _run(case, np.arange(start, stop, dtype=np.int64), _new_record(0, 0, 0, 0), 0)[2]


def replay(case: Case, scenarios: np.ndarray) -> Iterator[tuple[slice, Common, Record]]:
    """Simulate chosen scenarios again, a part at a time. Each record is overwritten by the next."""
    buckets, room = case.book.buckets, 2**17
    units = int(buckets.first_unit[-1])
    latent = units if buckets.cholesky else 0
    part = max(1, min(case.chunk_size, len(scenarios), 2**20 // max(latent, 1)))
    record = _new_record(part + 1, latent, room + units, room + case.most_events)
    start = 0
    while start < len(scenarios):
        done, common, _ = _run(case, plain(scenarios[start : start + part], np.int64), record, room)
        yield slice(start, start + done), Common(*(column[:done] for column in common)), record
        start, part = start + done, min(part, 2 * done)
