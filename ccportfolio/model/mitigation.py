"""The changes that take mitigation off a book. Its guarantors and sellers stay, with their random numbers."""

from dataclasses import replace

import numpy as np

from ccportfolio.model.changes import Change, Changed, ScaleCollateral
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.scope import Scope


def _touching(portfolio: Portfolio, obligors: np.ndarray) -> Changed:
    marked = np.zeros(len(portfolio.obligors), bool)
    marked[obligors] = True
    return Changed(portfolio, Scope(obligors=marked))


class RemoveGuarantees:
    def apply(self, portfolio: Portfolio) -> Changed:
        if portfolio.guarantees is None:
            return Changed(portfolio, Scope())
        covered = portfolio.exposures.obligor[portfolio.guarantees.exposures]
        return _touching(replace(portfolio, guarantees=None), covered)


class RemoveHedges:
    def apply(self, portfolio: Portfolio) -> Changed:
        if portfolio.hedges is None:
            return Changed(portfolio, Scope())
        return _touching(replace(portfolio, hedges=None), portfolio.hedges.obligor)


def unprotected(portfolio: Portfolio) -> Portfolio:
    return replace(portfolio, guarantees=None, hedges=None)


def mitigants(portfolio: Portfolio) -> dict[str, Change]:
    """Return the kinds of mitigation that the book has, in the order in which they apply, each with its removal."""
    found: dict[str, Change] = {}
    if portfolio.ledger and portfolio.ledger.columns.collateral.any():
        found["collateral"] = ScaleCollateral(0)
    if portfolio.guarantees and len(portfolio.guarantees.exposures):
        found["guarantees"] = RemoveGuarantees()
    if portfolio.hedges:
        found["hedges"] = RemoveHedges()
    return found
