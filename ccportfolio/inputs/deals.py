"""The `deals` tape: proposed exposures, as a small portfolio under the book's own model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from ccportfolio.errors import Faults, counted, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, constant, positions
from ccportfolio.inputs.book.doubts import warn_of_a_forgotten_unit
from ccportfolio.inputs.book.inheritance import with_the_books_names
from ccportfolio.inputs.book.reader import Book, obligors_of, read_tape
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.book.tags import NO_LABEL, Tags
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.dependence.factors import one_year_pds, read_factors
from ccportfolio.inputs.dependence.groups import warn_of_parents_outside
from ccportfolio.inputs.dependence.latent import require_factor_form
from ccportfolio.inputs.ledger.reader import read_ledger
from ccportfolio.inputs.ledger.rollover import rolled_over
from ccportfolio.inputs.migration import refuse_replaced_states, warn_of_gains_on_default, with_migration
from ccportfolio.inputs.protection.deals import allowing_for_hedges, with_notionals, with_protection_of_deals
from ccportfolio.inputs.side_tables import NOT_IN_BOOK, namesakes, refuse_exposures
from ccportfolio.inputs.terms import note_terms
from ccportfolio.model import Deals, Groups, Portfolio
from ccportfolio.model.warning_codes import concerning

_ONLY_OF_LOANS = ("Every EAD is 0", "No exposure has a rate")  # warnings that do not hold for a tape of hedges
_ONE_OF_TWO = "Leave the cell empty, or give a new borrower its own id."


@dataclass(frozen=True)
class _Inheriting(Tags):
    """The deals' columns, in which a borrower from the book has the book's values."""

    base: Tags
    in_book: np.ndarray

    @property
    def sheet(self) -> Sheet:
        return self.book.sheets["obligors"]

    def of_obligors(self, column: str) -> Labels:
        own = self.sheet.labels(column) if self.sheet.has(column) else Labels([], constant(-1, len(self.sheet), int))
        return self.inherited(column, own, self.base.of_obligors(column))

    def inherited(self, column: str, own: Labels, theirs: Labels) -> Labels:
        names = list(dict.fromkeys([*theirs.names, *own.names]))
        stated, held = own.recoded(names), theirs.codes[self.in_book]
        self.refuse_contradictions(column, stated != held, [names[code] if code >= 0 else None for code in held])
        return Labels(names, np.where(self.in_book >= 0, held, stated).astype(np.int32))

    def numbers(self, column: str, by: Literal["obligor", "exposure"] = "obligor") -> np.ndarray:
        if by == "exposure":
            return super().numbers(column, by)
        stated, held = self.sheet.numbers(column), self.base.numbers(column)[self.in_book]
        self.refuse_contradictions(column, ~np.isclose(stated, held, 1e-6, 0), held.tolist())
        return np.where(self.in_book >= 0, held, stated)

    def refuse_contradictions(self, column: str, differs: np.ndarray, held: list) -> None:
        def problem(row: int) -> str:
            value = held[row]
            said = (
                "none" if value is None or value != value else quote(value) if isinstance(value, str) else f"{value:g}"
            )
            return f"contradicts the book, where the {column} of {quote(self.book.ids[row])} is {said}. {_ONE_OF_TWO}"

        self.sheet.refuse_values(differs & (self.in_book >= 0) & self.sheet.typed(column), column, problem)


def read_deals(outer: Context, spec: BookTable, base: Portfolio, base_tags: Tags) -> Deals:
    require_factor_form(outer.place("deals"), base)
    context = replace(outer, faults=Faults(), warnings=[], adjustments=[])
    loans_only = with_the_books_names(context, "deals", spec)
    spec = allowing_for_hedges(context, loans_only)
    book = read_tape(context, "deals", spec)
    if book is None:
        context.faults.check()
    assert book
    book.sheets["exposures"].require("deal")
    is_hedge = np.zeros(len(book.exposures), bool)
    if spec is not loans_only:
        book, is_hedge = with_notionals(book)
    context.faults.check()
    tape, in_book = book.sheets["exposures"], constant(-1, len(book.ids), np.int32)
    if tape.has("obligor"):  # else the ids are those of the loans
        in_book = positions(book.ids, base.obligors.id)
        _warn_of_namesakes(tape, "borrower", book.ids.filter(in_book < 0), base.obligors.id)
    warn_of_a_forgotten_unit([tape, *(sheet for sheet in base_tags.book.sheets.values() if sheet.unit("ead"))])
    deal = tape.labels("deal")
    deal = Labels(deal.names, deal.codes[book.loans.row])
    tags = _with_borrowers(_Inheriting(book, base_tags.sector, base_tags.ratings, base_tags, in_book), base)
    context.faults.check()
    portfolio = replace(
        base,
        obligors=obligors_of(tags.book, tags.sector.codes, tags.book.rating.recoded(list(base.ratings))),
        exposures=book.exposures,
        steps=book.steps,
        exposure_ids=book.loans.ids,
        segmentations={},
        risk=replace(base.risk, standalone=()),
        basel=None,
        ledger=None,
        guarantees=None,
        hedges=None,
    )
    with context.faults.collecting():
        portfolio = read_ledger(context, rolled_over(context, portfolio), tags)
        _refuse_empty_deals(context, book, deal, portfolio)
    context.faults.check()
    with context.faults.collecting():
        portfolio = _under_the_model(context, portfolio, base, tags)
    context.faults.check()
    deals = Deals(tuple(deal.names), deal.codes.astype(np.int32), in_book.astype(np.int32), portfolio)
    with context.faults.collecting():
        deals = with_protection_of_deals(context, deals, is_hedge, base, tags)
    context.faults.check()
    if is_hedge.all():
        context.warnings[:] = [text for text in context.warnings if not text.startswith(_ONLY_OF_LOANS)]
    _warn_of_borrowers_in_default(tape, portfolio)
    known = int((in_book >= 0).sum())
    context.adjustments.append(f"{counted(known, 'borrower')} found in the book, and {len(in_book) - known:,} new.")
    for said, new in ((outer.warnings, context.warnings), (outer.adjustments, context.adjustments)):
        fresh = [sentence for sentence in new if sentence not in said and NOT_IN_BOOK not in sentence]
        said.extend([concerning("deals", "Deals", sentence) for sentence in fresh])
    return deals


def _warn_of_borrowers_in_default(tape: Sheet, proposed: Portfolio) -> None:
    in_default = np.flatnonzero(proposed.in_default)
    if in_default.size:
        tape.warn(
            f"it names {counted(in_default.size, 'obligor')} in default, such as "
            f"{quote(proposed.obligors.id[in_default[0]])}. A deal's loss or gain on one is certain, and needs no "
            "capital, so its required spread is no price."
        )


def _warn_of_namesakes(tape: Sheet, noun: str, new: pa.Array, held: pa.Array) -> None:
    for name, other in namesakes(new, held, numbers=True).items():
        tape.warn(f"{quote(name)} counts as a new {noun}, though the book has {quote(other)}. Check its spelling.")


def _refuse_empty_deals(context: Context, book: Book, deal: Labels, proposed: Portfolio) -> None:
    start = np.maximum(proposed.exposures.start, 0)
    end = np.minimum(proposed.exposures.maturity, proposed.capital.horizon)
    at_risk = (proposed.steps.ead.mean() > 0) & (start < end)
    problem = "has no exposure between today and the last horizon. Check its ead, start and maturity, or remove it."
    context.faults.add_each(
        np.flatnonzero(np.bincount(deal.codes, at_risk) == 0),
        lambda index: (
            book.sheets["exposures"].place(book.loans.row[np.argmax(deal.codes == index)]),
            f"the deal {quote(deal.names[index])} {problem}",
        ),
    )


def _with_borrowers(tags: _Inheriting, base: Portfolio) -> _Inheriting:
    """Settle each borrower's sector, rating and PD: the book's, or else those that the tape must give."""
    book, sheet, held, new = tags.book, tags.sheet, tags.base.book, tags.in_book < 0
    sheet.refuse_values(
        ~new & ((base.obligors.count[tags.in_book] > 1) | (book.count > 1)),
        "id",
        "is in the book, and has a count above 1 there or here. Give the one that borrows its own row and id.",
    )
    sector = tags.inherited("sector", book.sector, held.sector if held.sector.names else tags.base.sector)
    unnamed = base.sectors.index(NO_LABEL) if NO_LABEL in base.sectors else 0 if len(base.sectors) == 1 else -1
    codes = np.where(sector.codes < 0, unnamed, sector.recoded(base.sectors)).astype(np.int32)
    sheet.require("sector", new & (codes < 0), ", since the borrower is not in the book")
    sheet.refuse_values(
        (codes < 0) & (sector.codes >= 0),
        "sector",
        lambda row: f"is not a sector of the book. {suggest(sheet.cell('sector', row), base.sectors)}",
    )

    rating, pds = tags.inherited("rating", book.rating, held.rating), one_year_pds(base)[tags.in_book]
    tags.refuse_contradictions("pd", ~np.isclose(book.pd, pds, 1e-6, 0), pds.tolist())
    needed = new & np.isnan(book.pd)
    sheet.require("rating", needed, ", or give a pd, since the borrower is not in the book")
    sheet.refuse_values(
        needed & (rating.codes >= 0) & (rating.recoded(list(base.ratings)) < 0),
        "rating",
        lambda row: f"is not a rating. {suggest(sheet.cell('rating', row), base.ratings)}",
    )
    book = replace(book, sector=sector, rating=rating, pd=np.where(new, book.pd, base.obligors.pd[tags.in_book]))
    return replace(tags, book=book, sector=Labels(list(base.sectors), codes))


def _under_the_model(context: Context, portfolio: Portfolio, base: Portfolio, tags: _Inheriting) -> Portfolio:
    """Give the deals what the book's optional sections give an obligor or an exposure."""
    config = context.config
    note_terms(context, portfolio)
    if not base.sector_sizes[portfolio.obligors.sector].all():  # an empty sector has a factor only if they all do
        one_each = replace(base.obligors, sector=np.arange(len(base.sectors)), count=np.full(len(base.sectors), 2))
        require_factor_form(context.place("deals"), replace(base, obligors=one_each))
    if config.factors and base.factors:
        spec = config.factors.model_copy(update={"names": list(base.factors.names), "correlation": None})
        factors = read_factors(context, spec, tags, one_year_pds(portfolio))
        portfolio = replace(portfolio, factors=replace(factors, correlation=base.factors.correlation))
    if config.groups and base.groups:
        column = config.groups.column
        labels = tags.of_obligors(column)
        new = Labels(labels.names[len(base.groups.labels) :], constant(-1, len(base.obligors), np.int32))
        warn_of_parents_outside(context, column, new, base.obligors.id)
        _warn_of_namesakes(tags.sheet, "group", *(pa.array(n, pa.string()) for n in (new.names, base.groups.labels)))
        if not tags.sheet.has(column) and (tags.in_book < 0).any():
            tags.sheet.warn(f"it has no column {quote(column)}, so its new borrowers are in no group.")
        portfolio = replace(portfolio, groups=Groups(tuple(labels.names), labels.codes, base.groups.correlation))
    if config.migration:
        if config.migration.values:
            taken = positions(portfolio.exposure_ids, base.exposure_ids) >= 0
            problem = "has the id of one in the book, so the table of values cannot tell them apart. Give it its own."
            refuse_exposures(context.place("deals"), tags, taken, problem)
        portfolio = with_migration(context, config.migration, portfolio, tags)
        refuse_replaced_states(context, portfolio, tags)
        warn_of_gains_on_default(context, portfolio)
    return portfolio
