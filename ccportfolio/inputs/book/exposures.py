"""Exposures and their steps, from the obligors' own rows, the exposures table and the schedules."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.errors import counted, quote, suggest
from ccportfolio.inputs.book.amounts import Terms, read_ead, read_lgd, read_terms
from ccportfolio.inputs.book.arrays import choose, constant, filled_laws, positions, slim, take, take_laws
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.model import Amortisation, Distributions, Exposures, Steps


@dataclass(frozen=True)
class Loans:
    """The exposures, sorted by obligor, with the rows that they came from."""

    obligor: np.ndarray
    row: np.ndarray  # in the exposures table; -1 for one in an obligor's own row
    terms: Terms
    ids: pa.Array  # an exposure in an obligor's row goes by that obligor's id


@dataclass(frozen=True)
class Schedule:
    """The schedule rows, sorted by exposure and time."""

    exposure: np.ndarray
    until: np.ndarray
    ead: Distributions
    lgd: Distributions


def _each(change: Any, *parts: Any) -> Any:
    """Apply ``change`` to the matching columns of dataclasses of columns."""
    if isinstance(parts[0], np.ndarray):
        return change(*parts)
    return type(parts[0])(*(_each(change, *(getattr(p, field.name) for p in parts)) for field in fields(parts[0])))


def _references(sheet: Sheet, name: str, ids: pa.Array, noun: str) -> np.ndarray:
    """Return the position among ``ids`` of what each row refers to, or -1."""
    sheet.require(name)
    found = positions(sheet.text(name), ids)

    def problem(row: int) -> str:
        cell = sheet.cell(name, row)
        close = suggest(cell, filter(None, ids[:2000].to_pylist())) if len(ids) <= 2000 else ""
        return f"is not the id of an {noun}. {close if close.startswith('Did') else f'Add that {noun}, or correct it.'}"

    sheet.refuse_values((found < 0) & sheet.given(name), name, problem)
    return found


def read_loans(obligors: Sheet, ids: pa.Array, own: Terms, table: Sheet | None) -> Loans:
    if table is None:
        return Loans(np.arange(len(obligors), dtype=np.int32), constant(-1, len(obligors), np.int32), own, ids)
    owner = _references(table, "obligor", ids, "obligor")
    terms, names = read_terms(table), table.ids() if len(table) else ids[:0]
    row = np.arange(len(table), dtype=np.int32)
    carriers = np.flatnonzero(obligors.given("ead")).astype(np.int32)
    _warn_of_own_rows(obligors, table, owner, carriers)
    if len(carriers):
        terms = _each(lambda first, second: slim(np.concatenate([first, second[carriers]])), terms, own)
        owner, row = np.concatenate([owner, carriers]), np.concatenate([row, np.full(len(carriers), -1, np.int32)])
        names = pa.concat_arrays([names, ids.take(carriers)])
    return by_obligor(Loans(owner, row, terms, names))


def by_obligor(loans: Loans) -> Loans:
    owner, row, terms, names = loans.obligor, loans.row, loans.terms, loans.ids
    if (np.diff(owner) >= 0).all():
        return loans
    order = np.argsort(owner, kind="stable")
    return Loans(owner[order], row[order], _each(lambda column: take(column, order), terms), names.take(order))


def _warn_of_own_rows(obligors: Sheet, table: Sheet, owner: np.ndarray, carriers: np.ndarray) -> None:
    name, warnings = obligors.table.name, obligors.context.warnings
    held = np.bincount(owner[owner >= 0], minlength=len(obligors)) > 0
    if both := int(held[carriers].sum()):
        warnings.append(
            f"{name}: {counted(both, 'obligor')} with exposures in {table.table.name} also had an ead here, "
            "and both count. If that column is a total, leave it out with columns: {ead: null}."
        )
    held[carriers] = True
    if idle := int((~held).sum()):
        warnings.append(f"{name}: {counted(idle, 'obligor')} had no exposure, and can lose nothing.")
    for column in ("start", "maturity", "amortisation"):
        if idle := int((obligors.given(column) & ~obligors.given("ead")).sum()):
            warnings.append(f"{name}: the {column} of {counted(idle, 'obligor')} with no ead here is unused.")


def read_schedule(sheet: Sheet, loans: Loans) -> Schedule:
    # Where an exposure and an obligor have the same id, the exposure is meant.
    order = np.argsort(loans.row < 0, kind="stable")
    exposure = np.append(order, -1)[_references(sheet, "exposure", loans.ids.take(order), "exposure")].astype(np.int32)
    sheet.require("until")
    sheet.require("ead")
    until, ead, lgd = sheet.times("until"), read_ead(sheet), read_lgd(sheet)
    next_exposure, later = np.diff(exposure), np.diff(until)
    row = None if ((next_exposure > 0) | (next_exposure == 0) & (later > 0)).all() else np.lexsort((until, exposure))
    schedule = Schedule(take(exposure, row), take(until, row), take_laws(ead, row), take_laws(lgd, row))
    if row is not None:
        twice = np.zeros(len(sheet), bool)
        twice[row[1:]] = (np.diff(schedule.exposure) == 0) & (np.diff(schedule.until) == 0)
        sheet.refuse_values(
            twice & (exposure >= 0),
            "until",
            lambda row: f"is given twice for the exposure {quote(sheet.cell('exposure', row))}. Keep one row.",
        )
    return schedule


def exposures_of(loans: Loans, scheduled: np.ndarray, coupons: bool) -> Exposures:
    n, terms = len(loans.obligor), loans.terms
    amortisation = choose(scheduled, constant(Amortisation.BULLET, n, np.int8), terms.amortisation)
    rate = terms.rate if coupons else choose(scheduled, constant(0, n), terms.rate)
    ones = constant(1, n)
    zeros = constant(0, n)
    return Exposures(
        obligor=loans.obligor,
        start=terms.start,
        maturity=terms.maturity,
        amortisation=amortisation,
        rate=rate,
        frequency=zeros,  # only `migration` reads it
        ead_multiplier=ones,
        lgd_multiplier=ones,
        lgd_add=zeros,
    )


def steps_of(
    loans: Loans, schedule: Schedule | None, scheduled: np.ndarray, obligor_lgd: Distributions | None
) -> Steps:
    """Give each exposure its schedule or else one endless step, and let LGDs be inherited."""
    n, from_table = len(loans.obligor), loans.row >= 0
    shared, lgd = constant(True, n, bool), loans.terms.lgd
    if from_table.any():
        shared = slim(~from_table | np.isnan(lgd.a))
    if from_table.any() and obligor_lgd is not None:
        lgd = filled_laws(lgd, take_laws(obligor_lgd, loans.obligor))
    plain = Steps(np.arange(n, dtype=np.int32), constant(np.inf, n), loans.terms.ead, lgd, shared)
    if schedule is None:
        return plain
    rows = schedule.exposure
    inherited = slim(np.isnan(schedule.lgd.a) & take(shared, rows))
    steps = Steps(rows, schedule.until, schedule.ead, filled_laws(schedule.lgd, take_laws(lgd, rows)), inherited)
    if scheduled.all():
        return steps
    rest = np.flatnonzero(~scheduled)
    order = np.argsort(np.concatenate([rows, rest]), kind="stable")
    return _each(lambda first, second: slim(np.concatenate([first, second[rest]])[order]), steps, plain)
