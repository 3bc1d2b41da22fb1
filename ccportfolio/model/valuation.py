"""What each exposure owes, and what it is worth in each rating (Gupton, Finger and Bhatia, CreditMetrics, 1997).

Amounts are for one holder, at the mean EAD. docs/user/migration.md gives the formulas.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.model.curves import Discount
from ccportfolio.model.portfolio import Amortisation, Migration, Portfolio

_SAME_DAY = 1e-9
_FLOWS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Revaluation:
    """For S ratings other than default. Amounts include ``ead_multiplier``, and are 0 where not live."""

    states: tuple[str, ...]  # best first
    state: np.ndarray  # int32 by obligor, into `states`; -1 for one that only defaults
    probabilities: np.ndarray  # [horizon, from, S + 1], with default last
    live: np.ndarray  # [horizon, exposure]: its obligor migrates, and it has started and not matured before then
    values: np.ndarray  # [horizon, exposure, S], at the horizon, with the flow due that day
    owed: np.ndarray  # [horizon, exposure]: the balance just before that day's payment
    discount: np.ndarray  # [horizon]: the factor to today


class _Flows(NamedTuple):
    exposure: np.ndarray
    time: np.ndarray
    amount: np.ndarray


def revalue(portfolio: Portfolio) -> Revaluation:
    migration, horizons = portfolio.migration, portfolio.horizons
    assert migration
    live = np.array([live_at(portfolio, horizon) for horizon in horizons])
    scale, loans = live * portfolio.exposures.ead_multiplier, _Loans(portfolio)
    values = migration.values
    if values is None:
        values = np.array([loans.values(migration, *each) for each in zip(horizons, live, strict=True)])
    powers = [np.linalg.matrix_power(migration.matrix, round(horizon / migration.period)) for horizon in horizons]
    return Revaluation(
        states=migration.states,
        state=current_states(portfolio),
        probabilities=np.array(powers)[:, :-1],
        live=live,
        values=values * scale[..., None],
        owed=np.array([loans.owed(*each) for each in zip(horizons, live, strict=True)]) * scale,
        discount=portfolio.discount.factors(np.array(horizons)),
    )


def immediate_loss(base: Portfolio, stressed: Portfolio) -> float:
    """Return the fall in today's value of the base book when it takes the stress's ratings and spreads.

    Curves and tables give values only at a horizon: then it is the discounted fall at the first. An obligor that the
    stress puts in default is left out, since the simulation counts that loss.
    """
    before, after = base.migration, stressed.migration
    if before is None or after is None:
        return 0.0
    owner = base.exposures.obligor
    old = current_states(base)[owner]
    new = np.append(current_states(stressed), -1)[_positions(base.obligors.id, stressed.obligors.id)][owner]
    time = 0.0 if before.over_discount and after.over_discount else base.horizons[0]
    held, loans = live_at(base, time) & (new >= 0), _Loans(base)
    if after.values is None:
        held &= np.isfinite(loans.end)
        then = loans.values(after, time, held)
    else:
        same = _positions(base.exposure_ids, stressed.exposure_ids)
        held &= (same >= 0) & live_at(stressed, time)[same]
        then = after.values[0, same]
    now = loans.values(before, time, held) if before.values is None else before.values[0]
    rows = np.flatnonzero(held)
    fall = (now[rows, old[rows]] - then[rows, new[rows]]) * base.obligors.count[owner[rows]]
    return float(fall.sum() * base.discount.factors(time))


def _positions(ids: pa.Array, among: pa.Array) -> np.ndarray:
    return np.arange(len(ids)) if ids is among else np.asarray(pc.fill_null(pc.index_in(ids, among), -1))


def current_states(portfolio: Portfolio) -> np.ndarray:
    """Return each obligor's state in the transition matrix, or -1 if it has its own PD or is in default."""
    assert portfolio.migration
    states, obligors = portfolio.migration.states, portfolio.obligors
    by_rating = np.array(
        [states.index(name) if name in states else -1 for name in (*portfolio.ratings, None)], np.int32
    )
    return np.where(np.isnan(obligors.pd), by_rating[obligors.rating], np.int32(-1))


def final_dates(portfolio: Portfolio) -> np.ndarray:
    """Return each exposure's maturity, or the end of its schedule if that is sooner. Infinite for neither."""
    steps = portfolio.steps
    return np.asarray(np.minimum(portfolio.exposures.maturity, steps.until[np.diff(steps.exposure, append=-1) != 0]))


def live_at(portfolio: Portfolio, time: float) -> np.ndarray:
    """Mark the exposures whose value at that time depends on a rating."""
    exposures = portfolio.exposures
    migrates = current_states(portfolio)[exposures.obligor] >= 0
    return np.asarray(migrates & (exposures.start <= time) & (final_dates(portfolio) >= time))


def ead_today(portfolio: Portfolio) -> np.ndarray:
    """Return each exposure's mean EAD today, before any multiplier."""
    return _step_ead(portfolio, 0.0) * ((portfolio.exposures.start <= 0) & (portfolio.exposures.maturity >= 0))


def _step_ead(portfolio: Portfolio, time: float) -> np.ndarray:
    """Return the mean EAD of each exposure's step that covers that time."""
    steps = portfolio.steps
    current = steps.until >= time
    current[1:] &= (steps.exposure[1:] != steps.exposure[:-1]) | (steps.until[:-1] < time)
    return np.bincount(steps.exposure, steps.ead.mean() * current, len(portfolio.exposures))


def forward_rates(discount: Discount, time: float, waits: np.ndarray) -> np.ndarray:
    """Return the zero rates from ``time`` for each wait, compounded yearly."""
    waits = np.maximum(waits, 1e-6)
    return np.asarray((discount.factors(time) / discount.factors(time + waits)) ** (1 / waits) - 1)


class _Loans:
    """The exposures' payments. Interest falls due at end - k / frequency, for k = 0, 1, ..."""

    def __init__(self, portfolio: Portfolio) -> None:
        assert portfolio.migration
        self.portfolio, self.frequency = portfolio, portfolio.migration.frequency
        self.exposures, self.steps = portfolio.exposures, portfolio.steps
        self.end = final_dates(portfolio)
        self.scheduled = np.bincount(self.steps.exposure, np.isfinite(self.steps.until), len(self.end)) > 0

    def values(self, prices: Migration, time: float, live: np.ndarray) -> np.ndarray:
        """Return [exposure, state]: each flow due from that day on, over (1 + the state's zero rate) ** its wait."""
        values = np.zeros((len(live), len(prices.states)))
        for flows in self._flows(time, live):
            waits, first = np.maximum(flows.time - time, 0), flows.exposure[0]
            riskless = forward_rates(self.portfolio.discount, time, waits) if prices.over_discount else 0.0
            for state, curve in enumerate(prices.rates):
                worth = flows.amount * np.exp(-waits * np.log1p(riskless + curve.zero_rates(waits)))
                values[first : flows.exposure[-1] + 1, state] += np.bincount(flows.exposure - first, worth)
        return values

    def owed(self, time: float, live: np.ndarray) -> np.ndarray:
        owed = _step_ead(self.portfolio, time)
        rows = np.flatnonzero(live & (self.exposures.amortisation != Amortisation.BULLET))
        owed[rows] *= self._share_owed(rows, self._date(rows, self._payments_left(rows, time)))
        return owed

    def _payments_left(self, rows: np.ndarray, time: float) -> np.ndarray:
        return np.asarray((self.end[rows] - time + _SAME_DAY) * self.frequency[rows], np.int64) + 1

    def _date(self, rows: np.ndarray, before_end: np.ndarray) -> np.ndarray:
        """Return a payment date, or the start of an exposure that is yet to be drawn then."""
        start = self.exposures.start[rows]
        return np.maximum(self.end[rows] - before_end / self.frequency[rows], np.where(start > 0, start, -np.inf))

    def _share_owed(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the share of today's EAD that is owed once the payment at that time is made."""
        kind, end = self.exposures.amortisation[rows], self.end[rows]
        left = end - np.maximum(time, 0)
        growth = np.log1p(np.where(kind == Amortisation.ANNUITY, self.exposures.rate[rows], 0))
        with np.errstate(all="ignore"):
            share = np.where(growth == 0, left / end, np.expm1(-growth * left) / np.expm1(-growth * end))
        return np.where(kind == Amortisation.BULLET, time < end, share)

    def _flows(self, time: float, live: np.ndarray) -> Iterator[_Flows]:
        """Yield the flows due at that time or later, in batches sorted by exposure."""
        ead, rate = _step_ead(self.portfolio, time), self.exposures.rate
        for rows, before_end in self._payments(np.flatnonzero(live & ~self.scheduled), time):
            due, opened = self._date(rows, before_end), self._date(rows, before_end + 1)
            before, after = self._share_owed(rows, opened), self._share_owed(rows, due)
            yield _Flows(rows, due, ead[rows] * (before * (1 + rate[rows] * (due - opened)) - after))
        if (live & self.scheduled).any():
            yield from self._scheduled_flows(time, live & self.scheduled)

    def _payments(self, rows: np.ndarray, time: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each payment's exposure, and how many payments follow it."""
        counts = self._payments_left(rows, time)
        cuts = np.flatnonzero(np.diff(counts.cumsum() // _FLOWS_AT_ONCE)) + 1
        for batch, count in zip(np.split(rows, cuts), np.split(counts, cuts), strict=True):
            if len(batch):
                yield np.repeat(batch, count), np.arange(count.sum()) - np.repeat(count.cumsum() - count, count)

    def _scheduled_flows(self, time: float, live: np.ndarray) -> Iterator[_Flows]:
        """Each fall of the EAD is repaid on its row's date, and interest accrues on the EAD of each day."""
        used = np.flatnonzero(live[self.steps.exposure])
        exposure, ead = self.steps.exposure[used], self.steps.ead[used].mean()
        until = np.minimum(self.steps.until[used], self.end[exposure])
        first, last = np.diff(exposure, prepend=-1) != 0, np.diff(exposure, append=-1) != 0
        due = until >= time
        yield _Flows(exposure[due], until[due], (ead - np.where(last, 0, np.roll(ead, -1)))[due])

        area = np.cumsum(np.where(first, 0, ead * np.diff(until, prepend=0)))  # under the EAD, up to each `until`
        keys = exposure + 1j * until  # complex numbers sort by their real part first

        def area_until(rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
            step = np.searchsorted(keys, rows + 1j * dates)
            return np.asarray(area[step] - ead[step] * (until[step] - dates))

        for rows, before_end in self._payments(np.flatnonzero(live & (self.exposures.rate != 0)), time):
            paid, opened = self._date(rows, before_end), self._date(rows, before_end + 1)
            yield _Flows(rows, paid, self.exposures.rate[rows] * (area_until(rows, paid) - area_until(rows, opened)))
