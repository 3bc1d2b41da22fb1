"""Proposed deals: keeping them apart, though they may share a borrower, and the spread that each must earn."""

from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.model.balances import balance_years, life
from ccportfolio.model.changes import Changed
from ccportfolio.model.columns import sums
from ccportfolio.model.ledger import drawn_only
from ccportfolio.model.merging import selected, stacked, with_horizons, with_only_hedges
from ccportfolio.model.portfolio import Deals, Portfolio
from ccportfolio.model.scope import EVERYTHING


def up_to_capital_horizon(deals: Deals) -> Deals:
    """Deals are priced at the capital's horizon, which this makes their last."""
    book = deals.portfolio
    return replace(deals, portfolio=with_horizons(book, slice(book.capital_index + 1)))


def one_row_for_each_deal(deals: Deals) -> Deals:
    """Give a borrower a row for each of its deals, and sort the rows by deal."""
    book = deals.portfolio
    borrowers = len(deals.in_book)
    pairs, pair = np.unique(deals.deal.astype(np.int64) * borrowers + book.exposures.obligor, return_inverse=True)
    obligors = pairs % borrowers
    exposures = np.argsort(pair, kind="stable")
    return Deals(
        names=deals.names,
        deal=deals.deal[exposures],
        in_book=deals.in_book[obligors],
        portfolio=selected(book, obligors=obligors, exposures=exposures, owner=pair[exposures]),
    )


@dataclass(frozen=True, eq=False)
class AddDeal:
    """The change that puts one deal in the book that it was proposed for."""

    deals: Deals
    number: int

    def apply(self, portfolio: Portfolio) -> Changed:
        deals = self.deals
        proposed = deals.portfolio
        loans = np.flatnonzero(deals.deal == self.number)
        borrowers = proposed.exposures.obligor[loans]
        named = [borrowers]
        if proposed.guarantees:
            named.append(proposed.guarantees.guarantor[loans])
        if proposed.hedges:
            is_its_hedge = np.asarray(deals.hedge_deal == self.number)
            named.append(proposed.hedges.seller[is_its_hedge])
            proposed = with_only_hedges(proposed, is_its_hedge)
        newcomers = np.intersect1d(np.concatenate(named), np.flatnonzero(deals.in_book < 0))

        obligors = len(portfolio.obligors)
        exposures = len(portfolio.exposures)
        new_row = deals.in_book.copy()
        new_row[newcomers] = obligors + np.arange(len(newcomers))
        larger = selected(
            stacked(portfolio, proposed),
            obligors=np.r_[np.arange(obligors), obligors + newcomers],
            exposures=np.r_[np.arange(exposures), exposures + loans],
            owner=np.r_[portfolio.exposures.obligor, new_row[borrowers]],
            new_row=np.r_[np.arange(obligors), new_row],
        )
        return Changed(larger, EVERYTHING)


def touch_protection(deals: Deals, book: Portfolio, involved: np.ndarray | None) -> np.ndarray:
    """Mark the deals that have protection, or whose borrower or its group is ``involved`` in the book's."""
    proposed = deals.portfolio
    owner = proposed.exposures.obligor
    marked = np.zeros(len(deals.names), bool)
    if proposed.guarantees:
        marked[deals.deal[proposed.guarantees.exposures]] = True
    if deals.hedge_deal is not None:
        marked[deals.hedge_deal] = True
    if involved is not None:
        linked = np.append(involved, False)[deals.in_book]
        if book.groups and proposed.groups:
            group = proposed.groups.group
            linked |= (group >= 0) & np.isin(group, book.groups.group[involved])
        marked[deals.deal[linked[owner]]] = True
    return marked


def required_spread(
    deals: Deals, el: np.ndarray, capital: np.ndarray, capital_stderr: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """Return (el + hurdle × life × capital) / balance-years and its error, or Nones if there is no hurdle.

    The life and the balance-years are counted to the last horizon. The arrays have as many rows for each deal.
    A spread is earned on what is drawn, as income is, so it is NaN for a deal with nothing drawn.
    """
    book = deals.portfolio
    if book.risk.hurdle is None:
        return None, None
    horizon = book.horizons[-1]
    rows_each = len(el) // len(deals.names)
    holders = book.obligors.count[book.exposures.obligor]
    drawn_years = sums(deals.deal, balance_years(drawn_only(book), horizon) * holders, len(deals.names))
    earning = np.repeat(np.where(drawn_years > 0, drawn_years, np.nan), rows_each)
    cost_of_capital = book.risk.hurdle * np.repeat(life(book, horizon, deals.deal), rows_each)
    return (el + cost_of_capital * capital) / earning, cost_of_capital * capital_stderr / earning
