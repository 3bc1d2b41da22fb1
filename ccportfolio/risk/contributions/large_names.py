"""Euler contributions of names that are large beside the tail, by conditional Monte Carlo.

Their losses are simulated again, once for all horizons, to find R: the loss of all other names. For an exposure's
bands, with conditional probabilities p and mean losses m, in which the whole name loses Y,

    E[X g(L)] = E[sum(p m E g(R + Y))].

This needs no simulated default, so a safe name gets a precise figure. The mean and variance of Y, weighted by
size, are matched. Where the name has defaulted often enough to tell, the residual X (g(L) - E g(R + Y)) is added, which
removes any error of that match.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincc, ndtr

from ccportfolio.engine.case import Case
from ccportfolio.engine.simulator import Columns, Simulator
from ccportfolio.engine.threads import ordered_map
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import add_rows, plain, run_starts, sums
from ccportfolio.model.events import CreditEvents
from ccportfolio.risk.contributions.pd_grid import PdCurves
from ccportfolio.risk.contributions.window import Rule, VarWindow, weights_at
from ccportfolio.risk.sample import Sample

_CELLS = 96
_ENOUGH_DEFAULTS = 30
_MOST_TURNS = 6


class LossShapes(NamedTuple):
    """By large obligor: P(Y / mean > y) for its loss weighted by size, on a grid of y / (top + slope y)."""

    top: np.ndarray  # 0 for a fixed loss
    slope: np.ndarray
    survival: np.ndarray

    @classmethod
    def of(cls, case: Case, obligors: np.ndarray) -> "LossShapes":
        """Match a beta distribution, or a lognormal one where the loss has no bound."""
        losses, grid = case.losses, np.linspace(0, 1, _CELLS + 1)
        second, third = losses.severity.second[obligors], losses.severity.third[obligors]
        random, variance = second > 1 + 1e-9, np.maximum(third / second**2 - 1, 1e-6)
        most = sums(losses.owner, losses.limits(-1)[1], len(losses.count))[obligors]
        top = np.clip(most / np.maximum(losses.default_sizes(-1)[1][obligors] * second, 1e-200), 1.001, 1e9)
        bounded, survival = top < 1 + 12 * np.sqrt(variance), np.zeros((len(obligors), _CELLS + 1))
        rows = np.flatnonzero(random & bounded)
        total = np.maximum((top[rows] - 1) / variance[rows] - 1, 0.1)[:, None]
        survival[rows] = betaincc(total / top[rows, None], total * (1 - 1 / top[rows, None]), grid)
        rows = np.flatnonzero(random & ~bounded)
        sigma, y = np.sqrt(np.log1p(variance[rows, None])), np.clip(grid, 1e-15, 1 - 1e-15)
        survival[rows] = ndtr(-np.log(y / (1 - y)) / sigma - sigma / 2)
        return cls(np.where(bounded, top, 1) * random, 1.0 - bounded, survival)


class Items(NamedTuple):
    """At one horizon: the loss of an exposure from default, or that from migration."""

    first_band: np.ndarray
    column: np.ndarray  # among the replayed losses
    name: np.ndarray
    shape_row: np.ndarray  # -1 if the loss in a band is fixed
    holders: np.ndarray
    copies: np.ndarray  # how many times the replayed loss counts
    # By band:
    since: np.ndarray  # among the conditional PDs
    until: np.ndarray
    markup: np.ndarray  # by conditional PD
    mean: np.ndarray
    whole: np.ndarray


@inline
def _beyond(survival: np.ndarray, top: float, slope: float, y: float) -> float:
    position = min(max(y, 0.0) / (top + slope * max(y, 0.0)) * _CELLS, _CELLS - 1e-9)
    cell = np.uint64(position)
    return survival[cell] + (position - cell) * (survival[cell + np.uint64(1)] - survival[cell])


@kernel(reassociate=True)
def _add_items(
    items: Items,
    shapes: LossShapes,
    rule: Rule,
    pds: np.ndarray,
    loss: np.ndarray,
    weight: np.ndarray,
    replayed: np.ndarray,
    of_names: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to each item's row of ``out`` its sums for ES and VaR, their residuals, and how often it lost."""
    g_es, g_var, mass, mean, mass_es, mass_var = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for item in range(len(items.column)):
        own, shape_row, es, var = of_names[items.name[item]], items.shape_row[item], 0.0, 0.0
        for s in range(len(loss)):
            mass[s] = mean[s] = mass_es[s] = mass_var[s] = 0.0
        for band in range(items.first_band[item], items.first_band[item + 1]):
            whole, size, until, since = items.whole[band], items.mean[band], items.until[band], items.since[band]
            if shape_row >= 0 and whole > 0:
                shape = shapes.survival[shape_row], shapes.top[shape_row], shapes.slope[shape_row]
                for s in range(len(loss)):
                    rest = loss[s] - own[s]
                    g_es[s], g_var[s] = 1.0 * (rest > rule.above_window), 0.0
                    if rest <= rule.above_window and (shape[2] or rest + whole * shape[1] > rule.below_window):
                        g_es[s] = _beyond(*shape, (rule.above_var - rest) * (1 / whole))
                        g_var[s] = _beyond(*shape, (rule.below_window - rest) * (1 / whole))
                        g_var[s] -= _beyond(*shape, (rule.above_window - rest) * (1 / whole))
            else:
                for s in range(len(loss)):
                    g_es[s], g_var[s] = weights_at(rule, loss[s] - own[s] + whole)
            high, low, high_markup, low_markup = pds[until], pds[since], items.markup[until], items.markup[since]
            for s in range(len(loss)):
                p = weight[s] * (high[s] * high_markup - low[s] * low_markup)
                es, var = es + p * size * g_es[s], var + p * size * g_var[s]
                mass[s], mean[s] = mass[s] + p * abs(size), mean[s] + p * size
                mass_es[s], mass_var[s] = mass_es[s] + p * abs(size) * g_es[s], mass_var[s] + p * abs(size) * g_var[s]
        lost, holders, whole_es, whole_var, count = replayed[items.column[item]], items.holders[item], 0.0, 0.0, 0.0
        for s in range(len(loss)):
            # The bands' mean g stands for that of the band in which the loss fell.
            real_es, real_var = weights_at(rule, loss[s])
            real = items.copies[item] * weight[s] * lost[s]
            gap = (holders * mean[s] - real) / max(mass[s], 1e-250)
            whole_es += real * real_es + gap * mass_es[s]
            whole_var += real * real_var + gap * mass_var[s]
            count += lost[s] != 0
        for j, value in enumerate((holders * es, holders * var, whole_es, whole_var, count)):
            out[item, j] += value


class _Horizon(NamedTuple):
    items: Items
    curves: PdCurves
    exposure: np.ndarray  # by item, as is the next
    checked: np.ndarray  # a residual can be had, and may be needed


class LargeNameSums:
    """The ``marked`` obligors, which must include the whole of any group."""

    def __init__(self, case: Case, marked: np.ndarray) -> None:
        self._case, self._marked, losses, group = case, marked, case.losses, case.model.group
        self.exposures, self._obligors = np.flatnonzero(marked[losses.owner]), np.flatnonzero(marked)
        size, self._column = len(self.exposures), np.full(len(losses.owner), -1)
        self._column[self.exposures] = np.arange(size)
        moved, parts = np.where(self._column < 0, -1, self._column + size), 1 + bool(losses.migration)
        self._columns = Columns(self._column[None], moved[None], size * parts)
        self._replays = [self._replay(0)]
        owner = losses.owner[self.exposures]
        names, name = np.unique(np.where(group[owner] < 0, -1 - owner, group[owner]), return_inverse=True)
        self._name, self._names = np.tile(name, parts), len(names)
        self._shapes, self._horizons = LossShapes.of(case, self._obligors), list[_Horizon]()

    def _replay(self, turn: int) -> Simulator:
        """One obligor of a row stands for all, unless they are in a group."""
        layout = self._case.layout.only(self._marked).one_of_each(self._marked & (self._case.model.group < 0), turn)
        return self._case.replay(layout, self._columns)

    def add_horizon(self, bands: CreditEvents, index: int) -> None:
        """Take in the horizons, from the last to the first."""
        losses = self._case.losses
        bands = bands.of_rows(np.flatnonzero((self._column[bands.exposure] >= 0) & (bands.period <= index))).merged()
        first, obligor = run_starts(bands.exposure, bands.moved), losses.owner[bands.exposure]
        ends, end = np.unique(obligor + 1j * np.array([bands.pd_since, bands.pd_until]), return_inverse=True)
        # All PDs of 0 share one row.
        end = np.where(ends.imag > 0, np.cumsum(ends.imag > 0), 0)[end].reshape(2, -1)
        ends = np.r_[0, ends[ends.imag > 0]]
        exposure, moved, row = (
            bands.exposure[first],
            bands.moved[first],
            np.searchsorted(self._obligors, obligor[first]),
        )
        column, grouped = (
            self._column[exposure] + len(self.exposures) * moved,
            self._case.model.group[obligor[first]] >= 0,
        )
        shape_row = np.where(moved | (self._shapes.top[row] == 0), -1, row)
        holders = plain(losses.holders[exposure])
        by_item = column, self._name[column], shape_row, holders, np.where(grouped, 1, holders)
        items = Items(np.r_[first, len(obligor)], *by_item, end[0], end[1], np.ones(len(ends)), bands.mean, bands.whole)
        checked = grouped | ~moved
        self._horizons.insert(
            0, _Horizon(items, PdCurves.of(self._case, ends.real.astype(int), ends.imag), exposure, checked)
        )

    def work(self, levels: int) -> float:
        """Return the rough cost of a scenario, in nanoseconds."""
        return self._replays[0].work + (2 + 4 * levels) * sum(len(horizon.items.mean) for horizon in self._horizons)

    def _sums(
        self, scenarios: np.ndarray, losses: np.ndarray, weights: np.ndarray, rules: list[list[Rule]]
    ) -> list[np.ndarray]:
        out = [np.zeros((len(each), len(h.exposure), 5)) for each, h in zip(rules, self._horizons, strict=True)]
        size = min(self._replays[0].chunk_size, 32 + 2**18 // max(len(horizon.curves.pd) for horizon in self._horizons))
        for first in range(0, len(scenarios), size):
            rows = slice(first, first + size)
            drawn = self._case.sampler.draw(scenarios[rows])
            turns, scratch = [each.at(drawn, drawn).loss for each in self._replays], np.empty((6, len(drawn.keys)))
            for index, (items, curves, _, _) in enumerate(self._horizons):
                given = plain(losses[index, rows]), weights[rows] / len(turns)
                items = items._replace(markup=curves.markup)
                for turn, replayed in enumerate(turns):
                    if turn == 0 or not self._case.route.independent:
                        pds = curves.conditional(drawn, turn)
                    of_names = np.zeros((self._names, len(drawn.keys)))
                    add_rows(replayed[index], self._name, of_names)
                    for rule, total in zip(rules[index], out[index], strict=True):
                        _add_items(items, self._shapes, rule, pds, *given, replayed[index], of_names, scratch, total)
        return out

    def sums(
        self, samples: list[Sample], windows: list[list[VarWindow]], most: int, groups: int, threads: int
    ) -> list[np.ndarray]:
        """Return E[X g(L)] for each horizon, by level, large exposure, ES or VaR, and group of replicates."""
        found = []
        for sample, each, horizon in zip(samples, windows, self._horizons, strict=True):
            top = np.r_[np.where(self._shapes.slope, np.inf, self._shapes.top), 1][horizon.items.shape_row]
            reach = np.max(
                np.repeat(top, np.diff(horizon.items.first_band)) * np.maximum(horizon.items.whole, 1e-300), initial=0
            )
            gain = 0 if self._case.losses.migration is None else np.inf  # an upgrade hides a loss of the rest
            found.append(sample.first_between(min(w.g.below_window for w in each) - reach - gain, np.inf, most))
        head = samples[0].head(min(each[3] for each in found))
        scenarios = np.unique(np.concatenate([each[0] for each in found]))
        scenarios = scenarios[scenarios < head.size]
        # Where the scenarios are too few to use up the budget, more of each row's obligors take their turn.
        spare = min(most, 3 * samples[0].size) // max(len(scenarios), 1)
        turns = min(spare, _MOST_TURNS, self._case.losses.count[self._obligors].max())
        self._replays += [self._replay(turn) for turn in range(1, turns)]
        losses, weights = np.array([sample.at(scenarios) for sample in samples]).swapaxes(0, 1)
        weights, group = weights[0] / head.total_weight, head.replicates.of(scenarios) % groups
        self._horizons = [each._replace(curves=each.curves.matched_to_sample(head.size)) for each in self._horizons]
        rules, parts = [[w.g for w in each] for each in windows], (group == number for number in range(groups))
        by_group = list(
            ordered_map(lambda s: self._sums(scenarios[s], losses[:, s], weights[s], rules), parts, threads)
        )
        out = []
        for horizon, each in zip(self._horizons, zip(*by_group, strict=True), strict=True):
            total = np.stack(each, axis=-1)
            sampled = horizon.checked & (total[0, :, 4].sum(axis=-1) >= _ENOUGH_DEFAULTS)
            out.append(np.zeros((len(total), len(self.exposures), 2, groups)))
            chosen = np.where(sampled[:, None, None], total[:, :, 2:4], total[:, :, :2])
            np.add.at(out[-1].swapaxes(0, 1), self._column[horizon.exposure], chosen.swapaxes(0, 1))
        return out
