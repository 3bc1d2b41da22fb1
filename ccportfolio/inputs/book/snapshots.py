"""Whether a tape holds the same loans on several days."""

from dataclasses import dataclass

from ccportfolio.inputs.book.contents import Contents
from ccportfolio.inputs.book.roles import candidates, likely, rank
from ccportfolio.inputs.tables import Table

_RECURRING = 1.5  # days for each borrower, on average; some borrowers' loans differ in any date
_FULL_PANEL = 0.8  # of all pairs of a borrower and a day; dates of other kinds fill far fewer


@dataclass(frozen=True)
class Snapshots:
    column: Contents  # it has the day of each row
    sure: bool  # the header says so, and the same loans or borrowers recur


def find_snapshots(
    table: Table, headers: list[str], *, loan_id: str | None = None, any_header: bool = False
) -> Snapshots | None:
    """Look among ``headers`` for the reporting date. ``any_header`` tries every column of dates, which is slower."""
    named = candidates("report_date", table, headers)
    if not (named or any_header):
        return None
    ids = [loan_id] if loan_id and table.find(loan_id) else likely("id", table.names)
    loans = [Contents(table, header) for header in ids]
    borrowers = [Contents(table, header) for header in likely("obligor", table.names)[:1]]
    numbered = any(loan.is_unique() for loan in loans)  # then no loan is listed twice, unless the ids count rows
    for header, found in named.items():
        day = Contents(table, header)
        plain = not (found.doubtful or numbered)
        if not numbered and any(_tells_apart(day, loan) for loan in loans):
            return Snapshots(day, sure=plain)
        if _has_few_days(day) and any(_recurs(day, key) for key in (*loans, *borrowers)):
            return Snapshots(day, sure=plain)
        if plain:
            return Snapshots(day, sure=False)
    for header in headers if any_header and not numbered else ():
        day = Contents(table, header)
        if rank("maturity", header) or not (day.varies() and _has_few_days(day)):
            continue
        listed_again = any(_tells_apart(day, loan) for loan in loans) or any(_is_panel(day, key) for key in borrowers)
        if listed_again and not day.has_amounts() and day.has_dates():
            return Snapshots(day, sure=False)
    return None


def _has_few_days(day: Contents) -> bool:
    return 2 * day.distinct <= len(day.table)


def _tells_apart(day: Contents, loan: Contents) -> bool:
    return loan.repeats() and loan.pairs_with(day) == len(loan.table)


def _recurs(day: Contents, key: Contents) -> bool:
    return key.is_filled() and key.pairs_with(day) >= _RECURRING * key.distinct


def _is_panel(day: Contents, borrower: Contents) -> bool:
    return _recurs(day, borrower) and borrower.pairs_with(day) >= _FULL_PANEL * borrower.distinct * day.distinct
