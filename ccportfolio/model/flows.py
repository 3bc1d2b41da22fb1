"""Each exposure's payments of principal and interest, from its balances and payment dates.

Amounts are for one obligor of the row, at the mean EAD. A period's interest is rate / frequency on its mean balance.
Nothing is owed before a start that is still to come; an exposure that runs today pays its next coupon in full.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.model.balances import PaymentDates, has_schedule, scheduled_repayments
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.runs import offsets


class Flows(NamedTuple):
    """Payments to the lender, sorted by exposure."""

    exposure: np.ndarray
    time: np.ndarray
    amount: np.ndarray


class Coupons(NamedTuple):
    """The interest for each period opened < t <= due, sorted by exposure and time."""

    exposure: np.ndarray
    opened: np.ndarray
    due: np.ndarray
    amount: np.ndarray


class CashFlows:
    """The methods take a mask of exposures, each of which has a frequency and an end."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self.dates = PaymentDates(portfolio)
        self._scheduled = has_schedule(portfolio)
        steps = portfolio.steps
        self._first_step = offsets(steps.exposure, len(portfolio.exposures))
        self._ead = steps.ead.mean()
        if self._scheduled.any():
            until = np.where(np.isfinite(steps.until), steps.until, 0)
            is_first = np.diff(steps.exposure, prepend=-1) != 0
            # By step: the integral of the EAD up to its `until`, plus a constant for each exposure.
            self._area = np.cumsum(np.where(is_first, 0, self._ead * np.diff(until, prepend=0)))
            self._keys = steps.exposure + 1j * np.where(np.isfinite(steps.until), steps.until, np.finfo(float).max)

    def flows(self, chosen: np.ndarray, time: float) -> Iterator[Flows]:
        """Yield in batches the payments that are due at that time or later."""
        for rows, k in self.dates.payments(np.flatnonzero(chosen & ~self._scheduled), time):
            coupons = self._coupons(rows, k)
            repaid = self.dates.share_owed(rows, k + 1) - self.dates.share_owed(rows, k)
            yield Flows(rows, coupons.due, coupons.amount + repaid * self._ead[self._first_step[rows]])
        if (scheduled := chosen & self._scheduled).any():
            falls = Flows(*scheduled_repayments(self._portfolio, scheduled))
            yield Flows(*(column[falls.time >= time] for column in falls))
            for coupons in self.coupons(scheduled, time):
                yield Flows(coupons.exposure, coupons.due, coupons.amount)

    def coupons(self, chosen: np.ndarray, since: float, until: float = np.inf) -> Iterator[Coupons]:
        """Yield in batches the interest of the periods that cover the times from ``since`` to ``until``."""
        paying = np.flatnonzero(chosen & (self._portfolio.exposures.rate != 0))
        for rows, k in self.dates.payments(paying, since, until):
            yield self._coupons(rows, k)

    def accrued(self, chosen: np.ndarray, time: float) -> np.ndarray:
        """Return by exposure the interest that is earned by then and not yet paid: all of a coupon due that day."""
        accrued = np.zeros(len(chosen))
        rows = np.flatnonzero(chosen)
        accrued[rows] = self._coupons(rows, self.dates.next_payment(rows, time), time).amount
        return accrued

    def owed(self, chosen: np.ndarray, time: float) -> np.ndarray:
        """Return by exposure the balance just before any payment that is due then. A bullet needs no end."""
        owed = np.zeros(len(chosen))
        rows = np.flatnonzero(chosen & self._scheduled)
        if rows.size:
            owed[rows] = self._ead[self._step_at(rows, time)]
        rows = np.flatnonzero(chosen & ~self._scheduled)
        owed[rows] = self._ead[self._first_step[rows]]
        rows = rows[self._portfolio.exposures.amortisation[rows] != 0]
        owed[rows] *= self.dates.share_owed(rows, self.dates.next_payment(rows, time) + 1)
        return owed

    def _coupons(self, rows: np.ndarray, k: np.ndarray, earned_by: float = np.inf) -> Coupons:
        exposures = self._portfolio.exposures
        due = self.dates.date(rows, k)
        previous = self.dates.date(rows, k + 1)
        start = exposures.start[rows]
        opened = np.where(start > 0, np.maximum(previous, start), previous)
        closed = np.minimum(due, earned_by)
        area = self._ead[self._first_step[rows]] * self.dates.share_owed(rows, k + 1) * (closed - opened)
        if (stepped := self._scheduled[rows]).any():
            area[stepped] = self._area_until(rows[stepped], closed[stepped])
            area[stepped] -= self._area_until(rows[stepped], opened[stepped])
        amount = exposures.rate[rows] / exposures.frequency[rows] * area / (due - previous)
        return Coupons(rows, opened, due, amount)

    def _step_at(self, rows: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        step = np.searchsorted(self._keys, rows + 1j * times)  # complex numbers sort by their real part first
        return np.asarray(np.minimum(step, self._first_step[rows + 1] - 1))

    def _area_until(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        step = self._step_at(rows, times)
        return np.asarray(self._area[step] - self._ead[step] * (self._portfolio.steps.until[step] - times))
