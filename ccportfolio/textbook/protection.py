"""What guarantors and the sellers of hedges pay.

One pays nothing if it has itself defaulted by the horizon, and no later than a year after the borrower.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.portfolio import Portfolio
from ccportfolio.textbook.loans import Losses, discount_factors, members_of

_YEARS_TO_PAY = 1.0


class Defaults(NamedTuple):
    """Those by the horizon."""

    row: np.ndarray  # of the portfolio's obligors
    scenario: np.ndarray
    time: np.ndarray


class Protection:
    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        if hedges := portfolio.hedges:
            self._hedges = np.argsort(hedges.obligor)
            self._first_hedge = np.searchsorted(hedges.obligor[self._hedges], np.arange(len(portfolio.obligors) + 1))

    def payments(self, defaults: Defaults, losses: Losses, scenarios: int) -> np.ndarray:
        """Return the total by scenario."""
        portfolio = self._portfolio
        paid = np.zeros(scenarios)
        if not (portfolio.guarantees or portfolio.hedges):
            return paid
        # A last row, of one who never defaults, serves the hedges whose seller is -1.
        default_time = np.full((len(portfolio.obligors) + 1, scenarios), np.inf, np.float32)
        default_time[defaults.row, defaults.scenario] = defaults.time

        def honoured(default: np.ndarray, protector: np.ndarray, due: np.ndarray) -> np.ndarray:
            scenario = defaults.scenario[default]
            survives = default_time[protector, scenario] > defaults.time[default] + _YEARS_TO_PAY
            return np.bincount(scenario, due * survives, scenarios)

        if guarantees := portfolio.guarantees:
            guarantor = guarantees.guarantor[losses.exposure]
            due = (guarantor >= 0) * guarantees.share[losses.exposure] * losses.amount
            paid += honoured(losses.default, guarantor, due)
        if hedges := portfolio.hedges:
            default, place = members_of(self._first_hedge, defaults.row)
            hedge = self._hedges[place]
            time = defaults.time[default]
            in_force = (hedges.start[hedge] <= time) & (time <= hedges.maturity[hedge])
            due = in_force * hedges.notional[hedge] * hedges.lgd[hedge] * discount_factors(portfolio, time)
            paid += honoured(default, hedges.seller[hedge], due)
        return paid
