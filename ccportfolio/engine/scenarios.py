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
from ccportfolio.engine.events import Events, new_events, price
from ccportfolio.engine.streams import Key, fork
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import first_at_least, plain

# Losses are rounded, so that 0.1 + 0.2 and 0.3 are one atom, and neither exceeds a threshold of 0.3.
LOSS_DIGITS = 11
_TILE = 256  # defaults priced together; their buffers fit the first-level cache
_POWERS = np.array([float(10**n) for n in range(23)])


class Chunk(NamedTuple):
    """Consecutive scenarios, along the last axis."""

    weight: np.ndarray  # likelihood ratios, with mean 1
    loss: np.ndarray  # [horizon, column, scenario]
    defaults: np.ndarray  # int32, [horizon, scenario]


class Record(NamedTuple):
    """The defaults of some scenarios up to the last horizon."""

    # By scenario:
    first_default: np.ndarray
    first_event: np.ndarray
    latent: np.ndarray  # of each unit: the normal variables, on the Cholesky route
    # By default:
    unit: np.ndarray
    obligor: np.ndarray
    time: np.ndarray
    loss: np.ndarray
    events: np.ndarray  # how many; none if the book's losses are flat
    # By event, in order of exposure:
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
def _horizon_of(book: Book, time: float) -> np.uint64:
    return np.uint64(first_at_least(book.horizons, 0, len(book.horizons), time))


@inline
def _add_defaults(book: Book, found: Defaults, count: int, s: int, out: Chunk) -> None:
    """Count each default, and add any flat loss, in the first horizon that it falls in."""
    flat = book.severity.flat
    if len(book.horizons) == 1:
        total = 0.0
        for j in range(count if len(flat) else 0):
            total += flat[np.uint64(row_of(book.buckets, found.unit[j]))]
        out.loss[0, 0, s], out.defaults[0, s] = total, count
        return
    for j in range(count):
        horizon = _horizon_of(book, found.time[j])
        out.defaults[horizon, s] += 1
        if len(flat):
            out.loss[horizon, 0, s] += flat[np.uint64(row_of(book.buckets, found.unit[j]))]


@inline
def _record_defaults(book: Book, found: Defaults, count: int, s: int, record: Record) -> None:
    buckets, flat, first = book.buckets, book.severity.flat, record.first_default[s]
    for j in range(count):
        row, place = np.uint64(row_of(buckets, found.unit[j])), np.uint64(first + j)
        record.unit[place], record.obligor[place] = found.unit[j], buckets.obligor[row]
        record.time[place] = found.time[j] if needs_times(buckets) else book.horizons[0]
        record.loss[place], record.events[place] = flat[row] if len(flat) else 0.0, 0
    record.first_default[s + 1], record.first_event[s + 1] = first + count, record.first_event[s]


@inline
def _add_events(book: Book, events: Events, count: int, s: int, out: Chunk) -> None:
    if len(book.horizons) == 1 and not len(book.columns):
        total = 0.0
        for event in range(count):
            total += events.loss[event]
        out.loss[0, 0, s] += total
        return
    for event in range(count):
        horizon, loss = _horizon_of(book, events.time[event]), events.loss[event]
        out.loss[horizon, 0, s] += loss
        for segmentation in range(len(book.columns)):
            exposure = book.severity.slot[events.slot[event]].exposure
            out.loss[horizon, book.columns[segmentation, exposure], s] += loss


@inline
def _record_events(events: Events, count: int, s: int, record: Record) -> None:
    first, amounts = record.first_default[s], record.amount[record.first_event[s + 1] :]
    for event in range(count):
        default = np.uint64(first + events.default[event])
        record.loss[default] += events.loss[event]
        record.events[default] += 1
        amounts[event] = events.loss[event]
    record.first_event[s + 1] += count


@kernel
def _simulate(
    book: Book,
    key: Key,
    scenarios: np.ndarray,
    common: Common,
    base: Common,
    found: Defaults,
    events: Events,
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
        _add_defaults(book, found, count, s, out)
        if room:
            _record_defaults(book, found, count, s, record)
        severity_key = fork(scenario_key, streams.SEVERITY)
        for begin in range(0, 0 if len(book.severity.flat) else count, _TILE):
            hit = price(book.severity, book.buckets, severity_key, found, begin, min(begin + _TILE, count), events)
            _add_events(book, events, hit, s, out)
            if room:
                _record_events(events, hit, s, record)
        for column in range(out.loss.shape[1]):
            total = 0.0
            for horizon in range(len(book.horizons)):
                total += out.loss[horizon, column, s]
                out.loss[horizon, column, s] = _rounded(total)
        for horizon in range(1, len(book.horizons)):
            out.defaults[horizon, s] += out.defaults[horizon - 1, s]
        if room and max(record.first_default[s + 1], record.first_event[s + 1]) >= room:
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
        first_event=np.zeros(scenarios, np.int64),
        events=np.empty(defaults, np.int32),
        amount=np.empty(events),
    )


def _run(case: Case, scenarios: np.ndarray, record: Record, room: int) -> tuple[int, Common, Chunk]:
    common = draw_common(case.sampler, scenarios)
    base = common if case.base_sampler is None else draw_common(case.base_sampler, scenarios)
    horizons, rows = len(case.book.horizons), len(scenarios)
    out = Chunk(common.weight, np.zeros((horizons, case.width, rows)), np.zeros((horizons, rows), np.int32))
    buffers = new_defaults(case.book.buckets), new_events(case.most_events)
    done = _simulate(case.book, case.sampler.keys[0], scenarios, common, base, *buffers, out, record, room)
    return done, common, out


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
