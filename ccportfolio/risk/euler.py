"""Sums for Euler contributions E[X g(L)], where X is an exposure's loss and g picks the tail, or a window at VaR.

Let R be the loss of all other obligors. For a slice of default times with conditional probability p, mean loss m, and
mean loss o of the whole obligor,

    E[X g(L)] = E[p m g(R + o)] + E[X (g(L) - g(R + o))].

The first term needs no simulated default, so safe names get a precise figure. It is summed as if R were L, from one
table for all obligors. Replayed scenarios then put right the few defaults for which that matters, and add the second.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.common import Common
from ccportfolio.engine.scenarios import Record
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at
from ccportfolio.model.expected import Slices
from ccportfolio.risk.nodes import Nodes, interpolate, node_ratio, ratio_at


class Rule(NamedTuple):
    """g for ES is 1 above VaR and ``atom_share`` at it. g for VaR is 1 in the window. Each cut is a strict bound."""

    below_var: float
    above_var: float
    atom_share: float
    below_window: float
    above_window: float


class Names(NamedTuple):
    """The book as contributions see it."""

    slices: Slices
    nodes: Nodes
    whole: np.ndarray  # by slice: o
    holders: np.ndarray  # by exposure, compact: its obligor row's `count`
    first_slice: np.ndarray  # by obligor
    sector: np.ndarray


class Scenes(NamedTuple):
    """Scenarios, with the law of an obligor's normal variable given what is conditioned on."""

    loss: np.ndarray
    common: Common
    mean: np.ndarray  # [scenario, sector]; on the Cholesky route, [scenario, unit]
    sd: np.ndarray  # by sector
    by_unit: bool


class Sums(NamedTuple):
    """By exposure."""

    es: np.ndarray
    var: np.ndarray


@kernel
def fill_whole_losses(slices: Slices, first_slice: np.ndarray, out: np.ndarray) -> None:
    """Sum the obligor's mean losses in the middle of each slice. A rough figure costs only precision."""
    for obligor in range(len(first_slice) - 1):
        start, stop = first_slice[obligor], first_slice[obligor + 1]
        stride = 1 + (stop - start) // 1000
        for j in range(start, stop):
            if slices.exposure[start] == slices.exposure[stop - 1]:
                out[j] = slices.mean[j]
            elif (j - start) % stride:
                out[j] = out[j - 1]
            else:
                middle, out[j] = (max(at(slices.since, j), 0.0) + at(slices.until, j)) / 2, 0.0
                for other in range(start, stop):
                    out[j] += slices.mean[other] * (at(slices.since, other) < middle <= at(slices.until, other))


@inline
def _g(rule: Rule, loss: float) -> tuple[float, float]:
    es = 1.0 if loss > rule.above_var else rule.atom_share if loss > rule.below_var else 0.0
    return es, 1.0 if rule.below_window < loss <= rule.above_window else 0.0


@inline
def _count_above(falling: np.ndarray, known: int, x: float) -> int:
    """Count the losses above x, knowing that the first ``known`` are. Small names seldom add any."""
    count, step = known, 1
    while count + step <= len(falling) and falling[np.uint64(count + step - 1)] > x:
        count, step = count + step, 2 * step
    while step > 1:
        step >>= 1
        if count + step <= len(falling) and falling[np.uint64(count + step - 1)] > x:
            count += step
    return count


@inline
def _tabled(names: Names, table: np.ndarray, row: int, j: int) -> float:
    """Return the sum of w p over the first ``row`` scenarios, for slice j."""
    until = names.slices.pd_until[j] * interpolate(table, row, names.nodes.until[j])
    return until - at(names.slices.pd_since, j) * interpolate(table, row, at(names.nodes.since, j))


@kernel
def add_from_table(names: Names, rule: Rule, scenes: Scenes, table: np.ndarray, out: Sums) -> None:
    """Add w p m g(L + o) for every slice, over scenarios in falling order of loss."""
    nodes, loss, common = names.nodes, scenes.loss, scenes.common
    for s in range(len(loss)):
        for node in range(len(nodes.pd)):
            r = nodes.sector[node]
            ratio = node_ratio(nodes, node, common.scale[s], scenes.mean[s, r], scenes.sd[r])
            table[s + 1, node] = table[s, node] + common.weight[s] * ratio
    above_var, from_var = _count_above(loss, 0, rule.above_var), _count_above(loss, 0, rule.below_var)
    above_window, from_window = _count_above(loss, 0, rule.above_window), _count_above(loss, 0, rule.below_window)
    for j in range(len(names.whole)):
        whole, exposure = names.whole[j], names.slices.exposure[j]
        strict = _count_above(loss, above_var, rule.above_var - whole)
        wide = _count_above(loss, max(strict, from_var), rule.below_var - whole)
        es = _tabled(names, table, strict, j)
        if wide > strict:
            es += rule.atom_share * (_tabled(names, table, wide, j) - es)
        var = _tabled(names, table, _count_above(loss, from_window, rule.below_window - whole), j)
        var -= _tabled(names, table, _count_above(loss, above_window, rule.above_window - whole), j)
        amount = names.slices.mean[j] * at(names.holders, exposure)
        out.es[np.uint64(exposure)] += amount * es
        out.var[np.uint64(exposure)] += amount * var


@inline
def _add_slice(
    names: Names, scenes: Scenes, s: int, unit: int, obligor: int, j: int, es: float, var: float, out: Sums
) -> None:
    """Add w p m times the given values of g."""
    if es != 0 or var != 0:
        slices, nodes, r = names.slices, names.nodes, names.sector[obligor]
        scale, mean, sd = scenes.common.scale[s], scenes.mean[s, unit if scenes.by_unit else r], scenes.sd[r]
        p = slices.pd_until[j] * ratio_at(nodes, nodes.until[j], scale, mean, sd)
        p -= at(slices.pd_since, j) * ratio_at(nodes, at(nodes.since, j), scale, mean, sd)
        amount = scenes.common.weight[s] * p * slices.mean[j]
        out.es[slices.exposure[j]] += amount * es
        out.var[slices.exposure[j]] += amount * var


@kernel
def add_by_unit(names: Names, rule: Rule, scenes: Scenes, obligor_of_unit: np.ndarray, out: Sums) -> None:
    """Do as ``add_from_table`` on the Cholesky route, where each unit has a conditional law of its own."""
    for s in range(len(scenes.loss)):
        for unit in range(len(obligor_of_unit)):
            obligor = obligor_of_unit[unit]
            for j in range(names.first_slice[obligor], names.first_slice[obligor + 1]):
                es, var = _g(rule, scenes.loss[s] + names.whole[j])
                _add_slice(names, scenes, s, unit, obligor, j, es, var, out)


@inline
def _cut_between(rule: Rule, low: float, high: float) -> bool:
    return (
        (low <= rule.above_var and high >= rule.below_var)
        or low <= rule.below_window <= high
        or low <= rule.above_window <= high
    )


@kernel
def add_corrections(
    names: Names, rule: Rule, scenes: Scenes, record: Record, reach: np.ndarray, horizon: float, out: Sums
) -> None:
    """Put R for L where the obligor defaulted, and add the second term. ``reach`` is each obligor's largest o."""
    slices = names.slices
    for s in range(len(scenes.loss)):
        loss, weight = scenes.loss[s], scenes.common.weight[s]
        es_real, var_real = _g(rule, loss)
        last_event = record.first_event[s]
        for default in range(record.first_default[s], record.first_default[s + 1]):
            obligor, time, rest = record.obligor[default], record.time[default], loss - record.loss[default]
            event, last_event = last_event, last_event + record.events[default]
            if time > horizon or not _cut_between(rule, rest - 1e-9 * loss, loss + reach[obligor]):
                continue
            for j in range(names.first_slice[obligor], names.first_slice[obligor + 1]):
                es, var = _g(rule, rest + names.whole[j])
                es_tabled, var_tabled = _g(rule, loss + names.whole[j])
                _add_slice(names, scenes, s, record.unit[default], obligor, j, es - es_tabled, var - var_tabled, out)
                if event < last_event and at(slices.since, j) < time <= at(slices.until, j):
                    out.es[slices.exposure[j]] += weight * record.amount[event] * (es_real - es)
                    out.var[slices.exposure[j]] += weight * record.amount[event] * (var_real - var)
                    event += 1
