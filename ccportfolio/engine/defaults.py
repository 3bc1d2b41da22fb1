"""Who defaults in one scenario, and when.

On the factor route each unit has a uniform *level*, and defaults by t if that is below its conditional PD p(t).
Only the *candidates*, whose level is below the highest p(T) of their bucket, are visited.
"""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.buckets import Buckets
from ccportfolio.engine.common import Common
from ccportfolio.engine.functions import look_up, normal_cdf, normal_quantile
from ccportfolio.engine.streams import Key, fork, to_uniform
from ccportfolio.jit import inline
from ccportfolio.model.marginals import default_time


class Defaults(NamedTuple):
    """Buffers for one scenario."""

    unit: np.ndarray
    time: np.ndarray  # or the first knot that is not before it; meaningless unless `needs_times`
    level: np.ndarray  # of candidates; on the Cholesky route, every unit's normal variable
    cell: np.ndarray  # of one bucket's candidates: the knots that they outlive for sure
    open_unit: np.ndarray  # those of its defaults whose time the knots leave open
    p_low: np.ndarray  # a bucket's conditional PDs by knot
    p_high: np.ndarray


def new_defaults(buckets: Buckets) -> Defaults:
    units, knots = buckets.first_unit[-1] + 1, len(buckets.knots)
    unit, cell, open_unit = np.empty((3, units), np.int32)
    return Defaults(unit, np.empty(units), np.empty(units), cell, open_unit, np.empty(knots), np.empty(knots))


@inline
def row_of(buckets: Buckets, unit: int) -> int:
    return buckets.row_of_unit[unit] if len(buckets.row_of_unit) else unit


@inline
def needs_times(buckets: Buckets) -> bool:
    return buckets.timed or len(buckets.knots) > 1


@inline
def _to_times(buckets: Buckets, units: np.ndarray, values: np.ndarray) -> None:
    """Turn latent values into default times. Short loops let the processor work on several at once."""
    for j in range(len(values)):  # asinh, thrice as fast as libm's
        values[j] = math.copysign(math.log(abs(values[j]) + math.sqrt(values[j] ** 2 + 1)), values[j])
    for j in range(len(values)):
        values[j] = look_up(buckets.log_cdf, values[j])
    for j in range(len(values)):
        values[j] = math.exp(values[j])
    for j in range(len(values)):
        time = default_time(buckets.marginals, buckets.obligor[np.uint64(row_of(buckets, units[j]))], values[j])
        values[j] = time if time < buckets.knots[-1] else buckets.knots[-1]


@inline
def _jump(state: Key, start: int, stop: int, p: float, out: np.ndarray, found: int) -> tuple[Key, int]:
    """Append each unit of [start, stop) with probability p, by geometric gaps."""
    if p > 0:
        mean_gap, unit = -1 / math.log1p(-p), start
        while True:
            state, gap = streams.exponential(state)
            gap *= mean_gap
            if not gap < stop - unit:
                break
            unit += int(gap)
            out[np.uint64(found)] = unit
            unit, found = unit + 1, found + 1
    return state, found


@inline
def _add_stress_layer(
    key: Key, start: int, stop: int, p_base: float, p: float, begin: int, end: int, out: Defaults
) -> int:
    """Append the units that were no candidates in the base case but are under the higher PD p."""
    state, known, found, unit = fork(key, streams.EXTRA_GAPS), begin, end, start
    mean_gap = -1 / math.log1p(-min(1.0, (p - p_base) / (1 - p_base)))
    while True:
        state, gap = streams.exponential(state)
        if not gap * mean_gap < stop - unit:
            return found
        unit += int(gap * mean_gap)
        while known < end and out.unit[known] < unit:
            known += 1
        if known == end or out.unit[known] != unit:
            state, u = streams.uniform(state)
            out.unit[found], out.level[found] = unit, p_base + u * (p - p_base)
            found += 1
        unit += 1


@inline
def _sift(buckets: Buckets, bucket: int, scale: float, factor: float, begin: int, end: int, out: Defaults) -> int:
    """Keep the candidates that default, and time them. The bucket's bounds settle most without any quantile."""
    sd, last = buckets.sd[buckets.sector[bucket]], len(buckets.knots) - 1
    by_knots = not buckets.timed and 4 * (end - begin) > last
    first = 0 if by_knots else last
    for j in range(first, last + 1):
        low, high = buckets.low[bucket, j], buckets.high[bucket, j]
        if j < last:
            out.p_high[j] = normal_cdf((high * scale - factor) / sd)
        out.p_low[j] = out.p_high[j] if low == high else normal_cdf((low * scale - factor) / sd)
    levels, cells = out.level[begin:end], out.cell[: end - begin]
    for candidate in range(end - begin):
        cells[candidate] = first
    for knot in range(first, last):  # in this order the comparisons are vectorised
        bound = out.p_high[knot]
        for candidate in range(end - begin):
            cells[candidate] += levels[candidate] > bound
    found, open_times = begin, 0
    for candidate in range(end - begin):
        unit, level, j = out.unit[np.uint64(begin + candidate)], levels[candidate], cells[candidate]
        unsure = level > out.p_low[np.uint64(j)]
        if unsure and level > out.p_low[last]:
            if level > out.p_high[last]:
                continue
            if factor + sd * normal_quantile(level) > buckets.threshold[np.uint64(row_of(buckets, unit))] * scale:
                continue
        out.unit[np.uint64(found)], out.time[np.uint64(found)] = unit, buckets.knots[np.uint64(j)]
        if (unsure or not by_knots) and needs_times(buckets):  # noted in the buffers' spent fronts
            cells[open_times], levels[open_times], out.open_unit[open_times] = found, level, unit
            open_times += 1
        found += 1
    for j in range(open_times):
        levels[j] = (factor + sd * normal_quantile(levels[j])) / scale
    _to_times(buckets, out.open_unit, levels[:open_times])
    for j in range(open_times):
        out.time[np.uint64(cells[j])] = levels[j]
    return found


@inline
def factor_defaults(buckets: Buckets, key: Key, common: Common, base: Common, s: int, out: Defaults) -> int:
    """Fill ``out`` and return the count. A stress keeps the base case's candidates and their levels."""
    state, level_key = fork(key, streams.GAPS), fork(key, streams.LEVELS)
    scale, found, last = common.scale[s], 0, len(buckets.knots) - 1
    for bucket in range(len(buckets.sector)):
        sector, start, stop = buckets.sector[bucket], buckets.first_unit[bucket], buckets.first_unit[bucket + 1]
        factor, high = common.factors[s, sector], buckets.high[bucket, last]
        x = (high * scale - factor) / buckets.sd[sector]
        x_base = (buckets.base_high[bucket] * base.scale[s] - base.factors[s, sector]) / buckets.base_sd[sector]
        p_base = normal_cdf(x_base)
        p = p_base if x == x_base else normal_cdf(x)
        begin = found
        if buckets.own_column[bucket] >= 0:
            out.unit[found], out.level[found] = start, normal_cdf(common.factors[s, buckets.own_column[bucket]])
            if out.level[found] >= p:
                continue
            found += 1
        else:
            state, found = _jump(state, start, stop, p_base, out.unit, found)
            if p == p_base and (found == begin or (buckets.low[bucket, last] == high and not needs_times(buckets))):
                continue
            units, levels = out.unit[begin:found], out.level[begin:found]
            for candidate in range(found - begin):
                levels[candidate] = p_base * to_uniform(fork(level_key, units[candidate]))
            if p > p_base:
                found = _add_stress_layer(fork(level_key, stop + 2**40), start, stop, p_base, p, begin, found, out)
        out.p_high[last] = p
        found = _sift(buckets, bucket, scale, factor, begin, found, out)
    return found


@inline
def cholesky_defaults(buckets: Buckets, key: Key, common: Common, s: int, out: Defaults) -> int:
    """Fill ``out`` and return the count, drawing every unit's normal variable given its sector's mean."""
    state, scale, found, bucket = fork(key, streams.GAPS), common.scale[s], 0, 0
    while bucket < len(buckets.sector):
        sector, start = buckets.sector[bucket], buckets.first_unit[bucket]
        while bucket < len(buckets.sector) and buckets.sector[bucket] == sector:
            bucket += 1
        stop, total = buckets.first_unit[bucket], 0.0
        for unit in range(start, stop):
            state, own = streams.normal(state)
            out.level[unit] = own
            total += own
        sd = buckets.sd[sector]
        centre = common.factors[s, sector] - sd * total / (stop - start)
        for unit in range(start, stop):
            row, x = row_of(buckets, unit), centre + sd * out.level[unit]
            out.level[unit] = x
            if x <= buckets.threshold[row] * scale:
                out.unit[found], out.time[found] = unit, x / scale
                found += 1
    _to_times(buckets, out.unit, out.time[: found if needs_times(buckets) else 0])
    return found
