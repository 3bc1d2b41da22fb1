"""The `defaulted` section. It is applied last, as everything else is read by the rows of the whole book."""

from dataclasses import replace

import numpy as np

from ccportfolio.inputs.book.arrays import positions
from ccportfolio.inputs.context import Context
from ccportfolio.model import Portfolio
from ccportfolio.model.changes import Changed
from ccportfolio.model.defaulted import set_apart


def performing_book(context: Context, portfolio: Portfolio) -> Portfolio:
    """Set apart the obligors in default, if the config asks for that."""
    if context.config.defaulted is None:
        return portfolio
    in_default = portfolio.in_default
    if in_default[portfolio.exposures.obligor].all():
        raise context.error(["defaulted"], "every exposure is in default, so none is left to simulate. Check the PDs.")
    deals = portfolio.deals
    if deals:  # a borrower in default becomes the deal's own, with its PD of 1
        new_row = np.where(in_default, -1, np.cumsum(~in_default) - 1)
        deals = replace(deals, in_book=np.append(new_row, -1)[deals.in_book].astype(np.int32))
    return replace(set_apart(portfolio, in_default), deals=deals)


def performing_stress(stressed: Changed, base: Portfolio) -> Changed:
    """Set apart those whom the base has set apart. One that the stress puts in default is a loss of the stress."""
    if base.defaulted is None:
        return stressed
    portfolio, scope = stressed
    apart = portfolio.in_default & (positions(portfolio.obligors.id, base.defaulted.obligors.id) >= 0)
    if scope.obligors is not None:
        scope = replace(scope, obligors=scope.obligors[~apart])
    return Changed(set_apart(portfolio, apart), scope)
