"""The key `rollover`: short loans are renewed, so they stay at risk for longer than their contracts say."""

from dataclasses import replace

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import counted, quote
from ccportfolio.inputs.context import Context
from ccportfolio.model import Amortisation, Portfolio, Steps
from ccportfolio.model.balances import final_dates, has_schedule, mean_repayment_time, step_spans
from ccportfolio.model.runs import run_starts


def rolled_over(context: Context, portfolio: Portfolio) -> Portfolio:
    """Hold each exposure that would end sooner at today's balance until the time of `rollover`."""
    written = context.config.rollover
    if written is None:
        return portfolio
    until = context.time(written, "rollover")
    if not 0 < until <= limits.HORIZON_YEARS:
        problem = f"{quote(written)} is not between today and {limits.HORIZON_YEARS} years. Use a time such as 1y."
        raise context.error(["rollover"], problem)

    exposures = portfolio.exposures
    steps = portfolio.steps
    end = final_dates(portfolio)
    todays = _todays_steps(portfolio)
    # Loans in default are held too. That moves no loss, and a new default is then no change of maturity to explain.
    rolled = (end < until) & (todays >= 0)
    if not rolled.any():
        return portfolio
    performing = rolled & ~portfolio.in_default[exposures.obligor]
    if performing.any():
        past = int((performing & (end < 0)).sum())
        context.adjustments.append(
            f"`rollover` holds {counted(int(performing.sum()), 'exposure')} at today's balance until {written}"
            + (f", including {past:,} past maturity." if past else ".")
        )

    kept = ~rolled[steps.exposure]
    kept[todays[rolled]] = True
    steps = Steps(
        exposure=steps.exposure[kept],
        until=np.where(rolled[steps.exposure], np.inf, steps.until)[kept],
        ead=steps.ead[kept],
        lgd=steps.lgd[kept],
        lgd_shared=steps.lgd_shared[kept],
    )
    exposures = replace(
        exposures,
        maturity=np.where(rolled, until, exposures.maturity),
        amortisation=np.where(rolled, np.int8(Amortisation.BULLET), exposures.amortisation),
    )
    return replace(portfolio, exposures=exposures, steps=steps)


def _todays_steps(portfolio: Portfolio) -> np.ndarray:
    """Return each exposure's step with today's balance, or -1 for a schedule that owes nothing today."""
    steps = portfolio.steps
    since, until = step_spans(portfolio)
    scheduled = has_schedule(portfolio)[steps.exposure]
    left = np.flatnonzero(~scheduled | ((since < until) & (until >= 0)))
    first = left[run_starts(steps.exposure[left])]
    first = first[~scheduled[first] | (steps.ead[first].mean() > 0)]
    todays = np.full(len(portfolio.exposures), -1)
    todays[steps.exposure[first]] = first
    return todays


def with_contractual_maturity(portfolio: Portfolio, as_written: Portfolio) -> Portfolio:
    """Basel's M follows the contract, so a loan that is rolled over keeps its own."""
    basel = portfolio.basel
    if basel is None or portfolio.exposures.maturity is as_written.exposures.maturity:
        return portfolio
    rolled = final_dates(portfolio) != final_dates(as_written)
    maturity = np.where(rolled & np.isnan(basel.maturity), mean_repayment_time(as_written), basel.maturity)
    return replace(portfolio, basel=replace(basel, maturity=maturity))
