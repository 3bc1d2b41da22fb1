"""From the ledger's amounts to EAD and LGD.

    EAD = fx rate × (drawn + CCF × undrawn)
    LGD = s × the collateral's LGD + (1 - s) × the exposure's own, where s = min(1, collateral after haircut / EAD)

The secured share s is today's, and stays as the balance changes. The LGD is a straight line in the exposure's own, so
it is held as ``Exposures.lgd_multiplier`` and ``lgd_add``, and ``Steps.lgd`` remains the unsecured LGD.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ccportfolio.model.balances import step_means
from ccportfolio.model.distributions import Distributions, Family
from ccportfolio.model.portfolio import Ledger, LedgerColumns, Portfolio


def ledger_of(portfolio: Portfolio) -> Ledger:
    """Return the portfolio's ledger. Without one, everything is drawn, unsecured and in the book's currency."""
    if portfolio.ledger:
        return portfolio.ledger
    size = len(portfolio.exposures)
    zeros = np.broadcast_to(0.0, size)
    columns = LedgerColumns(
        currency=pa.repeat(portfolio.currency, size),
        fx_rate=np.broadcast_to(1.0, size),
        undrawn=zeros,
        ccf=zeros,
        collateral=zeros,
        collateral_lgd=zeros,
        provision=zeros,
    )
    return Ledger(drawn=portfolio.steps.ead, columns=columns)


def with_ledger(portfolio: Portfolio, ledger: Ledger) -> Portfolio:
    """Return the portfolio with the EADs and LGDs that this ledger gives. Any stress of LGDs must come afterwards."""
    portfolio = replace(portfolio, ledger=ledger)
    ead = _converted(portfolio, _with_commitments(portfolio, ledger))
    portfolio = replace(portfolio, steps=replace(portfolio.steps, ead=ead))
    return with_collateral(portfolio, ledger.columns.collateral)


def with_collateral(portfolio: Portfolio, collateral: np.ndarray) -> Portfolio:
    """Return the portfolio with this collateral after haircut, by exposure, and the LGDs that it gives."""
    ledger = ledger_of(portfolio)
    columns = replace(ledger.columns, collateral=collateral)
    portfolio = replace(portfolio, ledger=replace(ledger, columns=columns))
    if collateral.any():
        share = secured_share(portfolio)
        multiplier = 1 - share
        add = share * columns.collateral_lgd
    else:
        multiplier = np.broadcast_to(1.0, len(collateral))
        add = np.broadcast_to(0.0, len(collateral))
    return replace(portfolio, exposures=replace(portfolio.exposures, lgd_multiplier=multiplier, lgd_add=add))


def secured_share(portfolio: Portfolio) -> np.ndarray:
    """Return s by exposure. A schedule that owes nothing today is measured by its largest EAD."""
    columns = ledger_of(portfolio).columns
    steps = portfolio.steps
    ead = step_means(portfolio, steps.ead, 0)
    if not ead.all():
        largest = np.zeros(len(ead))
        np.maximum.at(largest, steps.exposure, steps.ead.mean())
        ead = np.where(ead > 0, ead, largest)
    secured = np.minimum(columns.collateral * columns.fx_rate, ead)
    return np.divide(secured, ead, out=np.zeros(len(ead)), where=ead > 0)


def drawn_only(portfolio: Portfolio) -> Portfolio:
    """Return the portfolio with its drawn balances, in the book's currency, in place of its EADs."""
    if portfolio.ledger is None:
        return portfolio
    return replace(portfolio, steps=replace(portfolio.steps, ead=_converted(portfolio, portfolio.ledger.drawn)))


def _converted(portfolio: Portfolio, by_step: Distributions) -> Distributions:
    rate = ledger_of(portfolio).columns.fx_rate
    return by_step if (rate == 1).all() else by_step.scaled(rate[portfolio.steps.exposure])


def _with_commitments(portfolio: Portfolio, ledger: Ledger) -> Distributions:
    """Return drawn + CCF × undrawn by step. A random amount is scaled to have that mean.

    What a schedule draws above today's balance comes out of the undrawn amount. What it repays is not lent again.
    """
    columns = ledger.columns
    if not columns.undrawn.any():
        return ledger.drawn
    exposure = portfolio.steps.exposure
    drawn = ledger.drawn.mean()
    drawn_today = step_means(portfolio, ledger.drawn, 0)
    drawn_since = np.maximum(drawn - drawn_today[exposure], 0)
    ead = drawn + columns.ccf[exposure] * np.maximum(columns.undrawn[exposure] - drawn_since, 0)
    is_random = (ledger.drawn.family != Family.FIXED) & (drawn > 0)
    if not is_random.any():
        return Distributions.fixed(ead)
    scaled = ledger.drawn.scaled(np.divide(ead, drawn, out=np.ones(len(ead)), where=is_random))
    return Distributions(
        family=np.where(is_random, scaled.family, np.int8(Family.FIXED)),
        a=np.where(is_random, scaled.a, ead),
        b=np.where(is_random, scaled.b, 0),
    )
