"""Whether a tape holds the same loans on several days."""

from dataclasses import dataclass

from ccportfolio.inputs.book.contents import Contents
from ccportfolio.inputs.book.roles import candidates, likely, rank
from ccportfolio.inputs.tables import Table

_RECURRING = 1.5  # days for each borrower, on average; some borrowers' loans differ in any date


@dataclass(frozen=True)
class Snapshots:
    column: Contents  # it has the day of each row
    sure: bool  # the header says so, and the same loans or borrowers recur


def find_snapshots(table: Table, headers: list[str], loan_id: str | None = None) -> Snapshots | None:
    """Look among ``headers`` for the reporting date. With a ``loan_id`` that repeats, a date of any name may be it."""
    named = candidates("report_date", table, headers)
    if not named and not loan_id:
        return None
    ids = [loan_id] if loan_id and table.find(loan_id) else likely("id", table.names)
    loans = [Contents(table, header) for header in ids]
    numbered = any(loan.is_unique() for loan in loans)
    keys = [loan for loan in loans if loan.repeats()]
    keys += [Contents(table, header) for header in likely("obligor", table.names)[:1]]
    for header, found in named.items():
        day = Contents(table, header)
        recurring = any(key.pairs_with(day) >= _RECURRING * key.distinct for key in keys)
        few_days = 2 * day.distinct <= len(table)
        if not numbered and any(_tells_apart(day, loan) for loan in loans):
            return Snapshots(day, sure=not found.doubtful)
        if few_days and recurring:
            return Snapshots(day, sure=not found.doubtful and not numbered)
        if few_days and not found.doubtful and not numbered:
            return Snapshots(day, sure=False)
    if numbered:
        return None
    for header in headers:
        day = Contents(table, header)
        if rank("maturity", header) or 2 * day.distinct > len(table):
            continue
        if any(_tells_apart(day, loan) for loan in loans) and day.has_dates() and not day.has_amounts():
            return Snapshots(day, sure=False)
    return None


def _tells_apart(day: Contents, loan: Contents) -> bool:
    return loan.repeats() and loan.pairs_with(day) == len(loan.table)
