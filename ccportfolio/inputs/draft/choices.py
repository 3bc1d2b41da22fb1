"""Which of a tape's columns takes each role, and where only the user can say."""

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.columns import QUANTITIES, TAPE_COLUMNS, bare_header
from ccportfolio.inputs.book.contents import Contents
from ccportfolio.inputs.book.roles import (
    ROLES,
    SECURITY_CODES,
    Rank,
    advice,
    candidates,
    is_former,
    likely,
    rank,
    says_converted,
)
from ccportfolio.inputs.book.snapshots import find_snapshots
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.tables import Table

GUESSED = ("id", "obligor", "ead", "count", "sector", "pd", "rating", "spread", "lgd", "recovery", "maturity")
# The roles that keys of their own read, each with the role that it needs.
_OF_THE_LEDGER = {
    "borrower_name": "obligor",
    "currency": "ead",
    "undrawn": "ead",
    "ccf": "undrawn",
    "collateral": "ead",
    "collateral_type": "collateral",
    "guarantor": "obligor",
    "cover": "guarantor",
    "provision": "ead",
    "margin": "ead",
}
_NEEDLESS_BESIDE = {"spread": ("pd", "rating"), "recovery": ("lgd",)}
_OF_ONE_BORROWER = re.compile(r"\b(?:average|avg|mean|each|per)\b")
_FEW_NAMES = 5  # so few borrowers or groups, with ten loans each, are as likely kinds of customer
_LEAST_OWED = 0.2  # of the amount first lent, for a nameless column to pass as what is left of it
_ROUNDING = 0.02  # of a sum of weights


@dataclass(frozen=True)
class Choice:
    """The columns that could have a role, the likeliest first. With a ``question``, the user must choose."""

    headers: list[str]
    question: str = ""
    remark: str = ""


class Choices:
    """``table`` has the rows that will count, and ``made`` has a choice for each role that some column could have."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.made: dict[str, Choice] = {}
        self.snapshots = find_snapshots(table, list(table.names), any_header=True)
        if self.snapshots:
            self._keep_one_day(self.snapshots.column)
        for name in (*GUESSED, "parent"):
            needless = any(other in self.made for other in _NEEDLESS_BESIDE.get(name, ()))
            if not needless and (choice := self._choose(name)):
                self.made[name] = choice
        for name, needed in _OF_THE_LEDGER.items():
            if self.header(needed) and (header := self._of_the_ledger(name)):
                self.made[name] = Choice([header])

    def _of_the_ledger(self, name: str) -> str | None:
        """Return the likeliest column. Any rival is listed as not used."""
        ranks = candidates(name, self.table, self.free())
        if name == "borrower_name":
            borrower = self.header("obligor")
            return next((header for header in ranks if borrower and self._alike(name, borrower, header)), None)
        if name == "guarantor":  # a borrower that guarantees its own loans, as a sovereign does, adds nothing
            borrowers = self.table.text(self.header("obligor") or "")
            ranks = {header: ranks[header] for header in ranks if not _any_equal(self.table.text(header), borrowers)}
        if name == "currency" and says_converted(self.header("ead") or ""):
            return None
        return next((header for header, place in ranks.items() if not (place.doubtful or is_former(header))), None)

    def _keep_one_day(self, day: Contents) -> None:
        """The other guesses are made on the rows of the last day, or of any one if the days have no order."""
        last = day.last_day()
        cells = last[1] if last else day.labels.names[-1:]
        self.table = self.table.without(~self.table.has_cell(day.header, cells))

    def header(self, name: str) -> str | None:
        """Return the likeliest column for a role."""
        choice = self.made.get(name)
        return choice.headers[0] if choice and choice.headers else None

    def contents(self, header: str) -> Contents:
        return Contents(self.table, header)

    def free(self) -> list[str]:
        """Return the columns that have no role yet, nor are offered for one."""
        taken = {header for choice in self.made.values() for header in choice.headers}
        taken |= {self.table.find(name) or "" for name in TAPE_COLUMNS if name not in GUESSED}
        taken |= {self.snapshots.column.header} if self.snapshots else set()
        return [header for header in self.table.names if header and header not in taken]

    def _choose(self, name: str) -> Choice | None:
        ranks = candidates(name, self.table, self.free())
        if name == "obligor":
            return self._borrower(ranks)
        if not ranks:
            return None
        if name == "id":
            return self._id(list(ranks))
        if name == "count":
            return self._count(next(iter(ranks)))
        choice = self._best(name, ranks)
        if name == "rating" and (pds := self.header("pd")) and self.table.filled(pds).all():
            return Choice(choice.headers[:1])  # it is only a label then
        if name == "ead" and not choice.question and is_former(choice.headers[0]):
            return self._former_balance(choice.headers[0])
        return choice

    def _best(self, name: str, ranks: dict[str, Rank]) -> Choice:
        """Take the best header, unless it is doubtful, or another as good holds something else."""
        first, best = next(iter(ranks.items()))
        rivals = [header for header in ranks if ranks[header] == best and not self._alike(name, first, header)]
        if rivals:
            return Choice([first, *rivals], question="they differ")
        if best.doubtful:
            return Choice([first], question=f"it may not be the {ROLES[name].noun}")
        column = self.contents(first)
        if name in ("obligor", "parent") and column.distinct <= _FEW_NAMES and column.filled >= 10 * column.distinct:
            return Choice([first], question=f"it has only {listed(column.labels.names)}")
        return Choice([first])

    def _alike(self, name: str, one: str, other: str) -> bool:
        """Whether it makes no difference which is taken: equal numbers, or labels that group the rows alike."""
        first = self.contents(one)
        second = self.contents(other)
        if name in QUANTITIES:
            return self.table.text(one).equals(self.table.text(other))
        return first.pairs_with(second) == first.pairs_with(first) == second.pairs_with(second)

    def _id(self, headers: list[str]) -> Choice | None:
        columns = [self.contents(header) for header in headers]
        for column in columns:
            if column.is_unique():
                return Choice([column.header])
        column = columns[0]
        if not column.repeats():  # it has empty cells
            return None
        extra = column.filled - column.distinct
        repeats = f"{quote(column.header)} repeats in {counted(extra, 'row')}"
        if SECURITY_CODES.fullmatch(bare_header(column.header, "id")) and 2 * extra < len(self.table):
            return Choice([], remark=f"{repeats}, which count as separate holdings")
        question = (
            f"{repeats}. If those are copies or other days' rows, keep one of each, as with `where`. "
            "If it names borrowers, give it as the obligor"
        )
        return Choice([column.header], question=question)

    def _borrower(self, ranks: dict[str, Rank]) -> Choice | None:
        if ranks and not next(iter(ranks.values())).doubtful:
            return self._best("obligor", ranks)
        for header in ranks:
            if self._guarantees_its_own_loans(header):
                return Choice([header], remark="it guarantees most of its loans, as a sovereign borrower does")
        nameless = [header for header in self.free() if header not in ranks and self._may_be_names(header)]
        offered = [header for header in (*nameless, *ranks) if self.contents(header).repeats()]
        question = "loans that share a borrower default together. [ONE, OTHER] joins two columns"
        return Choice(offered, question=question) if offered else None

    def _guarantees_its_own_loans(self, header: str) -> bool:
        countries = np.array(self.table.text(header))
        guarantors = (np.array(self.table.text(other)) for other in likely("guarantor", self.table.names))
        return any((countries == guarantor).mean() > 0.5 for guarantor in guarantors)

    def _may_be_names(self, header: str) -> bool:
        """Words under an unknown header, most of which stand once or twice."""
        column = self.contents(header)
        if _has_a_role(header) or not column.has_names() or column.distinct < max(_FEW_NAMES, column.filled / 3):
            return False
        return not (column.has_amounts() or column.has_times())

    def _count(self, header: str) -> Choice:
        amounts = self.header("ead") or ""
        if _OF_ONE_BORROWER.search(bare_header(amounts, "ead")):
            return Choice([header], remark=f"each of so many borrowers owes {quote(amounts)}")
        question = (
            f"{quote(header)} multiplies the ead, which must then be one borrower's. "
            "If that is the row's total, divide it in the file; null reads the row as one borrower"
        )
        return Choice([header], question=question)

    def _former_balance(self, header: str) -> Choice:
        """Offer any column under an unknown header that could be what is left of the amount first lent."""
        lent = self.contents(header).numbers
        rivals = []
        for other in self.nameless_amounts():
            left = self.contents(other).numbers
            if not (left > lent).any() and np.nansum(left) > _LEAST_OWED * np.nansum(lent):
                rivals.append(other)
        if rivals:
            return Choice([*rivals, header], question="it must be what is owed today")
        return Choice([header], remark="it must be what is owed today")

    def unused(self) -> dict[str, str]:
        """Return each column that looks as if it mattered and has no role, with what to do about it."""
        found: dict[str, str] = {}
        for name, role in ROLES.items():
            if name in ("id", "borrower_name"):
                continue
            taken = self.header(name)
            others = candidates(name, self.table, [free for free in self.free() if free not in found])
            for header, place in others.items():
                if taken is None and not place.doubtful:
                    found[header] = advice(name, self.contents(header))
                elif taken and (name in QUANTITIES or not place.doubtful) and not self._alike(name, taken, header):
                    found[header] = f"It may be the {role.noun}, in place of {quote(taken)}."
            if taken is None and name in QUANTITIES and role.warned:
                for header in likely(name, self.free()):
                    if header not in found and self.contents(header).varies():
                        found[header] = f"It looks like the {role.noun}, but is not usable as one, so {role.cost}."
        weights = self._weights([free for free in self.free() if free not in found])
        for header in weights:
            found[header] = f"{listed(weights)} add up to 1. If they are weights, name them under `factors.by`."
        return {header: found[header] for header in self.table.names if header in found}

    def nameless_amounts(self) -> list[str]:
        """Return the columns of numbers whose headers suggest no role."""
        return [header for header in self.free() if not _has_a_role(header) and self.contents(header).has_amounts()]

    def _weights(self, headers: list[str]) -> list[str]:
        """Return adjacent columns of shares that add up to 1 in every row."""
        numbers = {header: self.contents(header).numbers for header in headers}
        shares = {header for header, values in numbers.items() if ((values >= 0) & (values <= 1)).all()}
        for are_shares, adjacent in groupby(self.table.names, key=shares.__contains__):
            run = list(adjacent)
            if are_shares and len(run) > 1 and np.allclose(sum(numbers[header] for header in run), 1, atol=_ROUNDING):
                return run
        return []


def _any_equal(first: pa.Array, second: pa.Array) -> bool:
    return bool(pc.any(pc.equal(first, second)).as_py())


def _has_a_role(header: str) -> bool:
    return any(rank(name, header) for name in ROLES)
