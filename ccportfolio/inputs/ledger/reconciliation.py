"""The steps from the amounts in the book's tables to its EAD."""

from typing import Any

import numpy as np

from ccportfolio.inputs.book.arrays import Labels
from ccportfolio.inputs.book.reader import Book
from ccportfolio.inputs.context import Context
from ccportfolio.model import Distributions, Portfolio
from ccportfolio.model.balances import ead_today, step_means


class _Steps:
    def __init__(self) -> None:
        self.lines: list[dict[str, Any]] = []
        self.total = 0.0

    def add(self, step: str, rows: np.ndarray, change: float, amount: float | None = None) -> None:
        """``amount`` is what the change was worked out from. A step that concerns no exposure is left out."""
        if rows.any():
            self.total += float(change)
            amount = None if amount is None else float(amount)
            line = {"step": step, "rows": int(rows.sum()), "amount": amount, "change": float(change)}
            self.lines.append(line | {"total": self.total})


def ead_reconciliation(
    context: Context, book: Book, portfolio: Portfolio, scaled: Portfolio
) -> tuple[dict[str, Any], ...]:
    """``portfolio`` still has all the book's rows, and ``scaled`` is that after `positions`. It needs a ledger."""
    ledger = portfolio.ledger
    if ledger is None:
        return ()
    columns = ledger.columns
    owner = portfolio.exposures.obligor
    holders = portfolio.obligors.count[owner]
    starts_in_time = portfolio.exposures.start < portfolio.horizons[-1]
    written = np.nan_to_num(book.loans.terms.ead.mean()) * holders
    drawn = step_means(portfolio, ledger.drawn, 0) * starts_in_time * holders  # in each exposure's own currency
    ead = ead_today(portfolio) * holders
    steps = _Steps()

    tables = [table for table in context.reconciliation if table["table"] in ("obligors", "exposures")]
    used = sum(table["used"]["amount"] or 0 for table in tables)
    steps.add("Drawn, as written", np.ones(len(owner), bool), used)
    if "exposures" in book.sheets and context.config.obligors:  # that table does not know its obligors' counts
        steps.add("Counts of identical obligors", (holders > 1) & (book.loans.row >= 0), written.sum() - used)

    scheduled = np.bincount(book.steps.exposure, np.isfinite(book.steps.until), len(owner)) > 0
    change = drawn - written
    steps.add("Schedules, in place of the ead", scheduled, change[scheduled].sum())
    idle = ~scheduled & (change != 0)
    steps.add("Matured, or starting after the last horizon", idle, change[idle].sum())

    if context.config.fx:
        currencies = Labels.of(columns.currency)
        for name in sorted(currencies.names):
            rows = currencies.codes == currencies.names.index(name)
            rate = columns.fx_rate[rows.argmax()]
            amount = drawn[rows].sum()
            steps.add(f"{name} at {rate:.10g}", rows, amount * rate - amount, amount)

    in_force = starts_in_time & (step_means(portfolio, Distributions.fixed(np.ones(len(ledger.drawn))), 0) > 0)
    undrawn = columns.undrawn * columns.fx_rate * holders * in_force
    steps.add("Undrawn × CCF", undrawn > 0, (undrawn * columns.ccf).sum(), undrawn.sum())

    if scaled is not portfolio:
        as_booked = ead
        ead = ead_today(scaled) * holders
        steps.add("Scaled by positions", ead != as_booked, (ead - as_booked).sum())

    apart = portfolio.in_default[owner] & (context.config.defaulted is not None)
    steps.add("In default, set apart", apart, -ead[apart].sum())
    last = {"step": "EAD", "rows": int((~apart).sum()), "amount": None, "change": None}
    return (*steps.lines, last | {"total": float(ead[~apart].sum())})
