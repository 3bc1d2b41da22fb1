"""What a deal with the loss X adds to VaR and ES, measured on the base case's own scenarios.

With the excess e(v) = E[(L - v)+], ES is the minimum over v of v + e(v) / (1 - level), and VaR is where that is
reached (Rockafellar and Uryasev, 2000). The deal adds D(v) = E[(L + X - v)+ - (L - v)+] to the excess. With v the
book's VaR, and v' the VaR with the deal,

    es_change = v' - v + (e(v') - e(v) + D(v')) / (1 - level).

For a small deal v' is near v, so the noise of the book's own ES drops out.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.deals import Outcomes
from ccportfolio.risk.changes import (
    MOST_BATCHES,
    SAME_LOSS,
    deviations_of,
    excess_by_batch,
    levels_around,
    resample,
    resampled_stderr,
)
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.sample import BLOCK, Estimate, Sample

_GRID_POINTS = 256  # at which the noise of the book's excess is known. It is interpolated between them
_GRID_REACH = 100  # the grid ends at a tail this many times rarer than that of the highest level
_TAIL_PREFERENCE = 3  # scenarios in or near the highest tail are this much likelier to be kept: small deals need them
_THINNING_ROUNDS = 12  # of sharing out the chances that exceed 1; it has long settled by then
_EXACTLY_MET = 1 + 1e-11  # a level that the weights meet exactly, such as 990 of 1,000, counts as met

# A change in VaR is smoothed if VaR is not an atom that this many scenarios fall on. The window of levels reaches
# this share of the tail's probability to each side, and the change must be within the same share of its width.
_WELL_SAMPLED = 100
_WINDOW = 0.25


class Increment(NamedTuple):
    var_change: float
    var_change_stderr: float
    var_smoothed: bool
    es_change: float
    es_change_stderr: float


class _Atoms:
    """Losses with their probabilities, in rising order. For a change, what it takes away has a negative one."""

    def __init__(self, losses: np.ndarray, probabilities: np.ndarray, batch: np.ndarray) -> None:
        self.order = np.argsort(losses, kind="stable")
        self.losses = losses[self.order]
        self.probabilities = probabilities[self.order]
        self.batch = batch[self.order]
        # Sums over each atom and all after it, and then 0:
        self.at_least = np.r_[np.cumsum(self.probabilities[::-1])[::-1], 0.0]
        self._moment = np.r_[np.cumsum((self.probabilities * self.losses)[::-1])[::-1], 0.0]

    def beyond(self, points: np.ndarray) -> np.ndarray:
        """Return P(L > v) at each point v."""
        return np.asarray(self.at_least[self.losses.searchsorted(points, "right")])

    def excess(self, points: np.ndarray) -> np.ndarray:
        """Return E[(L - v)+] at each point v."""
        first = self.losses.searchsorted(points, "right")
        return np.asarray(self._moment[first] - points * self.at_least[first])

    def excess_by_batch(self, points: np.ndarray, batches: int) -> np.ndarray:
        rows = slice(self.losses.searchsorted(points[0], "right"), None)
        return excess_by_batch(points, self.losses[rows], self.probabilities[rows], self.batch[rows], batches)

    def between(self, low: float, high: float) -> np.ndarray:
        return self.losses[self.losses.searchsorted(low, "left") : self.losses.searchsorted(high, "right")]

    def just_above(self, points: np.ndarray) -> np.ndarray:
        """Return the values half way from each point to the next atom."""
        following = np.minimum(self.losses.searchsorted(points, "right"), len(self.losses) - 1)
        return np.asarray((points + self.losses[following]) / 2)


def _first_meeting(points: np.ndarray, book: _Atoms, change: _Atoms, levels: np.ndarray) -> np.ndarray:
    """By level: the index of the first point from which on P(L + X > v) <= 1 - level."""
    beyond = book.beyond(points) + change.beyond(points)
    falling = np.maximum.accumulate(beyond[::-1])[::-1]  # noise in the change can make the estimate rise
    return np.asarray(np.searchsorted(-falling, -(1 - levels) * _EXACTLY_MET))


def _quantiles_with_deal(book: _Atoms, change: _Atoms, levels: np.ndarray) -> np.ndarray:
    """Bracket the quantiles of L + X by the change's atoms, which are few. Then search all atoms in the bracket."""
    coarse = _first_meeting(change.losses, book, change, levels)
    ends = np.r_[-np.inf, change.losses, np.inf]
    low = ends[coarse.min()]
    high = ends[coarse.max() + 1]
    points = np.union1d(book.between(low, high), change.between(low, high))
    return np.asarray(points[np.minimum(_first_meeting(points, book, change, levels), len(points) - 1)])


def _chances_of_keeping(book: _Atoms, share: float, wanted: int) -> np.ndarray:
    """By atom. Each doubling of the tail's probability gets as many kept scenarios, down to the ``share``."""
    if len(book.losses) <= wanted:
        return np.ones(len(book.losses))
    at_least = book.at_least[:-1]
    worth = book.probabilities / np.maximum(at_least, share)
    worth[at_least < 2 * share] *= _TAIL_PREFERENCE
    certain = np.zeros(len(worth), bool)
    for _ in range(_THINNING_ROUNDS):
        left = max(wanted - np.count_nonzero(certain), 1)
        chance = np.minimum(worth * left / worth[~certain].sum(), 1)
        certain |= chance == 1
    return np.where(certain, 1.0, chance)


class _Level(NamedTuple):
    """What the book alone says of one level."""

    level: float
    var: float
    around: np.ndarray  # levels whose quantiles a resampled VaR may be
    quantiles: np.ndarray  # the book's, at those levels
    window: np.ndarray | None  # the two losses between which a change in VaR may be smoothed


class Increments:
    """Prices deals against a sample. About ``wanted`` of its scenarios are kept, for the deals to be drawn in."""

    def __init__(self, sample: Sample, tails: list[Tail], wanted: int) -> None:
        sample = sample.head(BLOCK)
        losses, weights = sample.first_block
        self._t = sample.t
        self._batches = min(sample.count, MOST_BATCHES)
        book = _Atoms(losses, weights / sample.total_weight, sample.block_replicates % self._batches)
        self._book = book
        self._batch_probabilities = np.bincount(book.batch, book.probabilities, self._batches)
        self._levels = [self._level(sample, tail) for tail in tails]

        share = 1 - tails[-1].level
        spread_out = sample.quantiles(1 - np.geomspace(1, share / _GRID_REACH, _GRID_POINTS))
        near_var = [level.quantiles for level in self._levels]
        self._grid = np.unique(np.concatenate([spread_out, *near_var, book.losses[-1:]]))
        self._grid_deviations = self._deviations(book.excess_by_batch(self._grid, self._batches))  # [point, batch]

        chance = _chances_of_keeping(book, share, wanted)
        kept = np.flatnonzero(np.random.default_rng(0).random(len(chance))[book.order] < chance)
        self.scenarios = book.order[kept]
        self.losses = book.losses[kept]
        self._probabilities = book.probabilities[kept] / chance[kept]
        self._batch = book.batch[kept].astype(np.int64)

    def _level(self, sample: Sample, tail: Tail) -> _Level:
        around = levels_around(tail)
        reach = _WINDOW * min(tail.level, 1 - tail.level)
        var, low, high = sample.quantiles([tail.level, tail.level - reach, tail.level + reach])
        smoothable = tail.atom_scenarios < _WELL_SAMPLED and low < var < high
        window = self._book.just_above(np.array([low, high])) if smoothable else None
        return _Level(level=tail.level, var=var, around=around, quantiles=sample.quantiles(around), window=window)

    def _deviations(self, by_batch: np.ndarray) -> np.ndarray:
        return deviations_of(by_batch, self._batch_probabilities)

    def _book_deviations(self, points: np.ndarray) -> np.ndarray:
        """Return the deviations of the book's excess as [point, batch]."""
        place = np.interp(points, self._grid, np.arange(len(self._grid)))
        lower = self._grid_deviations[np.floor(place).astype(int)]
        upper = self._grid_deviations[np.ceil(place).astype(int)]
        return np.asarray(lower + (upper - lower) * (place % 1)[:, None])

    def of(self, outcomes: Outcomes) -> list[Increment]:
        """Return what a deal with these outcomes in the kept scenarios adds, by level."""
        probabilities = (outcomes.weight * self._probabilities).ravel()
        batch = np.tile(self._batch, len(outcomes.weight))
        # The deal moves that probability from the loss before it to the loss after it.
        change = _Atoms(
            losses=np.concatenate([outcomes.before.ravel(), outcomes.after.ravel()]),
            probabilities=np.concatenate([-probabilities, probabilities]),
            batch=np.tile(batch, 2),
        )
        return [self._increment(level, change) for level in self._levels]

    def _increment(self, at: _Level, change: _Atoms) -> Increment:
        share = 1 - at.level
        new_var, *new_quantiles = _quantiles_with_deal(self._book, change, np.r_[at.level, at.around])
        if abs(new_var - at.var) <= SAME_LOSS * abs(at.var):
            new_var = at.var

        points = np.unique(np.r_[at.var, new_var, at.quantiles, new_quantiles])
        old, new = points.searchsorted([at.var, new_var])
        excess = self._book.excess(points)
        deviations = self._book_deviations(points)
        added_by_batch = change.excess_by_batch(points, self._batches)
        new_excess = excess + added_by_batch.sum(axis=1)
        new_deviations = deviations + self._deviations(added_by_batch)

        var_change = new_var - at.var
        # The bootstrap has all the noise. These deviations, of D alone, add the skew that it cannot show.
        es_change = Estimate(
            value=var_change + (new_excess[new] - excess[old]) / share,
            deviations=(new_deviations[new] - deviations[new]) / share,
        )
        old_moves = resample(at.level, points, excess, deviations)
        new_moves = resample(at.level, points, new_excess, new_deviations)
        es_stderr = max(resampled_stderr(new_moves.es - old_moves.es, 0.0), es_change.symmetric_stderr(self._t))

        if at.window is not None and abs(var_change) < _WINDOW * np.ptp(at.window):
            smoothed = self._mean_move(at.window, change)
            if smoothed:
                return Increment(smoothed.value, smoothed.symmetric_stderr(self._t), True, es_change.value, es_stderr)
        var_stderr = resampled_stderr(new_moves.var - old_moves.var, abs(new_var))
        return Increment(var_change, var_stderr, False, es_change.value, es_stderr)

    def _mean_move(self, window: np.ndarray, change: _Atoms) -> Estimate | None:
        """Return the mean move of the quantiles in a window: (D(low) - D(high)) / P(low < L <= high).

        Few scenarios lie between the two VaRs of a small deal, and this mean is far more precise than their distance.
        """
        low, high = window
        at_low, at_high = change.excess_by_batch(window, self._batches)
        inside = (self.losses > low) & (self.losses <= high)
        if not inside.any():
            return None
        probability = np.bincount(self._batch[inside], self._probabilities[inside], self._batches)
        mean = (at_low - at_high).sum() / probability.sum()
        return Estimate(float(mean), (at_low - at_high - mean * probability) / probability.sum())
