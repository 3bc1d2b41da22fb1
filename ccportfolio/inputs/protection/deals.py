"""The protection of proposed deals. A row of their tape may have a guarantor, or may be a hedge.

A hedge's row has a notional in place of an ead. It stays among the exposures, with its notional as its balance and an
EAD multiplier of 0. So it loses nothing, and a spread is quoted on its notional.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ccportfolio.inputs.book.arrays import filled_laws
from ccportfolio.inputs.book.columns import TAPE_COLUMNS, ours
from ccportfolio.inputs.book.reader import Book
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import Cells, amounts_in
from ccportfolio.inputs.protection.guarantees import read_guarantees
from ccportfolio.inputs.protection.hedges import FIXED_LGD, sellers
from ccportfolio.inputs.protection.reader import warn_of_weak_protection
from ccportfolio.model import Deals, Distributions, Hedges, Portfolio
from ccportfolio.model.ledger import drawn_only, ledger_of
from ccportfolio.model.merging import selected, stacked
from ccportfolio.model.mitigation import unprotected
from ccportfolio.model.portfolio import NOBODY
from ccportfolio.model.protection import pairs


def allowing_for_hedges(context: Context, spec: BookTable) -> BookTable:
    """Let rows have no ead, if the tape has notionals and gives no default for it."""
    mapped = {ours(name): theirs for name, theirs in spec.columns.items()}
    table = context.table(spec.rows if spec.file is None else spec.file, spec, ("deals",), TAPE_COLUMNS, totals=True)
    if "ead" in map(ours, spec.defaults) or not mapped.get("notional", table.find("notional")):
        return spec
    columns = spec.columns if "notional" in mapped else spec.columns | {"notional": "notional"}
    return spec.model_copy(update={"columns": columns, "defaults": spec.defaults | {"ead": "0"}})


def with_notionals(book: Book) -> tuple[Book, np.ndarray]:
    """Give the hedges' rows their notionals as balances, and mark those exposures."""
    tape = book.sheets["exposures"]
    no_ead = ~tape.typed("ead")
    tape.refuse(no_ead & ~tape.typed("notional"), "ead", lambda row: "the row has no ead, nor a hedge's notional.")
    is_hedge = no_ead[book.loans.row]
    if not is_hedge.any():
        return book, is_hedge
    notional = np.where(is_hedge, amounts_in(tape, "notional")[book.loans.row], np.nan)
    ead = filled_laws(Distributions.fixed(notional), book.steps.ead)  # a tape has one step an exposure
    return replace(book, steps=replace(book.steps, ead=ead)), is_hedge


def with_protection_of_deals(
    context: Context, deals: Deals, is_hedge: np.ndarray, base: Portfolio, tags: Tags
) -> Deals:
    """A guarantor or seller is one of the deals' borrowers, or else an obligor of the book."""
    proposed = deals.portfolio
    cells = Cells(context, proposed, tags)
    spec = context.config.guarantees
    guaranteed = bool(spec and cells.sheets_with(spec.guarantor))
    if not (guaranteed or is_hedge.any()):
        return deals
    ids = pa.concat_arrays([proposed.obligors.id, base.obligors.id.cast(proposed.obligors.id.type)])
    everyone = replace(proposed.obligors, id=ids, count=np.append(proposed.obligors.count, base.obligors.count))
    if spec and guaranteed:
        proposed = replace(proposed, guarantees=read_guarantees(cells, spec, everyone))
    if is_hedge.any():
        tape = tags.book.sheets["exposures"].within(context)
        loans = tags.book.loans
        by_row = np.argsort(loans.row)
        tape.refuse_values((is_hedge & (proposed.steps.lgd.family != 0))[by_row], "lgd", FIXED_LGD)
        seller = sellers(tape, loans.obligor[by_row], everyone, among=is_hedge[by_row])[loans.row]
        context.faults.check()
        proposed = _with_hedges(proposed, tags.book, np.flatnonzero(is_hedge), seller)
        deals = replace(deals, hedge_deal=deals.deal[is_hedge])
    deals = _with_protectors(replace(deals, portfolio=proposed), base)
    warn_of_weak_protection(context, deals.portfolio)
    return deals


def _with_hedges(proposed: Portfolio, book: Book, rows: np.ndarray, seller: np.ndarray) -> Portfolio:
    """A hedge keeps the dates that were written, though loans are rolled over."""
    exposures = proposed.exposures
    hedges = Hedges(
        id=proposed.exposure_ids.take(rows),
        obligor=exposures.obligor[rows],
        seller=seller[rows],
        notional=drawn_only(proposed).steps.ead.a[rows],
        fx_rate=ledger_of(proposed).columns.fx_rate[rows],
        lgd=proposed.steps.lgd.a[rows],
        start=book.exposures.start[rows],
        maturity=book.exposures.maturity[rows],
    )
    multiplier = np.array(exposures.ead_multiplier)
    multiplier[rows] = 0
    maturity = np.array(exposures.maturity)
    maturity[rows] = hedges.maturity
    return replace(proposed, hedges=hedges, exposures=replace(exposures, ead_multiplier=multiplier, maturity=maturity))


def _with_protectors(deals: Deals, base: Portfolio) -> Deals:
    """Add the book's obligors that protect a deal. Until now, they were numbered after the borrowers as in the book."""
    proposed = deals.portfolio
    borrowers = len(proposed.obligors)
    _, protector = pairs(proposed)
    rows = np.unique(protector[protector >= borrowers]) - borrowers
    new_row = np.r_[np.arange(borrowers), np.full(len(base.obligors) + 1, NOBODY)].astype(np.int32)
    new_row[borrowers + rows] = borrowers + np.arange(len(rows))

    both = stacked(unprotected(proposed), selected(unprotected(base), rows, exposures=rows[:0], owner=rows[:0]))
    if both.groups and proposed.groups:
        both = replace(both, groups=replace(both.groups, labels=proposed.groups.labels))
    if guarantees := proposed.guarantees:
        both = replace(both, guarantees=replace(guarantees, guarantor=new_row[guarantees.guarantor]))
    if hedges := proposed.hedges:
        both = replace(both, hedges=replace(hedges, seller=new_row[hedges.seller]))
    return replace(deals, portfolio=both, in_book=np.append(deals.in_book, rows).astype(np.int32))
