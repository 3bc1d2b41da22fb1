"""Proposed deals: keeping them apart, though they may share a borrower, and the spread that each must earn."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ccportfolio.model.balances import balance_years, life
from ccportfolio.model.columns import offsets, spans, sums
from ccportfolio.model.portfolio import Deals


def _rows(table: Any, rows: np.ndarray, **changes: np.ndarray) -> Any:
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return type(table)(**{k: v.take(rows) if hasattr(v, "take") else v[rows] for k, v in columns.items()} | changes)


def one_row_for_each_deal(deals: Deals) -> Deals:
    """Give a borrower a row for each of its deals, and sort the rows by deal."""
    book = deals.portfolio
    size = len(book.obligors)
    pairs, pair = np.unique(deals.deal.astype(np.int64) * size + book.exposures.obligor, return_inverse=True)
    obligor = pairs % size  # [pair of a deal and a borrower]
    order = np.argsort(pair, kind="stable")  # of the exposures
    first_step = offsets(book.steps.exposure, len(pair))
    exposure, step = spans(first_step[order], np.diff(first_step)[order])
    factors = book.factors
    groups = book.groups
    migration = book.migration
    if migration and migration.values is not None:
        migration = replace(migration, values=migration.values[:, order])
    book = replace(
        book,
        obligors=_rows(book.obligors, obligor),
        exposures=_rows(book.exposures, order, obligor=pair[order].astype(np.int32)),
        steps=_rows(book.steps, step, exposure=exposure.astype(np.int32)),
        exposure_ids=book.exposure_ids.take(order),
        factors=factors and replace(factors, mix=factors.mix[obligor], r2=factors.r2[obligor]),
        groups=groups and replace(groups, group=groups.group[obligor]),
        migration=migration,
    )
    return Deals(deals.names, deals.deal[order], deals.in_book[obligor], book)


def required_spread(
    deals: Deals, el: np.ndarray, capital: np.ndarray, capital_stderr: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """Return (el + hurdle × life × capital) / balance-years and its error, or Nones if there is no hurdle.

    The life and the balance-years are counted to the last horizon. The arrays have as many rows for each deal.
    """
    book = deals.portfolio
    if book.risk.hurdle is None:
        return None, None
    horizon = book.horizons[-1]
    rows_each = len(el) // len(deals.names)
    holders = book.obligors.count[book.exposures.obligor]
    earning = np.repeat(sums(deals.deal, balance_years(book, horizon) * holders, len(deals.names)), rows_each)
    cost_of_capital = book.risk.hurdle * np.repeat(life(book, horizon, deals.deal), rows_each)
    return (el + cost_of_capital * capital) / earning, cost_of_capital * capital_stderr / earning
