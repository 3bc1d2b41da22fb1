"""A weighted sample of losses, with its means and quantiles, and the estimates that are made from it.

Scenario s has the loss L_s and the weight w_s, its likelihood ratio. It belongs to one of R independent replicates,
whose spread gives every error. docs/validator/errors.md has the same equations.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ccportfolio.engine.sampling import Replicates
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.jit import kernel
from ccportfolio.model.columns import first_at_least, plain

BLOCK = 2**20  # scenarios in memory at a time. It is a multiple of the number of replicates
Z_95 = 1.96  # a reader makes a 95% interval from a standard error as value ± 1.96 errors

# A quantile is found by sorting one cell of a histogram. With this many cells, each holds few scenarios.
_HISTOGRAM_CELLS = 512
_SCENARIOS_FOR_EDGES = 32 * _HISTOGRAM_CELLS  # enough to make the cells about equally full
# A level that the weights meet exactly, such as 990 of 1,000, must count as met in spite of rounding.
_ROUNDING_OF_SUMS = 1e-11  # relative
_ROUNDING_OF_LEVEL = 3e-16  # of 1 - level

Reader = Callable[[int, int], tuple[np.ndarray, np.ndarray]]  # the losses and weights from a start to before a stop
Terms = Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]  # from losses and weights, some arrays by scenario


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value, and each replicate's part in its error. Estimates from the same scenarios combine by those."""

    value: float
    deviations: np.ndarray  # [replicate]: d_r
    unseen: float = 0.0  # a variance that the deviations cannot show, such as that of one more scenario
    missed: float = 0.0  # a further variance, from large names that the run is known to have sampled too little

    @property
    def stderr(self) -> float:
        """s, where s² = R / (R - 1) × Σ d_r² + unseen + missed."""
        replicates = len(self.deviations)
        seen = self.deviations @ self.deviations * replicates / max(replicates - 1, 1)
        return float(np.sqrt(seen + self.unseen + self.missed))

    def reach(self, t: float) -> tuple[float, float]:
        """Return how far the 95% interval runs below and above the value.

        That is t s on one side. On the side to which the deviations are skewed it is |κ| + √(κ² + t² s²), where
        κ = (t² / 2) Σ d_r³ / Σ d_r². This is a score interval: a sum of a few large terms has too small an s in just
        the runs where it comes out low.
        """
        short_side = t * self.stderr
        largest = np.abs(self.deviations).max()
        if largest == 0:
            return short_side, short_side
        scaled = self.deviations / largest  # so that the cubes cannot underflow
        squares = scaled * scaled
        kappa = t**2 / 2 * largest * float(squares @ scaled / squares.sum())
        long_side = abs(kappa) + float(np.hypot(short_side, kappa))
        if kappa > 0:
            return short_side, long_side
        return long_side, short_side

    def symmetric_stderr(self, t: float) -> float:
        """Return the error for a table that gives no interval: the least for which ± 1.96 errors hold the interval."""
        return max(self.reach(t)) / Z_95

    def __sub__(self, other: "Estimate") -> "Estimate":
        """Pair the replicates. Of the added variances, only a difference in what the two missed remains."""
        deviations = np.zeros(max(len(self.deviations), len(other.deviations)))
        deviations[: len(self.deviations)] = self.deviations
        deviations[: len(other.deviations)] -= other.deviations
        return Estimate(self.value - other.value, deviations, missed=abs(self.missed - other.missed))


class Selection(NamedTuple):
    """Some scenarios of a sample, in their order."""

    scenarios: np.ndarray  # their numbers
    losses: np.ndarray
    weights: np.ndarray
    searched: int  # they are all that qualify among this many first scenarios


@kernel
def _fill_cells(edges: np.ndarray, losses: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(losses)):
        edge = first_at_least(edges, 0, len(edges), losses[row])
        out[row] = 2 * edge + (losses[row] == edges[edge])


def cells_of(edges: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Return the cell of each loss. Cell 2j lies between edges j - 1 and j, and cell 2j + 1 is edge j itself."""
    cells = np.empty(len(losses), np.int64)
    _fill_cells(np.append(edges, np.inf), plain(losses), cells)
    return cells


def sums_after(values: np.ndarray) -> np.ndarray:
    """Return for each row the sum of the rows after it. Adding from the end keeps small tail probabilities exact."""
    sums = np.zeros(values.shape)
    sums[:-1] = np.cumsum(values[:0:-1], axis=0)[::-1]
    return sums


class Sample:
    """Losses and weights, read a block at a time. The blocks are fixed, so no sum depends on how a run was split."""

    def __init__(self, read: Reader, size: int, replicates: Replicates) -> None:
        self._read = read
        self.size = size  # scenarios
        self.replicates = replicates
        self.count = min(replicates.number, -(-size // replicates.run))  # R: the replicates that hold a scenario
        self.t = float(stdtrit(max(self.count - 1, 1), 0.975))  # Student's quantile for a 95% interval

    @classmethod
    def from_store(
        cls, store: ScenarioStore, size: int, replicates: Replicates, horizon: int, column: int = 0
    ) -> "Sample":
        def read(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
            return store.losses(horizon, column, start, stop), store.weights(start, stop)

        return cls(read, size, replicates)

    @classmethod
    def from_arrays(cls, losses: np.ndarray, weights: np.ndarray, replicates: Replicates) -> "Sample":
        def read(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
            return losses[start:stop], weights[start:stop]

        return cls(read, len(losses), replicates)

    # Reading

    @cached_property
    def first_block(self) -> tuple[np.ndarray, np.ndarray]:
        """Its losses and weights. It is kept, since most runs have no other."""
        return self._read(0, min(self.size, BLOCK))

    def blocks(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield the number of each block's first scenario, its losses and its weights."""
        yield 0, *self.first_block
        for start in range(BLOCK, self.size, BLOCK):
            yield start, *self._read(start, min(start + BLOCK, self.size))

    @cached_property
    def block_replicates(self) -> np.ndarray:
        """[row of a block]: its replicate, which is the same in every block."""
        return self.replicates.of(np.arange(min(self.size, BLOCK)))

    def head(self, size: int) -> "Sample":
        """Return the sample of the first scenarios."""
        if size >= self.size:
            return self
        losses, weights = self.first_block
        if size <= len(losses):
            return Sample.from_arrays(losses[:size], weights[:size], self.replicates)
        return Sample(self._read, size, self.replicates)

    def at(self, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the losses and the weights of these scenarios."""
        losses = np.empty(len(scenarios))
        weights = np.empty(len(scenarios))
        needed = self.head(int(scenarios.max(initial=0)) + 1)
        for start, block_losses, block_weights in needed.blocks():
            in_block = np.flatnonzero((scenarios >= start) & (scenarios < start + BLOCK))
            rows = scenarios[in_block] - start
            losses[in_block] = block_losses[rows]
            weights[in_block] = block_weights[rows]
        return losses, weights

    def first_between(self, low: float, high: float, most: int) -> Selection:
        """Return the first scenarios with low <= L <= high, and no more than ``most``."""
        found = []
        searched = self.size
        room = most
        for start, losses, weights in self.blocks():
            rows = np.flatnonzero((losses >= low) & (losses <= high))
            if len(rows) > room:
                searched = start + int(rows[room])
                rows = rows[:room]
            found.append((start + rows, losses[rows], weights[rows]))
            room -= len(rows)
            if searched < self.size:
                break
        scenarios, losses, weights = (np.concatenate(column) for column in zip(*found, strict=True))
        return Selection(scenarios, losses, weights, searched)

    # Means

    def blocks_from(self, least: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield for each block the replicates, losses and weights of the scenarios with L >= least."""
        for _, losses, weights in self.blocks():
            rows = np.flatnonzero(losses >= least) if least > -np.inf else slice(len(losses))
            yield self.block_replicates[rows], losses[rows], weights[rows]

    def sums(self, terms: Terms, least: float = -np.inf) -> np.ndarray:
        """Return [term, replicate]: the sums of ``terms(losses, weights)`` over the scenarios with L >= least."""
        total = np.zeros((1, self.count))
        for replicates, losses, weights in self.blocks_from(least):
            total = total + [np.bincount(replicates, term, self.count) for term in terms(losses, weights)]
        return total

    @cached_property
    def weight_by_replicate(self) -> np.ndarray:
        return np.asarray(self.sums(lambda _, weights: [weights])[0])

    @cached_property
    def total_weight(self) -> float:
        return float(self.weight_by_replicate.sum())

    def mean(self, weighted_sums: np.ndarray, unseen: float = 0.0) -> Estimate:
        """Estimate E[f(L)] from the sums of w f(L) by replicate. The deviations are those of the delta method:

        m = Σ w f(L) / Σ w,    d_r = Σ_(in r) w (f(L) - m) / Σ w.
        """
        value = float(weighted_sums.sum()) / self.total_weight
        deviations = (weighted_sums - value * self.weight_by_replicate) / self.total_weight
        return Estimate(value, deviations, unseen)

    # Quantiles

    def cell_weights(self, edges: np.ndarray) -> np.ndarray:
        """Return the weight in each of the cells that `cells_of` makes from these rising edges."""
        total = np.zeros(2 * len(edges) + 1)
        for _, losses, weights in self.blocks():
            total += np.bincount(cells_of(edges, losses), weights, len(total))
        return total

    @cached_property
    def _histogram(self) -> tuple[np.ndarray, np.ndarray]:
        """Edges that split the scenarios about evenly, so that a large atom is an edge, and each cell's weight."""
        some_losses = np.sort(self.first_block[0][:_SCENARIOS_FOR_EDGES])
        stride = len(some_losses) // _HISTOGRAM_CELLS + 1
        edges = np.unique(some_losses[::stride])
        return edges, self.cell_weights(edges)

    def quantiles(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return for each level the smallest loss x in the sample with P(L > x) <= 1 - level."""
        edges, cell_weight = self._histogram
        weight_above = sums_after(cell_weight)  # [cell]
        tail_probability = (1 - np.asarray(levels, float)) * (1 + _ROUNDING_OF_SUMS) + _ROUNDING_OF_LEVEL
        allowed = np.maximum(tail_probability, 0) * self.total_weight  # [level]: the weight that may lie above x

        # The weight above falls as the loss rises, so both searches are on its negative.
        occupied = np.flatnonzero(cell_weight > 0)
        cell = occupied[np.searchsorted(-weight_above[occupied], -allowed)]  # [level]: where x lies
        on_edge = cell % 2 == 1
        quantiles = np.empty(len(cell))
        quantiles[on_edge] = edges[cell[on_edge] // 2]
        for wanted, losses, weights in self._sorted_cells(np.unique(cell[~on_edge])):
            above_each_loss = weight_above[wanted] + sums_after(weights)
            here = cell == wanted
            quantiles[here] = losses[np.searchsorted(-above_each_loss, -allowed[here])]
        return quantiles

    def _sorted_cells(self, wanted: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each of these rising cells of the histogram, with the losses in it, sorted, and their weights."""
        if not wanted.size:
            return
        edges, cell_weight = self._histogram
        is_wanted = np.zeros(len(cell_weight), bool)
        is_wanted[wanted] = True
        least = edges[wanted[0] // 2 - 1] if wanted[0] else -np.inf
        found = []
        for _, losses, weights in self.blocks():
            rows = np.flatnonzero(losses > least)
            rows = rows[is_wanted[cells_of(edges, losses[rows])]]
            found.append((losses[rows], weights[rows]))
        losses, weights = (np.concatenate(column) for column in zip(*found, strict=True))
        order = np.argsort(losses, kind="stable")
        losses = losses[order]
        weights = weights[order]
        cells = cells_of(edges, losses)
        starts = np.searchsorted(cells, wanted)
        stops = np.searchsorted(cells, wanted, side="right")
        for cell, start, stop in zip(wanted, starts, stops, strict=True):
            yield int(cell), losses[start:stop], weights[start:stop]
