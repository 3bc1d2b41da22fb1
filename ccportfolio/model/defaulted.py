"""Obligors in default, set apart from the performing book. Their loss is set against provisions, not simulated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccportfolio.model.balances import ead_today, mean_lgd
from ccportfolio.model.ledger import ledger_of
from ccportfolio.model.merging import of_obligors, stacked
from ccportfolio.model.portfolio import Portfolio


class DefaultedTotals(NamedTuple):
    obligors: int
    ead: float
    loss: float  # EAD × mean LGD
    provision: float
    shortfall: float  # loss less provision


def set_apart(portfolio: Portfolio, in_default: np.ndarray) -> Portfolio:
    """Move the marked obligors, with their exposures, to ``Portfolio.defaulted``."""
    defaulted = replace(of_obligors(portfolio, in_default), defaulted=None)
    performing = of_obligors(portfolio, ~in_default) if in_default.any() else portfolio
    return replace(performing, defaulted=defaulted)


def with_defaulted(portfolio: Portfolio) -> Portfolio:
    """Return the whole book again, with those in default as its last rows."""
    if portfolio.defaulted is None:
        return portfolio
    return replace(stacked(portfolio, portfolio.defaulted), defaulted=None)


def totals_of(defaulted: Portfolio) -> DefaultedTotals:
    holders = defaulted.obligors.count[defaulted.exposures.obligor]
    columns = ledger_of(defaulted).columns
    ead = ead_today(defaulted) * holders
    loss = float(ead @ mean_lgd(defaulted, 0))
    provision = float((columns.provision * columns.fx_rate) @ holders)
    borrowers = np.unique(defaulted.exposures.obligor)  # a guarantor or seller in default may owe nothing
    return DefaultedTotals(
        obligors=int(defaulted.obligors.count[borrowers].sum()),
        ead=float(ead.sum()),
        loss=loss,
        provision=provision,
        shortfall=loss - provision,
    )
