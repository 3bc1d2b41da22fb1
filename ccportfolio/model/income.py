"""What the book earns up to the capital's horizon: (margin - cost) × the drawn balance × the years that it is owed.

Income follows the contract, as a deal's required spread does. It is neither discounted nor weighted by survival.
"""

import numpy as np

from ccportfolio.model.balances import balance_years
from ccportfolio.model.ledger import drawn_only
from ccportfolio.model.portfolio import Portfolio


def earning_years(portfolio: Portfolio, horizon: float) -> np.ndarray:
    """Return by exposure the drawn balance-years of all its row's obligors, in the book's currency."""
    exposures = portfolio.exposures
    holders = portfolio.obligors.count[exposures.obligor]
    return np.asarray(balance_years(drawn_only(portfolio), horizon) * exposures.ead_multiplier * holders)


def income(portfolio: Portfolio) -> np.ndarray:
    """Return by exposure the income of all its row's obligors. One in default pays none. It needs `returns`."""
    exposures = portfolio.exposures
    assert exposures.net_margin is not None
    is_paying = ~portfolio.in_default[exposures.obligor]
    return np.asarray(exposures.net_margin * earning_years(portfolio, portfolio.capital.horizon) * is_paying)
