"""Pricing defaults. An *event* is one exposure's part in a default.

Each step is a loop of its own without hard branches, so that the processor overlaps its cache misses.
Draws are keyed by unit and exposure, so a stress meets the same ones as the base case.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine import draws
from ccportfolio.engine.buckets import Buckets
from ccportfolio.engine.defaults import Defaults, needs_times, row_of
from ccportfolio.engine.severity import Severity
from ccportfolio.engine.streams import Key, fork
from ccportfolio.jit import inline
from ccportfolio.model.columns import at
from ccportfolio.model.profiles import balance, discount_factor, is_smooth

_SPARE = 3


class Events(NamedTuple):
    """Buffers."""

    default: np.ndarray
    slot: np.ndarray
    piece: np.ndarray  # counted from the slot's first
    span: np.ndarray  # pieces still to be searched
    time: np.ndarray
    loss: np.ndarray


def new_events(most: int) -> Events:
    size = _SPARE + most
    return Events._make(np.empty(size, dtype) for dtype in [np.int32] * 4 + [np.float64] * 2)


@inline
def _list_slots(severity: Severity, buckets: Buckets, found: Defaults, begin: int, end: int, out: Events) -> int:
    count = 0
    for default in range(begin, end):
        row = np.uint64(row_of(buckets, found.unit[np.uint64(default)]))
        first, slots = severity.first_slot[row], severity.first_slot[row + np.uint64(1)] - severity.first_slot[row]
        for j in range(_SPARE):  # few rows have more slots than this; the surplus is overwritten
            out.default[np.uint64(count + j)], out.slot[np.uint64(count + j)] = default, first + j
        for j in range(_SPARE, slots):
            out.default[count + j], out.slot[count + j] = default, first + j
        count += slots
    for event in range(count):
        out.time[event] = found.time[np.uint64(out.default[event])] if needs_times(buckets) else buckets.knots[0]
    return count


@inline
def _find_pieces_by_knot(severity: Severity, knots: np.ndarray, count: int, out: Events) -> None:
    for event in range(count):
        out.piece[event] = -severity.slot[np.uint64(out.slot[event])].first_knot
    for knot in knots[:-1]:
        for event in range(count):
            out.piece[event] += out.time[event] > knot


@inline
def _search_pieces(severity: Severity, count: int, out: Events) -> None:
    for event in range(count):
        slot = severity.slot[np.uint64(out.slot[event])]
        out.piece[event], out.span[event] = slot.first_piece, slot.pieces
    for _ in range(severity.search_depth):  # all the binary searches, a step at a time
        for event in range(count):
            half = out.span[event] >> 1
            out.piece[event] += half * (
                severity.until[np.uint64(out.piece[event] + half - (half > 0))] < out.time[event]
            )
            out.span[event] -= half
    for event in range(count):
        slot, piece, time = np.uint64(out.slot[event]), out.piece[event], out.time[event]
        in_force = (severity.since[slot] < time) & (time <= severity.until[np.uint64(piece)])
        out.piece[event] = piece - severity.slot[slot].first_piece if in_force else -1


@inline
def _keep_in_force(severity: Severity, count: int, out: Events) -> int:
    """Drop the events that fall outside their slot, and fetch the fixed amounts of the rest."""
    kept = 0
    for event in range(count):
        slot, piece, place = severity.slot[np.uint64(out.slot[event])], out.piece[event], np.uint64(kept)
        out.default[place], out.slot[place], out.time[place] = out.default[event], out.slot[event], out.time[event]
        out.piece[place] = slot.first_piece + piece
        kept += (piece >= 0) & (piece < slot.pieces)
    for event in range(kept):
        out.loss[event] = severity.amount[np.uint64(out.piece[event])]
    return kept


@inline
def _random_part(severity: Severity, number: int, unit_key: Key) -> float:
    slot, part = severity.slot[np.uint64(number)], 1.0
    exposure = np.int64(slot.exposure)
    if slot.ead_random:
        part = draws.draw(severity.ead, number, fork(unit_key, 2 * exposure + 2))
    if slot.lgd != draws.FIXED:
        state = fork(unit_key, 0 if slot.lgd_shared else 2 * exposure + 1)
        if slot.lgd == draws.DRAWN:
            lgd = draws.draw(severity.lgd, number, state)
        else:
            lgd = draws.draw_tabulated_beta(severity.beta_tables, slot.lgd, state)
        part *= min(max(lgd * at(severity.lgd_multiplier, exposure) + at(severity.lgd_add, exposure), 0.0), 1.0)
    return part


@inline
def price(severity: Severity, buckets: Buckets, key: Key, found: Defaults, begin: int, end: int, out: Events) -> int:
    """Fill ``out`` with the events of some of a scenario's defaults, and return their number."""
    count = _list_slots(severity, buckets, found, begin, end, out)
    if severity.by_knot:
        _find_pieces_by_knot(severity, buckets.knots, count, out)
    else:
        _search_pieces(severity, count, out)
    count = _keep_in_force(severity, count, out)
    for event in range(count):
        out.loss[event] *= _random_part(severity, out.slot[event], fork(key, found.unit[np.uint64(out.default[event])]))
    for event in range(count if buckets.timed else 0):
        exposure, time = severity.slot[np.uint64(out.slot[event])].exposure, out.time[event]
        if is_smooth(severity.profiles, exposure):
            out.loss[event] *= balance(severity.profiles, exposure, time) * discount_factor(severity.profiles, time)
    return count
