"""The borrowers of a tape that has a row a loan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import Faults, quote
from ccportfolio.inputs.book.amounts import read_pds
from ccportfolio.inputs.book.arrays import Labels, constant, gathered, take
from ccportfolio.inputs.book.columns import EXPOSURE_COLUMNS, ours
from ccportfolio.inputs.book.doubts import (
    borrower_columns,
    warn_of_repeated_loans,
    warn_of_spellings,
    warn_of_stand_in_names,
)
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.ratings.curves import read_ratings
from ccportfolio.model import Distributions

_OF_LOANS = (*EXPOSURE_COLUMNS, "recovery")


class Borrowers(Sheet):
    """A tape seen as a table with a row a borrower, in the order of their first loans.

    A borrower's cell is the one that its loans fill. Reading a column in which they differ adds a fault.
    """

    def __init__(self, tape: Sheet) -> None:
        vars(self).update(vars(tape))
        self._tape = tape
        self._ids, self.owner = _owners(tape)
        self._first = np.flatnonzero(np.diff(np.maximum.accumulate(self.owner), prepend=-1))  # they are numbered so
        self._chosen: dict[str, np.ndarray] = {}  # the tape's row for each borrower's cell, by column

    def __len__(self) -> int:
        return len(self._ids)

    def ids(self) -> pa.Array:
        return self._ids

    def source(self, name: str) -> str | None:
        return None if ours(name) in _OF_LOANS else self._tape.source(_on_tape(name))

    def has(self, name: str) -> bool:
        return ours(name) == "id" or (ours(name) not in _OF_LOANS and self._tape.has(name))

    def typed(self, name: str) -> np.ndarray:
        return self._any(self._tape.typed(_on_tape(name)) & (ours(name) not in _OF_LOANS))

    def given(self, name: str) -> np.ndarray:
        return self._any(self._tape.given(_on_tape(name)) & self.has(name))

    def cell(self, name: str, row: int) -> str:
        return self._tape.cell(_on_tape(name), self._rows(name)[row])

    def place(self, row: int, name: str | None = None) -> str:
        return self._tape.place(self._chosen.get(ours(name or ""), self._first)[row], name and _on_tape(name))

    def text(self, name: str) -> pa.Array:
        return self._ids if ours(name) == "id" else self._tape.text(name).take(self._rows(name))

    def labels(self, name: str) -> Labels:
        if ours(name) in ("id", *self._chosen):
            return Labels.of(self.text(name))
        labels = self._tape.labels(name)
        return Labels(labels.names, take(labels.codes, self._rows(name, labels.codes))).in_use()

    def numbers(self, name: str, empty: float = np.nan) -> np.ndarray:
        values = self._tape.within(self.context).numbers(name, empty)
        return take(values, self._rows(name, values))

    def times(self, name: str, empty: float = np.nan) -> np.ndarray:
        values = self._tape.within(self.context).times(name, empty)
        return take(values, self._rows(name, values))

    def pds(self, lgd: Distributions) -> np.ndarray:
        """Return each borrower's own PD, or NaN, and settle its rating. ``lgd`` is that of each loan."""
        tape, pd = self._tape, read_pds(self._tape, lgd)
        if len(self) == len(tape):
            return pd
        rating, rated, priced = tape.labels("rating"), tape.typed("rating"), ~np.isnan(pd)
        torn = [self._choose("pd", np.round(pd, 12), priced), self._choose("rating", rating.codes, rated)]
        # An own PD on one loan would overrule the rating that another is given instead.
        only_pd = gathered(pd, priced & ~rated, self.owner, len(self))[0]
        torn.append(rated & ~priced & ((only_pd >= 0).any() and np.append(only_pd >= 0, False)[self.owner]))
        if self.spec.conflicts == "worst":
            self._take_worst(self._any(np.logical_or.reduce(torn)), pd, rating, rated)
        else:
            column, remedy = "pd" if tape.source("pd") else "spread", ", or add `conflicts: worst` to take the worse"
            self._refuse(torn[0], self._chosen["pd"], lambda row: f"a PD of {100 * pd[row]:.6g}%", column, remedy)
            self._refuse(torn[1], self._chosen["rating"], self._showing("rating"), "rating", remedy)
            self._refuse(torn[2], only_pd, lambda row: "only a rating" if rated[row] else "only a PD", "rating", remedy)
        return take(pd, self._chosen["pd"])

    def _take_worst(self, torn: np.ndarray, pd: np.ndarray, rating: Labels, rated: np.ndarray) -> None:
        """Give each torn borrower the PD and the rating of its loan with the highest one-year PD."""
        if not torn.any():
            return
        curves = {}
        with Faults().collecting():  # they are reported when the ratings are read for the run
            curves = read_ratings(replace(self.context, faults=Faults(), warnings=[], adjustments=[]), 1.0)
        # An unknown rating counts as the worst, so that it is refused rather than passed over.
        pds = rating.spread(
            [-np.expm1(-curves[name].hazard(1.0)) if name in curves else 2 for name in rating.names], -1, float
        )
        risk, grade = np.where(np.isnan(pd), np.where(rated, pds, -1), pd), rating.recoded(list(curves))
        rows = np.flatnonzero(np.append(torn, False)[self.owner])
        for name, among in (("pd", rows), ("rating", rows[rated[rows]])):
            rising = among[np.lexsort((grade[among], pds[among], risk[among]))]
            self._chosen[name][self.owner[rising]] = rising  # the last write stays
        names = [self._ids[int(borrower)].as_py() for borrower in np.flatnonzero(torn)[:3]]
        self.note(
            f"took the worst of several ratings or PDs for {int(torn.sum()):,} of the borrowers, "
            f"such as {', '.join(map(quote, names))}."
        )

    def _any(self, marked: np.ndarray) -> np.ndarray:
        if marked.all() or not marked.any():
            return constant(marked[0], len(self), bool)
        return np.bincount(self.owner[marked] + 1, minlength=len(self) + 1)[1:] > 0

    def _choose(self, name: str, values: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Choose each borrower's first filled row, and mark the rows that differ from it."""
        first, differs = gathered(values, filled, self.owner, len(self))
        self._chosen[ours(name)] = np.where(first >= 0, first, self._first)
        return differs

    def _rows(self, name: str, values: np.ndarray | None = None) -> np.ndarray:
        if len(self) == len(self._tape) or self.source(name) is None or ours(name) == "id":
            return self._first
        if ours(name) not in self._chosen:
            values = self._tape.labels(name).codes if values is None else values
            differs = self._choose(name, values, self._tape.typed(name) & (values == values))
            self._refuse(differs, self._chosen[ours(name)], self._showing(name), name, "")
        return self._chosen[ours(name)]

    def _showing(self, name: str) -> Callable[[int], str]:
        return lambda row: f"the {name} {quote(self._tape.cell(name, row))}"

    def _refuse(self, rows: np.ndarray, first: np.ndarray, show: Callable[[int], str], name: str, remedy: str) -> None:
        def conflict(row: int) -> tuple[str, str]:
            other = first[self.owner[row]]
            return self._tape.place(row, name), (
                f"the borrower {quote(self._ids[self.owner[row]])} has {show(row)} here, but {show(other)} in row "
                f"{self.table.row_numbers[other]}. Give it one{remedy}. If they are two borrowers, name the columns "
                "that tell them apart: columns: {obligor: [ONE, OTHER]}."
            )

        self.faults.add_each(np.flatnonzero(rows), conflict)


def _on_tape(name: str) -> str:
    return "obligor" if ours(name) == "id" else name


def _owners(tape: Sheet) -> tuple[pa.Array, np.ndarray]:
    """Return the borrowers' ids, and each loan's borrower, or -1."""
    if not tape.has("obligor"):
        if not tape.maps("obligor"):
            if borrower_columns(tape):
                raise tape.missing("obligor", ". If each loan has its own borrower, write columns: {obligor: null}")
            tape.warn("with no column `obligor`, each loan has its own borrower. If not, name it under `columns`.")
        return tape.ids(), np.arange(len(tape), dtype=np.int32)
    tape.require("obligor")
    encoded = pc.dictionary_encode(tape.text("obligor"))
    warn_of_spellings(tape.context, encoded.dictionary, "borrowers", "obligor")
    owner = pc.fill_null(encoded.indices, -1).to_numpy()
    warn_of_stand_in_names(tape, encoded.dictionary, owner)
    warn_of_repeated_loans(tape)
    return encoded.dictionary, owner
