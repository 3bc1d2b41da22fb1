"""The book as its tables give it, and its obligors once the sectors and ratings are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ccportfolio import limits
from ccportfolio.errors import InputError, counted, quote, suggest
from ccportfolio.inputs.book.amounts import gives_lgd, pays_coupons, read_pds, read_terms, with_default_pd
from ccportfolio.inputs.book.arrays import Labels, constant, in_natural_order, is_constant, take
from ccportfolio.inputs.book.borrowers import Borrowers
from ccportfolio.inputs.book.columns import COLUMNS, TAPE_COLUMNS
from ccportfolio.inputs.book.counterparties import Counterparties, read_counterparties
from ccportfolio.inputs.book.doubts import warn_of_a_forgotten_unit, warn_of_repeated_borrowers, warn_of_spellings
from ccportfolio.inputs.book.exposures import (
    Loans,
    Schedule,
    by_obligor,
    exposures_of,
    read_loans,
    read_schedule,
    steps_of,
)
from ccportfolio.inputs.book.selection import read_sheet
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.ratings.notches import folded
from ccportfolio.model import Distributions, Exposures, Family, Obligors, Steps

ONLY_SECTOR = "all"


@dataclass(frozen=True)
class Book:
    """Everything in the tables. If faults were found, its columns may hold anything."""

    sheets: dict[str, Sheet]
    ids: pa.Array
    sector: Labels
    rating: Labels
    pd: np.ndarray
    count: np.ndarray
    loans: Loans
    exposures: Exposures
    steps: Steps
    # With counterparties, whose rows follow the borrowers': the two tables apart, each as if it were all the obligors.
    parts: tuple["Book", ...] = ()

    @property
    def borrowers(self) -> int:
        """The number of rows that are not counterparties."""
        return len(self.sheets["obligors"])


def read_book(context: Context) -> Book | None:
    """Read the tables. Faults go to the context; with some there can be no book."""
    book = _read_borrowers(context)
    if book is None or not context.checked.sound("counterparties"):
        return None
    if context.config.counterparties is None:
        return book
    with context.faults.collecting():
        counterparties = read_counterparties(context, context.config.counterparties, book.ids)
        return _with_counterparties(book, counterparties) if counterparties else book
    return None


def _with_counterparties(book: Book, counterparties: Counterparties) -> Book:
    sheet = counterparties.sheet
    others = replace(
        book,
        sheets={"obligors": sheet},
        ids=counterparties.ids,
        sector=sheet.labels("sector"),
        rating=sheet.labels("rating"),
        pd=counterparties.pd,
        count=constant(1, len(sheet), np.int64),
    )
    return replace(
        book,
        sheets=book.sheets | {"counterparties": sheet},
        ids=pa.concat_arrays([book.ids, others.ids.cast(book.ids.type)]),
        sector=book.sector.followed_by(others.sector),
        rating=book.rating.followed_by(others.rating),
        pd=np.append(book.pd, others.pd),
        count=np.append(book.count, others.count),
        parts=(book, others),
    )


def _read_borrowers(context: Context) -> Book | None:
    config = context.config
    sheets, named = {}, [key for key in COLUMNS if getattr(config, key) is not None]
    one_table = config.obligors is None and context.checked.sound("obligors")
    for key in named:
        with context.faults.collecting():
            columns = TAPE_COLUMNS if one_table and key == "exposures" else COLUMNS[key]
            sheets[key] = read_sheet(context, key, getattr(config, key), columns)
    complete = len(sheets) == len(named) and context.checked.sound("exposures", "schedules")
    if one_table and "exposures" in sheets:
        return _from_tape(sheets, complete)
    if (sheet := sheets.get("obligors")) is None:
        return None
    if not len(sheet):
        context.faults.add(sheet.table.name, "the book is empty. Add a row for each obligor.")
        return None
    ids, own, count = sheet.ids(), read_terms(sheet), _counts(sheet)
    pd = read_pds(sheet, own.lgd)
    warn_of_repeated_borrowers(sheet)
    if len(named) > 1 and not sheet.has("id"):
        sheet.require("id", otherwise=f", since the {named[1]} refer to it")
        complete = False
    sheets = sheets if complete else {"obligors": sheet}
    loans = read_loans(sheet, ids, own, sheets.get("exposures"))
    if not len(loans.obligor):
        context.faults.add(sheets["exposures"].table.name, "there are no exposures. Add a row for each.")
        return None
    if (table := sheets.get("exposures")) and (
        unread := [c for c in ("sector", "rating", "pd", "spread") if table.maps(c)]
    ):
        table.warn(
            f"beside `obligors`, its {listed(unread)} is only a tag. To read the borrowers here, remove `obligors`."
        )
    return _book(sheets, ids, pd, count, loans, own.lgd, complete)


def read_tape(context: Context, key: str, spec: BookTable) -> Book | None:
    """Read the table at the config's ``key`` as a book of its own: a row a loan, with its borrower's columns.

    Faults go to the context. A borrower's sector, rating and PD are not required here, and are -1 or NaN if absent.
    """
    with context.faults.collecting():
        return _from_tape({"exposures": read_sheet(context, key, spec, TAPE_COLUMNS)}, complete=True)
    return None


def _from_tape(sheets: dict[str, Sheet], complete: bool) -> Book | None:
    tape, borrowers = sheets["exposures"], None
    if not len(tape):
        tape.faults.add(tape.table.name, "the book is empty. Add a row for each loan.")
        return None
    terms = read_terms(tape)
    with tape.faults.collecting():
        borrowers = Borrowers(tape)
    if not borrowers:
        return None
    loans = by_obligor(Loans(borrowers.owner, np.arange(len(tape), dtype=np.int32), terms, tape.ids()))
    sheets = {"obligors": borrowers} | sheets
    return _book(sheets, borrowers.ids(), borrowers.pds(terms.lgd), _counts(borrowers), loans, None, complete)


def _book(
    sheets: dict[str, Sheet],
    ids: pa.Array,
    pd: np.ndarray,
    count: np.ndarray,
    loans: Loans,
    obligor_lgd: Distributions | None,
    complete: bool,
) -> Book:
    sheet = sheets["obligors"]
    warn_of_a_forgotten_unit(sheets.values())
    schedule, scheduled = _schedule(sheets, loans)
    if complete:
        _require_amounts(sheets, loans, schedule, scheduled)
    _note_overruled_amortisation(sheet.context, loans, scheduled)
    steps = steps_of(loans, schedule, scheduled, obligor_lgd)
    _note_zeros(sheet.context, steps)
    sector, rating = sheet.labels("sector"), sheet.labels("rating")
    exposures = exposures_of(loans, scheduled, pays_coupons(sheet))
    return Book(sheets, ids, sector, rating, with_default_pd(sheet, pd), count, loans, exposures, steps)


def _counts(sheet: Sheet) -> np.ndarray:
    counts = sheet.numbers("count", 1.0)
    if is_constant(counts) and counts[0] == 1:
        return constant(1, len(sheet), np.int64)
    good = (counts >= 1) & (counts == np.floor(counts))
    sheet.refuse_values(~good & ~np.isnan(counts), "count", "is not a whole number of 1 or more.")
    counts = np.where(good, np.minimum(counts, 1e15), 1)
    if counts.sum() > limits.OBLIGORS:
        sheet.faults.add(
            sheet.table.name,
            f"with count, there are {counts.sum():,.0f} obligors; the limit is {limits.OBLIGORS:,}. "
            "Pool small obligors into fewer, larger ones.",
        )
    return counts.astype(np.int64)


def _schedule(sheets: dict[str, Sheet], loans: Loans) -> tuple[Schedule | None, np.ndarray]:
    """Return the schedule rows, and a mark for each exposure that has any."""
    sheet = sheets.get("schedules")
    if sheet is None or not len(sheet):
        return None, constant(False, len(loans.obligor), bool)
    if "exposures" in sheets and not sheets["exposures"].has("id"):
        sheets["exposures"].require("id", otherwise=", since the schedules refer to it")
    schedule = read_schedule(sheet, loans)
    return schedule, np.bincount(schedule.exposure + 1, minlength=len(loans.obligor) + 1)[1:] > 0


def _require_amounts(sheets: dict[str, Sheet], loans: Loans, schedule: Schedule | None, scheduled: np.ndarray) -> None:
    """Every step needs an EAD, and an LGD of its own, of its exposure or of its obligor."""
    obligors = sheets["obligors"]
    needs_lgd = ~scheduled
    if schedule is not None:
        needs_lgd[schedule.exposure[np.isnan(schedule.lgd.a) & (schedule.exposure >= 0)]] = True
    needs_lgd &= ~take(gives_lgd(obligors), loans.obligor) & (loans.obligor >= 0)
    for key, rows, mine in (("obligors", loans.obligor, loans.row < 0), ("exposures", loans.row, loans.row >= 0)):
        if not mine.any():
            continue
        elsewhere = {name: f", or give defaults: {{{name}: ...}}" for name in ("ead", "lgd")}
        if schedule is not None or sheets[key].has("ead"):
            elsewhere["ead"] = ", or give it a schedule" * (schedule is not None)
        if key == "exposures" and not isinstance(obligors, Borrowers):
            elsewhere["lgd"] = ", or give the obligor an lgd" + elsewhere["lgd"]
        for name, needed in (("ead", ~scheduled), ("lgd", needs_lgd)):
            marked = np.zeros(len(sheets[key]), bool)
            marked[rows[needed & mine]] = True
            sheets[key].require(name, marked & ~gives_lgd(sheets[key]) if name == "lgd" else marked, elsewhere[name])


def _note_zeros(context: Context, steps: Steps) -> None:
    """A column of zeros is more often a failed export than a book without risk."""
    columns = {"LGD": steps.lgd} if context.config.commitments else {"EAD": steps.ead, "LGD": steps.lgd}
    for name, laws in columns.items():
        if len(laws.a) and not laws.a.any() and (laws.family == Family.FIXED).all():
            context.warnings.append(f"Every {name} is 0, so no default loses anything. Check that column.")


def _note_overruled_amortisation(context: Context, loans: Loans, scheduled: np.ndarray) -> None:
    if overruled := int((scheduled & (loans.terms.amortisation != 0)).sum()):
        context.adjustments.append(f"A schedule replaces the amortisation of {counted(overruled, 'exposure')}.")


def sectors_of(context: Context, book: Book, named: Sequence[str] | None) -> tuple[list[str], np.ndarray]:
    """Return the sectors, and each obligor's. Where the config names none, they are those of the book."""
    if book.parts:
        borrowers, others = book.parts
        if named is None:
            named, _ = sectors_of(context, borrowers, None)
            named = in_natural_order(list({*named, *others.sector.names}))
            warn_of_spellings(context, named, "sectors", "sector")
        return list(named), np.concatenate([sectors_of(context, part, named)[1] for part in book.parts])
    sheet, labels = book.sheets["obligors"].within(context), book.sector
    if not sheet.has("sector"):
        several = (
            len(named) > 1 if named else context.config.correlation and context.config.correlation.given("between")
        )
        if several:
            alone = "" if named else ". If the book is all one sector, remove correlation.between instead"
            raise sheet.missing("sector", ", or give defaults: {sector: ...}" + alone)
        return list(named or [ONLY_SECTOR]), constant(0, len(sheet), np.int32)
    sheet.require("sector")
    if named is None:
        if len(labels.names) > limits.SECTORS:
            where = sheet.table.place(None, sheet.source("sector"))
            raise InputError(f"{where}: it has {len(labels.names):,} sectors; the limit is {limits.SECTORS:,}.")
        named = in_natural_order(labels.names)
        warn_of_spellings(context, named, "sectors", "sector")
    codes = labels.recoded(named)
    _refuse_unknown(sheet, "sector", labels, (codes < 0) & (labels.codes >= 0), named)
    return list(named), codes


def _refuse_unknown(sheet: Sheet, name: str, labels: Labels, rows: np.ndarray, named: Sequence[str]) -> None:
    def problem(row: int) -> str:
        cell = labels.names[labels.codes[row]]
        rename = f" To rename it, add values: {{{name}: {{{quote(cell)}: OURS}}}}." * bool(sheet.spec.file is not None)
        if name == "rating" and folded([cell], named):
            rename += " To drop notches and watch marks, add `notches: fold` under `ratings`."
        return f"is not a {name}. {suggest(cell, named)}{rename}"

    sheet.refuse_values(rows, name, problem)


def ratings_of(context: Context, book: Book, named: Sequence[str]) -> np.ndarray:
    """Return each obligor's rating, or -1. It matters only to those without a PD of their own."""
    if book.parts:
        return np.concatenate([ratings_of(context, part, named) for part in book.parts])
    sheet, codes = book.sheets["obligors"].within(context), book.rating.recoded(named)
    needed, rated = np.isnan(book.pd) & ~sheet.typed("pd"), book.rating.codes >= 0
    if sheet.maps("spread"):  # a bad one has been refused already
        needed &= ~sheet.typed("spread")
    if (sheet.has("pd") or sheet.maps("spread")) and not sheet.has("rating"):
        sheet.require("spread" if sheet.maps("spread") else "pd", needed, ", or give a rating")
    else:
        sheet.require("rating", needed, ", or give a pd, or defaults: {pd: ...} for all such rows")
    unknown = rated & (codes < 0)
    if not named and (unknown & needed).any():
        raise InputError(
            f"{context.checked.origin.name}: ratings is missing, but the obligors use {listed(book.rating.names)}. "
            f"Write ratings: {{{book.rating.names[0]}: {{pd: 1%}}, ...}} with your own PDs, or give each obligor a pd."
        )
    _refuse_unknown(sheet, "rating", book.rating, unknown & needed, named)
    if named and (spare := unknown & ~needed).any():
        context.warnings.append(
            f"{sheet.table.name}: {counted(int(spare.sum()), 'obligor')} with a pd had a rating that is not "
            f"defined, such as {quote(sheet.cell('rating', int(spare.argmax())))}. It serves only as a tag."
        )
    return codes


def obligors_of(book: Book, sector: np.ndarray, rating: np.ndarray) -> Obligors:
    return Obligors(book.ids, sector, rating, book.pd, book.count, constant(1, len(sector)))
