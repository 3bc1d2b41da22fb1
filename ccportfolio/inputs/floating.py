"""The coupons of exposures whose `rate` says only that it floats."""

from dataclasses import replace

import numpy as np

from ccportfolio.errors import counted
from ccportfolio.inputs.context import Context
from ccportfolio.model import Portfolio
from ccportfolio.model.valuation import current_states


def with_floating_coupons(context: Context, portfolio: Portfolio) -> Portfolio:
    """Give each rate of NaN its rating's yield to its maturity, at which the exposure is worth about par.

    Interest rates are certain in this model, so a floating coupon differs from a fixed one only in its level.
    """
    exposures = portfolio.exposures
    migration = portfolio.migration
    floating = np.isnan(exposures.rate)
    if migration is None or not floating.any():
        return portfolio
    rate = np.where(floating, 0.0, exposures.rate)  # stays 0 where no cash flows are valued
    state = current_states(portfolio)[exposures.obligor]
    term = np.where(np.isfinite(exposures.maturity), np.maximum(exposures.maturity, 1), 1)
    for index, curve in enumerate(migration.rates or ()):
        rows = floating & (state == index)
        rate[rows] = curve.zero_rates(term[rows])
        if migration.over_discount:
            rate[rows] += portfolio.discount.factors(term[rows]) ** (-1 / term[rows]) - 1
    if migration.rates and (valued := int((floating & (state >= 0)).sum())):
        context.warnings.append(
            f"{counted(valued, 'floating coupon')} took the yield of the borrower's rating, and so a value near par. "
            "To set the level, give the table defaults: {rate: ...}."
        )
    return replace(portfolio, exposures=replace(exposures, rate=rate))
