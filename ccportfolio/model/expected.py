"""Exact expectations: the loss on default, integrated over the default time.

    EL(h) = Σ over an exposure's spans of E[EAD] E[LGD] ∫ owed(t) D(t) dF(t),  for t up to h

Here owed(t) is the share of the EAD that is still owed, D the discount factor and F the distribution of the default
time. The spans are cut into cells at the times of a grid. Where owed × D is 1, a cell's integral is the rise of F.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccportfolio.jit import kernel
from ccportfolio.model.columns import plain, run_starts, take
from ccportfolio.model.floors import TINY
from ccportfolio.model.marginals import DefaultCurves, Marginals, to_default_times
from ccportfolio.model.profiles import LossSpans, Profiles
from ccportfolio.parallel import ordered_map

TIME_STEPS = 12
_CELLS_AT_ONCE = 2**15  # few enough for their arrays to stay in the cache
_FEW_BATCHES = 16
_NODES, _WEIGHTS = (half / 2 for half in np.polynomial.legendre.leggauss(3))  # on (-1/2, 1/2)
_MOST_OF_THE_SURVIVORS = 1 / 8  # that one step of quadrature may take: t(F) grows steep as they run out
_NO_SURVIVORS = 1e-9
_NEVER = 1e6  # years


class DefaultIntervals(NamedTuple):
    """Intervals of default time in which a span's mean loss is nearly constant, in order of span and time."""

    span: np.ndarray  # int32, into LossSpans
    period: np.ndarray  # int8: the first horizon that includes it
    cut: np.ndarray  # int8: the first of the cuts that includes it, if its exposure is cut; else 0
    pd_since: np.ndarray  # F at its start
    pd_until: np.ndarray  # F at its end
    share: np.ndarray  # the mean of owed(t) D(t), given a default in it
    until: np.ndarray  # its end, in years; empty unless that was asked for


class Integrals(NamedTuple):
    """Of one holder's loss on default."""

    losses: np.ndarray  # [horizon, exposure]: E[loss]
    early: np.ndarray  # [horizon, exposure]: E[loss × F(default time)], which tells how early the loss comes
    timing: np.ndarray  # [time step]: the mean loss of all holders of all exposures by then


class _Cells(NamedTuple):
    """The spans, cut at the times of the grid, in order of span and time."""

    span: np.ndarray  # int32, into the batch's spans
    point: np.ndarray  # int32: the first of the grid that includes it
    until: np.ndarray
    pd_since: np.ndarray
    pd_until: np.ndarray
    integral: np.ndarray  # of owed(t) D(t) dF(t)


def time_steps(horizons: tuple[float, ...]) -> np.ndarray:
    return np.linspace(0, horizons[-1], TIME_STEPS + 1)


class Integrator(NamedTuple):
    """What the integrals read, apart from the spans."""

    curves: DefaultCurves
    profiles: Profiles
    horizons: tuple[float, ...]
    owner: np.ndarray  # int32 [exposure]: its obligor
    smooth: np.ndarray  # bool [exposure]: owed(t) D(t) is not 1 throughout

    def integrals(self, spans: LossSpans, holders: np.ndarray, threads: int) -> Integrals:
        """``holders`` is by exposure: how many obligors hold it."""
        steps = time_steps(self.horizons)
        grid = self._grid(steps)
        period = np.searchsorted(self.horizons, grid)
        step = np.searchsorted(steps, grid)
        losses = np.zeros((len(self.horizons), len(self.owner)))
        early = np.zeros_like(losses)

        def add(batch: slice) -> np.ndarray:
            some = spans.of_rows(batch)
            timing = np.zeros(len(steps))
            counts = plain(holders[some.exposure])
            _add_cells(self._cells(some, grid), some.exposure, some.mean, counts, period, step, losses, early, timing)
            return timing

        timing = sum(ordered_map(add, _batches(spans, len(grid)), threads, ahead=4), np.zeros(len(steps)))
        for index in range(1, len(self.horizons)):
            losses[index] += losses[index - 1]
            early[index] += early[index - 1]
        return Integrals(losses, early, timing.cumsum())

    def intervals(
        self, spans: LossSpans, cuts: np.ndarray, is_cut: np.ndarray, with_times: bool, threads: int
    ) -> DefaultIntervals:
        """Cut every span at the horizons, and those of the exposures marked ``is_cut`` at the ``cuts`` too."""
        any_cut = is_cut[spans.exposure].any()
        grid = self._grid(cuts if any_cut else cuts[:1])
        of_batch = partial(self._intervals, spans, grid, np.searchsorted(cuts, grid), is_cut, with_times)
        nothing = [np.zeros(0, dtype) for dtype in (np.int32, np.int8, np.int8, float, float, float, float)]
        batches = _batches(spans, len(grid))
        # A caller that goes through the book in blocks has threads of its own.
        found = ordered_map(of_batch, batches, threads) if len(batches) > _FEW_BATCHES else map(of_batch, batches)
        columns = list(zip(nothing, *found, strict=True))
        return DefaultIntervals(*(np.concatenate(columns.pop(0)) for _ in nothing))  # each frees its parts

    def _grid(self, cuts: np.ndarray) -> np.ndarray:
        grid = np.union1d(cuts, self.horizons)
        if self.smooth.any():  # quadrature must not cross a kink
            kinks = np.r_[self.curves.kinks, self.profiles.rate_time]
            grid = np.union1d(grid, kinks[(kinks > 0) & (kinks < grid[-1])])
        # Defaults that have already happened get a cell of their own, which ends at 0.
        return grid if self.curves.in_default.any() else grid[grid > 0]

    def _cells(self, spans: LossSpans, grid: np.ndarray) -> _Cells:
        marginals = self.curves.marginals
        first_point = np.searchsorted(grid, spans.since, side="right")
        cells_each = np.searchsorted(grid, spans.until) - first_point + 1
        opening = np.cumsum(cells_each) - cells_each
        span = np.repeat(np.arange(len(cells_each), dtype=np.int32), cells_each)
        point = np.arange(len(span), dtype=np.int32) + np.repeat((first_point - opening).astype(np.int32), cells_each)
        until = grid.take(point)
        until[opening + cells_each - 1] = spans.until

        obligor = np.repeat(self.owner[spans.exposure], cells_each)
        pd_until = marginals.pds(obligor, until)
        pd_since = np.roll(pd_until, 1)
        pd_since[opening] = marginals.pds(obligor[opening], spans.since)

        integral = pd_until - pd_since
        smooth = self.smooth[spans.exposure]
        if smooth.any():
            needed = np.repeat(smooth, cells_each) & (integral > 0)
            rows = slice(None) if needed.all() else np.flatnonzero(needed)
            integral[rows] = _quadrature(
                marginals,
                self.profiles,
                obligor=obligor[rows],
                exposure=np.repeat(spans.exposure, cells_each)[rows],
                low=pd_since[rows],
                high=pd_until[rows],
            )
        return _Cells(span, point, until, pd_since, pd_until, integral)

    def _intervals(
        self,
        spans: LossSpans,
        grid: np.ndarray,
        cut_of_point: np.ndarray,
        is_cut: np.ndarray,
        with_times: bool,
        batch: slice,
    ) -> DefaultIntervals:
        """Join a span's cells up to the next horizon, or up to the next cut if its exposure is cut."""
        spans = spans.of_rows(batch)
        cells = self._cells(spans, grid)
        period = np.searchsorted(self.horizons, grid).astype(np.int8).take(cells.point)
        cut = cut_of_point.astype(np.int8).take(cells.point) * is_cut[spans.exposure].take(cells.span)
        first: np.ndarray | slice = slice(None)
        last: np.ndarray | slice = slice(None)
        integral = cells.integral
        if len(starts := run_starts(cells.span, period, cut)) < len(integral):
            first = starts
            last = np.r_[starts[1:], len(integral)] - 1
            integral = np.add.reduceat(integral, starts)

        span = cells.span[first]
        chance = cells.pd_until[last] - cells.pd_since[first]
        possible = slice(None) if (chance > 0).all() else chance > 0
        share = np.where(self.smooth[spans.exposure].take(span), integral / np.maximum(chance, TINY), 1)
        return DefaultIntervals(
            span=span[possible] + np.int32(batch.start),
            period=period[first][possible],
            cut=cut[first][possible],
            pd_since=cells.pd_since[first][possible],
            pd_until=cells.pd_until[last][possible],
            share=share[possible],
            until=cells.until[last][possible] if with_times else np.zeros(0),
        )


def _batches(spans: LossSpans, points: int) -> list[slice]:
    """Split the spans between exposures, so that no two threads add to the same one."""
    starts = np.searchsorted(spans.exposure, spans.exposure[:: max(1, _CELLS_AT_ONCE // points)])
    return [slice(*ends) for ends in pairwise([*np.unique(starts).tolist(), len(spans.exposure)])]


@kernel
def _add_cells(
    cells: _Cells,
    exposure: np.ndarray,
    mean: np.ndarray,
    holders: np.ndarray,
    period: np.ndarray,
    step: np.ndarray,
    losses: np.ndarray,
    early: np.ndarray,
    timing: np.ndarray,
) -> None:
    """Add to the fields of Integrals, each period's alone. Three arguments are by span, and then two by point."""
    for cell in range(len(cells.span)):
        span = np.uint64(cells.span[cell])
        point = np.uint64(cells.point[cell])
        loss = mean[span] * cells.integral[cell]
        place = (np.uint64(period[point]), np.uint64(exposure[span]))
        losses[place] += loss
        early[place] += loss * (cells.pd_since[cell] + cells.pd_until[cell]) / 2
        timing[np.uint64(step[point])] += loss * holders[span]


def _quadrature(
    marginals: Marginals,
    profiles: Profiles,
    obligor: np.ndarray,
    exposure: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """Integrate owed(t) D(t) over F(t) from low to high, by the Gauss-Legendre rule."""
    survivors = take(marginals.multiplier, obligor) - low
    longest = survivors * _MOST_OF_THE_SURVIVORS
    too_long = (high - low > longest) & (survivors > _NO_SURVIVORS)
    end = np.where(too_long, low + longest, high)
    total = np.zeros(len(low))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        times = low + (end - low) * (0.5 + node)
        to_default_times(marginals, obligor, times, _NEVER)
        amounts = weight * (end - low)
        profiles.apply(exposure, times, amounts)
        total += amounts
    if too_long.any():
        rest = np.flatnonzero(too_long)
        total[rest] += _quadrature(marginals, profiles, obligor[rest], exposure[rest], end[rest], high[rest])
    return total
