"""Exact expectations: the loss on default, integrated over the default time.

    EL(h) = Σ over an exposure's spans of E[EAD] E[LGD] ∫ owed(t) D(t) dF(t),  for t up to h

Here owed(t) is the share of the EAD that is still owed, D the discount factor and F the distribution of the default
time. The spans are cut into cells at the times of a grid. Where owed × D is 1, a cell's integral is the rise of F.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import plain, run_starts, sums, take
from ccportfolio.model.columns import spans as joined_ranges
from ccportfolio.model.floors import TINY
from ccportfolio.model.marginals import DefaultCurves, Marginals, to_default_times
from ccportfolio.model.profiles import LossSpans, Profiles

TIME_STEPS = 12
_CELLS_AT_ONCE = 2**15  # few enough for their arrays to stay in the cache
_NODES, _WEIGHTS = (half / 2 for half in np.polynomial.legendre.leggauss(3))  # on (-1/2, 1/2)
_MOST_OF_THE_SURVIVORS = 1 / 8  # that one step of quadrature may take: t(F) grows steep as they run out
_NO_SURVIVORS = 1e-9
_NEVER = 1e6  # years


class DefaultIntervals(NamedTuple):
    """Intervals of default time in which a span's mean loss is nearly constant, in order of span and time."""

    span: np.ndarray  # int32, into LossSpans
    period: np.ndarray  # int8: the first horizon that includes it
    pd_since: np.ndarray  # F at its start
    pd_until: np.ndarray  # F at its end
    share: np.ndarray  # the mean of owed(t) D(t), given a default in it
    until: np.ndarray  # its end, in years; empty unless that was asked for


class Integrals(NamedTuple):
    """Of one holder's loss on default."""

    losses: np.ndarray  # [horizon, exposure]: E[loss]
    early: np.ndarray  # [horizon, exposure]: E[loss × F(default time)], which tells how early the loss comes
    timing: np.ndarray  # [time step]: the mean loss of all holders of all exposures by then
    intervals: DefaultIntervals | None


class _Cells(NamedTuple):
    """The spans, cut at the times of the grid, in order of span and time."""

    span: np.ndarray
    exposure: np.ndarray
    until: np.ndarray
    pd_since: np.ndarray
    pd_until: np.ndarray
    integral: np.ndarray  # of owed(t) D(t) dF(t)


def time_steps(horizons: tuple[float, ...]) -> np.ndarray:
    return np.linspace(0, horizons[-1], TIME_STEPS + 1)


class Integrator(NamedTuple):
    """What the integrals read, apart from the spans and the profiles."""

    curves: DefaultCurves
    horizons: tuple[float, ...]
    owner: np.ndarray  # int32 [exposure]: its obligor
    holders: np.ndarray  # [exposure]: how many obligors hold it
    smooth: np.ndarray  # bool [exposure]: owed(t) D(t) is not 1 throughout
    cuts: np.ndarray  # the times at which a smooth exposure's intervals end; the time steps are among them
    keeps_intervals: bool
    keeps_times: bool  # of the intervals' ends

    def integrate(self, spans: LossSpans, profiles: Profiles) -> Integrals:
        horizons = np.array(self.horizons)
        steps = time_steps(self.horizons)
        losses = np.zeros((len(self.owner), len(horizons)))
        early = np.zeros_like(losses)
        timing = np.zeros(len(steps))
        intervals = []
        for cells in self._cells(spans, profiles):
            loss = spans.mean[cells.span] * cells.integral
            period = np.searchsorted(horizons, cells.until)
            _add_by_period(losses, cells.exposure, period, loss)
            _add_by_period(early, cells.exposure, period, loss * (cells.pd_since + cells.pd_until) / 2)
            timing += sums(np.searchsorted(steps, cells.until), loss * self.holders[cells.exposure], len(steps))
            if self.keeps_intervals:
                intervals.append(self._intervals(cells, period))
        return Integrals(
            losses=np.ascontiguousarray(losses.T).cumsum(axis=0),
            early=np.ascontiguousarray(early.T).cumsum(axis=0),
            timing=timing.cumsum(),
            intervals=_joined(intervals) if self.keeps_intervals else None,
        )

    def _grid(self, profiles: Profiles) -> np.ndarray:
        grid = np.union1d(self.cuts, self.horizons)
        if self.smooth.any():  # quadrature must not cross a kink
            kinks = np.r_[self.curves.kinks, profiles.rate_time]
            grid = np.union1d(grid, kinks[(kinks > 0) & (kinks < grid[-1])])
        # Defaults that have already happened get a cell of their own, which ends at 0.
        return grid if self.curves.in_default.any() else grid[grid > 0]

    def _cells(self, spans: LossSpans, profiles: Profiles) -> Iterator[_Cells]:
        """Yield the cells of a batch of spans at a time."""
        marginals = self.curves.marginals
        grid = self._grid(profiles)
        batch = max(1, _CELLS_AT_ONCE // len(grid))
        for first in range(0, len(spans.step), batch):
            span_since = spans.since[first : first + batch]
            span_until = spans.until[first : first + batch]
            first_point = np.searchsorted(grid, span_since, side="right")
            last_point = np.searchsorted(grid, span_until)
            span, point = joined_ranges(first_point, last_point - first_point + 1)
            exposure = spans.exposure[first + span]
            obligor = self.owner[exposure]
            until = np.minimum(grid[point], span_until[span])

            pd_until = marginals.pds(obligor, until)
            pd_since = np.r_[0.0, pd_until[:-1]]
            opening = run_starts(span)
            pd_since[opening] = marginals.pds(obligor[opening], span_since)

            integral = pd_until - pd_since
            rows = np.flatnonzero(self.smooth[exposure] & (integral > 0))
            if rows.size:
                integral[rows] = _quadrature(
                    marginals,
                    profiles,
                    obligor=plain(obligor[rows], np.int32),
                    exposure=plain(exposure[rows], np.int32),
                    low=pd_since[rows],
                    high=pd_until[rows],
                )
            yield _Cells(first + span, exposure, until, pd_since, pd_until, integral)

    def _intervals(self, cells: _Cells, period: np.ndarray) -> DefaultIntervals:
        """Join a span's cells up to the next horizon, or up to the next cut if its exposure is smooth."""
        smooth = self.smooth[cells.exposure]
        first = run_starts(cells.span, period, np.searchsorted(self.cuts, cells.until) * smooth)
        last = np.r_[first[1:], len(period)] - 1
        pd_since = cells.pd_since[first]
        pd_until = cells.pd_until[last]
        share = np.add.reduceat(cells.integral, first) / np.maximum(pd_until - pd_since, TINY)
        share[~smooth[first]] = 1
        possible = pd_until > pd_since
        return DefaultIntervals(
            span=cells.span[first[possible]].astype(np.int32),
            period=period[first[possible]].astype(np.int8),
            pd_since=pd_since[possible],
            pd_until=pd_until[possible],
            share=share[possible],
            until=cells.until[last[possible]] if self.keeps_times else np.zeros(0),
        )


def _add_by_period(totals: np.ndarray, exposure: np.ndarray, period: np.ndarray, amounts: np.ndarray) -> None:
    """Add each amount to totals[exposure, period]. The exposures are sorted."""
    reached = totals[exposure[0] : exposure[-1] + 1]
    place = (exposure - exposure[0]) * totals.shape[1] + period
    reached += sums(place, amounts, reached.size).reshape(reached.shape)


def _joined(batches: list[DefaultIntervals]) -> DefaultIntervals:
    nothing = [np.zeros(0, dtype) for dtype in (np.int32, np.int8, float, float, float, float)]
    return DefaultIntervals(*map(np.concatenate, zip(nothing, *batches, strict=True)))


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
