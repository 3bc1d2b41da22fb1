"""The exposure profile: the share of its EAD that an exposure owes at a default time, discounted to today.

This is the compiled form of the balances in ``balances.py``, for the millions of defaults that a run draws.
"""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.jit import kernel
from ccportfolio.model.balances import amortises_continuously, annuity_growth, balances, pays_instalments
from ccportfolio.model.columns import at, compact, first_at_least, offsets, plain, take
from ccportfolio.model.curves import Discount
from ccportfolio.model.functions import exp_less
from ccportfolio.model.portfolio import Portfolio

_ANNUAL, _CONTINUOUS, _SIMPLE = range(3)
_LINEAR_GROWTH = 1e-30  # a g so small that the annuity's formula gives the linear loan
_SHORTEST_TERM = 1e-100  # keeps the scale finite for an exposure that starts at its maturity
_TILE = 512  # defaults that are worked on together, so that their scratch arrays stay in the cache


class LossSpans(NamedTuple):
    """Spans of default time, since < t <= until, in each of which an exposure has one EAD and one LGD.

    A span is a schedule's row, the time between two instalments, or else the exposure's whole life. The spans end at
    the last horizon, and are sorted by exposure and time.
    """

    step: np.ndarray  # into Portfolio.steps
    exposure: np.ndarray
    since: np.ndarray
    until: np.ndarray
    lgd: np.ndarray  # the mean, under any stress
    mean: np.ndarray  # E[EAD] E[LGD], before amortisation and discounting

    def of_rows(self, rows: np.ndarray | slice) -> "LossSpans":
        return LossSpans(*(column[rows] for column in self))


class Profiles(NamedTuple):
    """Repaid continuously, an exposure owes the share expm1(-g (M - t)) / expm1(-g (M - start)) of its EAD at t.

    Any other has an infinite M, which makes that 1. Instalments are looked up in a table.
    """

    # By exposure, compact:
    maturity: np.ndarray  # M
    growth: np.ndarray  # g
    scale: np.ndarray  # 1 / expm1(-g (M - start)), with a start of 0 for an exposure that runs today
    first_instalment: np.ndarray  # its rows of the next two, up to but not including `stop_instalment`
    stop_instalment: np.ndarray
    # By instalment, up to the last horizon:
    due: np.ndarray
    share_until_due: np.ndarray
    # Discounting:
    compounding: int
    rate_time: np.ndarray
    rate: np.ndarray

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Profiles":
        exposures = portfolio.exposures
        discount = portfolio.discount
        if discount.compounding == "annual" and len(discount.rates) == 1:  # spares a logarithm for each default
            discount = Discount(discount.times, (math.log1p(discount.rates[0]),), "continuous")
        maturity = np.array([np.inf])
        term = maturity
        growth = np.ones(1)
        if (continuous := amortises_continuously(portfolio)).any():
            maturity = np.where(continuous, exposures.maturity, np.inf)
            term = np.maximum(maturity - np.maximum(exposures.start, 0), _SHORTEST_TERM)
            growth = annuity_growth(portfolio, slice(None))
            growth = np.where(continuous & (growth != 0), growth, _LINEAR_GROWTH)
        ends, due, share = _instalments(portfolio)
        return cls(
            maturity=compact(maturity),
            growth=compact(growth),
            scale=compact(1 / np.expm1(-growth * term)),
            first_instalment=compact(ends[:-1], np.int64),
            stop_instalment=compact(ends[1:], np.int64),
            due=due,
            share_until_due=share,
            compounding={"annual": _ANNUAL, "continuous": _CONTINUOUS, "simple": _SIMPLE}[discount.compounding],
            rate_time=plain(discount.times),
            rate=plain(discount.rates),
        )

    def of_rows(self, rows: np.ndarray) -> "Profiles":
        return self._replace(
            maturity=take(self.maturity, rows),
            growth=take(self.growth, rows),
            scale=take(self.scale, rows),
            first_instalment=take(self.first_instalment, rows),
            stop_instalment=take(self.stop_instalment, rows),
        )

    def undiscounted(self) -> "Profiles":
        return self._replace(rate_time=np.zeros(1), rate=np.zeros(1))

    def greatest_growth(self, exposures: np.ndarray) -> float:
        return float(np.abs(take(self.growth, exposures) * np.isfinite(take(self.maturity, exposures))).max())

    def series(self, exposures: np.ndarray, origins: np.ndarray, times: np.ndarray, terms: int) -> np.ndarray:
        """Return [term, exposure]: Taylor's series of the share owed, about the origins, between the instalments that
        lie on either side of the times.
        """
        maturity = np.broadcast_to(take(self.maturity, exposures), len(exposures))
        growth = take(self.growth, exposures)
        scale = take(self.scale, exposures)
        series = np.empty((terms, len(exposures)))
        series[0] = 1
        self.undiscounted().apply(exposures, times, series[0])
        exponent = growth * (origins - maturity)
        series[0] = np.where(np.isfinite(maturity), scale * np.expm1(exponent), series[0])
        term = scale * np.exp(exponent)
        for k in range(1, terms):
            term = term * growth / k
            series[k] = term
        return series

    def discounting_only(self) -> "Profiles":
        """Return the profiles of bullet loans."""
        return self._replace(
            maturity=np.array([np.inf]),
            growth=np.ones(1),
            scale=-np.ones(1),
            first_instalment=np.zeros(1, np.int64),
            stop_instalment=np.zeros(1, np.int64),
            due=np.zeros(0),
            share_until_due=np.zeros(0),
        )

    def apply(self, exposures: np.ndarray, times: np.ndarray, amounts: np.ndarray) -> None:
        """Multiply each amount by the share that is still owed at its time, and by the discount factor."""
        if np.isfinite(self.maturity[:1]).any() or len(self.maturity) > 1 or len(self.due) or self.rate.any():
            _amortise_and_discount(self, exposures, times, amounts, np.empty((2, _TILE)))


def _instalments(portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return where each exposure's instalments start, when each is due, and the share that is owed until then."""
    paying = pays_instalments(portfolio)
    if not paying.any():
        return np.zeros(2, np.int64), np.zeros(0), np.zeros(0)
    found = balances(portfolio, portfolio.horizons[-1])
    exposure = portfolio.steps.exposure[found.step]
    rows = paying[exposure]
    return offsets(exposure[rows], len(paying)), found.until[rows], found.share[rows]


@kernel
def _amortise_and_discount(
    profiles: Profiles, exposures: np.ndarray, all_times: np.ndarray, all_amounts: np.ndarray, scratch: np.ndarray
) -> None:
    """Each step is a loop of its own, so that the common ones are vectorised."""
    maturity, growth, scale, first_instalment, stop_instalment, due, share, compounding, rate_time, rate = profiles
    exponent = scratch[0]
    log_discount = scratch[1]
    for first in range(0, len(all_times), len(exponent)):
        tile = slice(first, first + len(exponent))
        exposure = exposures[tile]
        times = all_times[tile]
        amounts = all_amounts[tile]
        for j in range(len(times)):
            exponent[j] = at(growth, exposure[j]) * min(times[j] - at(maturity, exposure[j]), 0.0)
            amounts[j] *= at(scale, exposure[j])
            log_discount[j] = -times[j] * rate[0]
        if len(due):
            for j in range(len(times)):
                start = at(first_instalment, exposure[j])
                stop = at(stop_instalment, exposure[j])
                if start < stop:
                    amounts[j] *= share[first_at_least(due, start, stop, times[j])]
        if len(rate) > 1 or compounding != _CONTINUOUS:
            for j in range(len(times)):
                time = times[j]
                k = first_at_least(rate_time, 0, len(rate), time)
                zero = rate[k]
                if k > 0 and time < rate_time[k]:
                    zero += (rate[k - 1] - zero) * (rate_time[k] - time) / (rate_time[k] - rate_time[k - 1])
                if compounding == _SIMPLE:
                    log_discount[j] = -math.log1p(zero * time)
                else:
                    log_discount[j] = -time * (math.log1p(zero) if compounding == _ANNUAL else zero)
        for j in range(len(times)):
            amounts[j] *= exp_less(exponent[j], 1.0) * exp_less(log_discount[j], 0.0)
