"""What each exposure owes over time. The loss on default, valuation, Basel's M and a deal's spread all read it here.

Amounts are for one obligor of the row, at the mean EAD, before a stress's multiplier. They follow the contract: nothing
here is discounted or weighted by survival.

An amortising exposure owes its EAD today, or at its start if that is later. With n of its N periods left it owes

    (1 - exp(-g n)) / (1 - exp(-g N))

of that, where g is the logarithm of one period's growth at the annuity's rate. A linear loan is the limit n / N. An
exposure with payment dates owes each instalment until it is due. One without repays continuously, and its period is a
year.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.model.calendar import DAYS_A_YEAR, SAME_TIME, is_whole, months_later
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.portfolio import Amortisation, Portfolio
from ccportfolio.model.runs import run_starts, shrunk, spans, sums

FROM_THE_START = -1.0  # a `since` that lets in a default at time 0
_PAYMENTS_AT_ONCE = 2**18  # bounds the memory of long monthly loans
_MEAN_CALENDAR_YEAR = 365.2425 / DAYS_A_YEAR
_NEARLY_LINEAR = 1e-6  # below this g N, an annuity's formulas lose more digits than the linear limit does


class StepSpans(NamedTuple):
    """By step: it holds for defaults at since < t <= until. One that never holds has until <= since."""

    since: np.ndarray
    until: np.ndarray


class Balances(NamedTuple):
    """Spans since < t <= until between one change of a balance and the next, sorted by exposure and time."""

    step: np.ndarray  # into Portfolio.steps
    since: np.ndarray
    until: np.ndarray
    share: np.ndarray  # of the step's EAD that instalments have yet to repay; 1 where there are none


def step_spans(portfolio: Portfolio) -> StepSpans:
    """Return when each step holds, within its exposure's start and maturity."""
    steps = portfolio.steps
    exposures = portfolio.exposures
    since = np.where(exposures.start > 0, exposures.start, FROM_THE_START)[steps.exposure]
    later = np.flatnonzero(steps.exposure[1:] == steps.exposure[:-1]) + 1
    since[later] = np.maximum(since[later], steps.until[later - 1])
    until = np.minimum(steps.until, exposures.maturity[steps.exposure])
    if (until < 0).any():
        # An obligor in default has not repaid what fell due: its last balance is still owed today.
        end = final_dates(portfolio)[steps.exposure]
        overdue = np.flatnonzero(portfolio.in_default[exposures.obligor[steps.exposure]] & (end < 0) & (until == end))
        overdue = overdue[run_starts(steps.exposure[overdue])]
        until[until < 0] = FROM_THE_START
        since[overdue] = FROM_THE_START
        until[overdue] = 0
    return StepSpans(shrunk(since), shrunk(until))


def final_dates(portfolio: Portfolio) -> np.ndarray:
    """Return each exposure's maturity, or the end of its schedule if that is sooner. Infinite for neither."""
    steps = portfolio.steps
    is_last = np.diff(steps.exposure, append=-1) != 0
    return np.asarray(np.minimum(portfolio.exposures.maturity, steps.until[is_last]))


def has_schedule(portfolio: Portfolio) -> np.ndarray:
    steps = portfolio.steps
    return np.bincount(steps.exposure, np.isfinite(steps.until), len(portfolio.exposures)) > 0


def amortises(portfolio: Portfolio) -> np.ndarray:
    """Mark the exposures whose balance falls. One that is due already has no time left for that."""
    exposures = portfolio.exposures
    return np.asarray((exposures.amortisation != Amortisation.BULLET) & (exposures.maturity > 0))


def pays_instalments(portfolio: Portfolio) -> np.ndarray:
    """Mark the exposures that amortise on payment dates."""
    return np.asarray(amortises(portfolio) & (portfolio.exposures.frequency > 0))


def amortises_continuously(portfolio: Portfolio) -> np.ndarray:
    return np.asarray(amortises(portfolio) & (portfolio.exposures.frequency == 0))


def step_means(portfolio: Portfolio, column: Distributions, time: float, held: StepSpans | None = None) -> np.ndarray:
    """Return by exposure the mean of the steps' EAD or LGD, in its first step that has not ended by then; else 0."""
    since, until = held or step_spans(portfolio)
    exposure = portfolio.steps.exposure
    left = np.flatnonzero((since < until) & (until >= time))
    first = left[run_starts(exposure[left])]
    return sums(exposure[first], column[first].mean(), len(portfolio.exposures))


def ead_today(portfolio: Portfolio, held: StepSpans | None = None) -> np.ndarray:
    """Return each exposure's EAD today, or at its start. One that starts at the last horizon or later has none."""
    starts_in_time = portfolio.exposures.start < portfolio.horizons[-1]
    return np.asarray(step_means(portfolio, portfolio.steps.ead, 0, held) * starts_in_time)


def mean_lgd(portfolio: Portfolio, time: float, held: StepSpans | None = None) -> np.ndarray:
    """Return each exposure's mean LGD at that time, after its collateral and any stress."""
    exposures = portfolio.exposures
    steps = portfolio.steps
    lgd = steps.lgd
    if (exposures.lgd_multiplier != 1).any() or exposures.lgd_add.any():
        means = lgd.clipped_mean(exposures.lgd_multiplier[steps.exposure], exposures.lgd_add[steps.exposure])
        lgd = Distributions.fixed(means)
    return step_means(portfolio, lgd, time, held)


def annuity_growth(portfolio: Portfolio, rows: np.ndarray | slice) -> np.ndarray:
    """Return g: log(1 + rate / frequency) for an annuity, and 0 for any other exposure."""
    exposures = portfolio.exposures
    rate = np.where(exposures.amortisation[rows] == Amortisation.ANNUITY, exposures.rate[rows], 0)
    return np.asarray(np.log1p(rate / np.maximum(exposures.frequency[rows], 1)))


class PaymentDates:
    """Dates are counted back from an exposure's end: payment k has k others after it.

    Where the end is a date and a period is a whole number of months, they follow the calendar. Otherwise they are
    1 / frequency years apart. The methods take ``rows`` of exposures that have a frequency and an end.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self.frequency = portfolio.exposures.frequency
        self.end = final_dates(portfolio)
        self._on_calendar = np.zeros(len(self.end), bool)
        if portfolio.as_of:
            end = np.where(np.isfinite(self.end), self.end, 0)
            is_date = is_whole(end * DAYS_A_YEAR) & ~is_whole(end * 12)  # 5y is a term, and not 1,825 days
            self._on_calendar = is_date & (12 % np.maximum(self.frequency, 1) == 0)

    def date(self, rows: np.ndarray, k: np.ndarray) -> np.ndarray:
        times = self.end[rows] - k / self.frequency[rows]
        dated = self._on_calendar[rows]
        if self._portfolio.as_of and dated.any():
            months = k[dated] * (12 // self.frequency[rows[dated]])
            times[dated] = months_later(self._portfolio.as_of, self.end[rows[dated]], -months)
        return np.asarray(times)

    def next_payment(self, rows: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        """Return the k of the first payment that is due at that time or later. It is negative after the end."""
        year = np.where(self._on_calendar[rows], _MEAN_CALENDAR_YEAR, 1)
        k = np.floor((self.end[rows] - time) / year * self.frequency[rows]).astype(np.int64)  # right to within one
        k += self.date(rows, k + 1) >= time - SAME_TIME
        k -= self.date(rows, k) < time - SAME_TIME
        return np.asarray(k)

    def periods_left(self, rows: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        """Return the periods from that time to the end, with the running one counted pro rata."""
        k = self.next_payment(rows, time)
        due = self.date(rows, k)
        return np.asarray(k + np.maximum(due - time, 0) / (due - self.date(rows, k + 1)))

    def payments(
        self, rows: np.ndarray, since: float, until: float = np.inf
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each payment's exposure and k in batches, from ``since`` to the payment that covers ``until``."""
        first = self.next_payment(rows, np.maximum(self._portfolio.exposures.start[rows], since))
        last = self.next_payment(rows, np.minimum(self.end[rows], until))
        counts = np.maximum(first - np.maximum(last, 0) + 1, 0)
        cuts = np.flatnonzero(np.diff(counts.cumsum() // _PAYMENTS_AT_ONCE)) + 1
        for batch in np.split(np.arange(len(rows)), cuts):
            if counts[batch].any():
                place, minus_k = spans(-first[batch], counts[batch])
                yield rows[batch][place], -minus_k

    def share_owed(self, rows: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return the share of the EAD that is owed once payment k is made. A short first period repays pro rata."""
        share = (k > 0).astype(float)
        amortising = np.flatnonzero(self._portfolio.exposures.amortisation[rows] != Amortisation.BULLET)
        if amortising.size:
            loans, loan = np.unique(rows[amortising], return_inverse=True)
            whole = self.periods_left(loans, np.maximum(self._portfolio.exposures.start[loans], 0))
            whole = np.maximum(whole, SAME_TIME)[loan]
            left = np.minimum(k[amortising], whole)
            growth = annuity_growth(self._portfolio, loans)[loan]
            with np.errstate(invalid="ignore"):
                annuity = np.expm1(-growth * left) / np.expm1(-growth * whole)
            share[amortising] = np.where(growth == 0, left / whole, annuity)
        return share


def balances(portfolio: Portfolio, horizon: float, held: StepSpans | None = None) -> Balances:
    """Return the steps that hold at some time up to the horizon, each cut at its exposure's instalments."""
    since, until = held or step_spans(portfolio)
    until = np.minimum(until, horizon)
    step = np.flatnonzero(since < until)
    exposure = portfolio.steps.exposure[step]
    is_cut = pays_instalments(portfolio)[exposure]
    if not is_cut.any():
        return Balances(step, since[step], until[step], np.broadcast_to(1.0, len(step)))
    whole = step[~is_cut]
    parts = [Balances(whole, since[whole], until[whole], np.ones(len(whole)))]
    dates = PaymentDates(portfolio)
    for rows, k in dates.payments(exposure[is_cut], 0, horizon):
        own = step[np.searchsorted(exposure, rows)]  # an exposure that amortises has one step
        opened = dates.date(rows, k + 1)
        opened = np.where(opened < -SAME_TIME, since[own], np.maximum(opened, since[own]))
        due = np.minimum(dates.date(rows, k), until[own])
        parts.append(Balances(own, opened, due, dates.share_owed(rows, k + 1)))
    joined = Balances(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(joined.step, kind="stable")
    order = order[(joined.since < joined.until)[order]]
    return Balances(*(column[order] for column in joined))


def _continuous_years(portfolio: Portfolio, rows: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Integrate the share that a continuously amortising exposure owes, from today or its start to ``until``."""
    exposures = portfolio.exposures
    whole = np.maximum(exposures.maturity[rows] - np.maximum(exposures.start[rows], 0), SAME_TIME)
    left = exposures.maturity[rows] - until
    growth = annuity_growth(portfolio, rows)
    with np.errstate(all="ignore"):
        repaid = (np.expm1(-growth * left) - np.expm1(-growth * whole)) / growth
        annuity = (repaid - (whole - left)) / np.expm1(-growth * whole)
    linear = (whole**2 - left**2) / (2 * whole)
    return np.where(np.abs(growth * whole) < _NEARLY_LINEAR, linear, annuity)


def balance_years(portfolio: Portfolio, horizon: float) -> np.ndarray:
    """Return by exposure the integral of its balance from today to the horizon. A yearly margin is earned on that."""
    found = balances(portfolio, horizon)
    exposure = portfolio.steps.exposure[found.step]
    years = (found.until - np.maximum(found.since, 0)) * found.share
    falling = amortises_continuously(portfolio)[exposure]
    years[falling] = _continuous_years(portfolio, exposure[falling], found.until[falling])
    return sums(exposure, years * portfolio.steps.ead[found.step].mean(), len(portfolio.exposures))


def life(portfolio: Portfolio, horizon: float, part: np.ndarray | None = None) -> np.ndarray:
    """Return the years from today to the horizon in which anything is owed.

    That is by exposure, or by ``part`` if that numbers each exposure's deal, obligor or segment from 0.
    """
    part = np.arange(len(portfolio.exposures)) if part is None else part
    found = balances(portfolio, horizon)
    owing = portfolio.steps.ead[found.step].mean() > 0
    owner = part[portfolio.steps.exposure[found.step[owing]]]
    # Lay the parts end to end on one line, so that one running maximum finds what earlier spans have covered.
    since = np.maximum(found.since[owing], 0) + owner * horizon
    until = found.until[owing] + owner * horizon
    order = np.argsort(since, kind="stable")
    covered = np.r_[0.0, np.maximum.accumulate(until[order])][:-1]
    added = np.maximum(until[order] - np.maximum(since[order], covered), 0)
    return sums(owner[order], added, int(part.max(initial=-1)) + 1)


def scheduled_repayments(portfolio: Portfolio, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the exposure, the time and the amount of each fall in these schedules. A drawing is a negative one."""
    steps = portfolio.steps
    used = np.flatnonzero(chosen[steps.exposure])
    exposure = steps.exposure[used]
    ead = steps.ead[used].mean()
    is_last = np.diff(exposure, append=-1) != 0
    time = np.minimum(steps.until[used], portfolio.exposures.maturity[exposure])
    fall = ead - np.where(is_last, 0, np.roll(ead, -1))
    # What happens on one day is netted: rows beyond the maturity all fall on it.
    first = run_starts(exposure, time)
    return exposure[first], time[first], np.add.reduceat(fall, first)


def mean_repayment_time(portfolio: Portfolio) -> np.ndarray:
    """Return by exposure sum(t × principal repaid at t) / sum(principal repaid), from today. Infinite with no end."""
    exposures = portfolio.exposures
    mean = final_dates(portfolio)
    rows = np.flatnonzero(amortises_continuously(portfolio))
    mean[rows] = np.maximum(exposures.start[rows], 0) + _continuous_years(portfolio, rows, exposures.maturity[rows])

    if (rows := np.flatnonzero(pays_instalments(portfolio))).size:
        dates = PaymentDates(portfolio)
        mean[rows] = 0
        for exposure, k in dates.payments(rows, 0):
            repaid = dates.share_owed(exposure, k + 1) - dates.share_owed(exposure, k)
            np.add.at(mean, exposure, dates.date(exposure, k) * repaid)

    if (scheduled := has_schedule(portfolio)).any():
        exposure, time, fall = scheduled_repayments(portfolio, scheduled)
        repaid = np.maximum(fall, 0) * (time >= np.maximum(exposures.start[exposure], 0))
        total = sums(exposure, repaid, len(mean))
        np.divide(sums(exposure, repaid * time, len(mean)), total, out=mean, where=total > 0)
    return mean
