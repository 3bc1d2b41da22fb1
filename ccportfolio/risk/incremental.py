"""What a deal with the loss X adds to VaR and ES, measured on the base case's own scenarios.

ES is the minimum over v of v + E[(L - v)+] / (1 - level), and VaR is where that is reached (Rockafellar and Uryasev,
2000). The deal adds D(v) = E[(L + X - v)+ - (L - v)+] to the expectation. Only D is new, so the noise of the book's own
ES drops out.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.deals import Outcomes
from ccportfolio.jit import kernel
from ccportfolio.model.columns import first_at_least
from ccportfolio.risk.contributions.window import VarWindow
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.sample import BLOCK, Estimate, Sample

_GRID = 256


class _Survival(NamedTuple):
    losses: np.ndarray  # rising, and then infinity
    beyond: np.ndarray  # the probability of each or more


@kernel
def _quantile(book: _Survival, share: float, var: float, outcomes: Outcomes, scratch: np.ndarray) -> float:
    """Return the least v with P(L + X > v) <= share, by bisection, dropping outcomes that no longer matter."""
    weight, before, after, low, high, count = scratch[0], scratch[1], scratch[2], var, var, len(outcomes.weight)
    for j in range(count):
        weight[j], before[j], after[j] = outcomes.weight[j], outcomes.before[j], outcomes.after[j]
        low, high = min(low, var + after[j] - before[j]), max(high, var + after[j] - before[j])
    settled = 0.0
    for _ in range(48):
        middle, kept, added = (low + high) / 2, 0, 0.0
        for j in range(count):
            if (low < before[j] <= high) | (low < after[j] <= high):
                weight[kept], before[kept], after[kept] = weight[j], before[j], after[j]
                added += weight[j] * (1.0 * (after[j] > middle) - (before[j] > middle))
                kept += 1
            else:
                settled += weight[j] * (1.0 * (after[j] > high) - (before[j] > high))
        count, beyond = kept, book.beyond[first_at_least(book.losses, 0, len(book.losses), middle)]
        low, high = (middle, high) if beyond + settled + added > share * (1 + 1e-11) else (low, middle)
    return high


@kernel
def _add_excesses(outcomes: Outcomes, replicate: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Add D at each point, by replicate."""
    least = points[0]
    for point in points:
        least = min(least, point)
    for j in range(len(replicate)):
        weight, before, after = outcomes.weight[j], outcomes.before[j], outcomes.after[j]
        for k in range(len(points) if max(before, after) > least else 0):
            out[k, replicate[j]] += weight * (max(after, points[k]) - max(before, points[k]))


class Increments:
    """Of the scenarios, about ``wanted`` are kept for the deals: evenly in the log of their tail probability."""

    def __init__(self, sample: Sample, tails: list[Tail], wanted: int) -> None:
        sample, self._tails, self._t = sample.head(BLOCK), tails, sample.t
        self._vars, self._windows = (
            sample.quantiles([tail.level for tail in tails]),
            [VarWindow.at(sample, tail) for tail in tails],
        )
        losses, weights = sample.first_block
        order, groups = np.argsort(losses, kind="stable"), min(sample.count, 64)
        losses, weights, group = (
            losses[order],
            weights[order] / sample.total_weight,
            sample.block_replicates[order] % groups,
        )
        self._book = _Survival(np.r_[losses, np.inf], np.r_[np.cumsum(weights[::-1])[::-1], 0])
        self._beyond_loss = np.r_[np.cumsum((weights * losses)[::-1])[::-1], 0]
        self._mass = np.bincount(group, weights, groups)
        # The noise of E[(L - v)+] by group of replicates, on a grid of v.
        self._grid = np.unique(
            np.r_[sample.quantiles(1 - np.geomspace(1, (1 - tails[-1].level) / 100, _GRID)), self._vars, losses[-1]]
        )
        cell = np.searchsorted(self._grid, losses) * groups + group
        mass, moment = (
            np.bincount(cell, x, (len(self._grid) + 1) * groups).reshape(-1, groups)[:0:-1].cumsum(axis=0)[::-1]
            for x in (weights, weights * losses)
        )
        self._noise = self._deviations(moment - self._grid[:, None] * mass)

        worth = weights / np.maximum(self._book.beyond[:-1], (1 - tails[-1].level))
        worth *= np.where(self._book.beyond[:-1] < 2 * (1 - tails[-1].level), 3, 1)
        chance = np.ones(len(worth))
        for _ in range(12 if len(worth) > wanted else 0):
            full = (chance >= 1) & (chance.sum() < len(worth))
            chance = np.minimum(worth * max(wanted - full.sum(), wanted / 8) / worth[~full].sum(), 1)
        kept = np.flatnonzero(np.random.default_rng(0).random(len(order))[order] < chance)
        self.scenarios, self.losses = order[kept], losses[kept]
        self._weights, self._group = weights[kept] / chance[kept], group[kept].astype(np.int64)

    def _deviations(self, by_group: np.ndarray) -> np.ndarray:
        return np.asarray(by_group - by_group.sum(axis=-1, keepdims=True) * self._mass)

    def _excess(self, v: float) -> Estimate:
        """Return the book's E[(L - v)+]."""
        first, place = self._book.losses.searchsorted(v), np.interp(v, self._grid, np.arange(len(self._grid)))
        lower, upper = self._noise[int(place)], self._noise[min(int(place) + 1, len(self._grid) - 1)]
        return Estimate(self._beyond_loss[first] - v * self._book.beyond[first], lower + (upper - lower) * (place % 1))

    def of(self, outcomes: Outcomes) -> np.ndarray:
        """Return by level the change in VaR, its error, the change in ES, and its error."""
        group = np.tile(self._group, len(outcomes.weight))
        outcomes = Outcomes((outcomes.weight * self._weights).ravel(), outcomes.before.ravel(), outcomes.after.ravel())
        found, scratch = [], np.empty((3, len(group)))
        for tail, window, var in zip(self._tails, self._windows, self._vars.tolist(), strict=True):
            share, rule, added = 1 - tail.level, window.g, np.zeros((5, len(self._mass)))
            v = _quantile(self._book, share, var, outcomes, scratch)
            points = np.array([v, rule.below_window, rule.above_window, tail.var.low, tail.var.high])
            _add_excesses(outcomes, group, points, added)
            move = v - var if abs(v - var) > 1e-9 * abs(var) else 0.0
            es = move + (self._excess(v).value - self._excess(var).value + added[0].sum()) / share
            move_stderr = tail.var.stderr * np.sqrt(2)
            if window.smoothed and abs(move) < (rule.above_window - rule.below_window) / 4:
                # Few scenarios lie between the two quantiles. Their mean distance over the window is far more precise.
                inside = (added[1] - added[2]) / window.probability
                move = inside.sum()
                move_stderr = np.hypot(Estimate(move, self._deviations(inside)).stderr, move * window.noise)
            noise = self._excess(var + move).deviations - self._excess(var).deviations + self._deviations(added[0])
            es_stderr = max(Estimate(es, noise / share).reach(self._t)) / self._t
            if abs(v - var) <= tail.var.high - tail.var.low:  # where VaR lies is then the doubt, even among atoms
                swing = np.abs(added[3:].sum(axis=1) - added[0].sum()).max() / self._t
                es_stderr = max(es_stderr, np.hypot(Estimate(es, self._deviations(added[0])).stderr, swing) / share)
            found.append([move, move_stderr, es, es_stderr])
        return np.array(found)
