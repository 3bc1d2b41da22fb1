"""Tables that stand beside the book and refer to its obligors or exposures: weights, R², values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio import limits
from ccportfolio.errors import Faults, counted, quote
from ccportfolio.inputs.book.arrays import positions
from ccportfolio.inputs.book.doubts import plain_spelling
from ccportfolio.inputs.book.selection import read_sheet
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context

NOT_IN_BOOK = "Check the ids, unless the table is meant to cover more than the book."
_MOST_COMPARED = 50_000  # a larger book's ids are codes that a system made
Problem = str | Callable[[int], str]


def _said(problem: Problem, row: int) -> str:
    return problem(row) if callable(problem) else problem


class SideTable:
    """A table read as the book's are, whose methods raise ``InputError`` at once for the cells that they cannot use.

    In a ``labelled`` table the first of ``columns`` is the table's first column, if no other has its name.
    """

    def __init__(
        self,
        context: Context,
        key: str,
        spec: BookTable,
        columns: tuple[str, ...],
        labelled: bool = False,
        optional: tuple[str, ...] = (),
    ) -> None:
        context = replace(context, faults=Faults(), reconciliation=[])
        self._sheet = sheet = read_sheet(context, key, spec, (*columns, *optional))
        self.name, self._theirs = sheet.table.name, {}
        if (
            labelled
            and not sheet.has(columns[0])
            and sheet.table.names[:1] not in [(), *zip(("horizon", *columns, *optional))]
        ):
            if sheet.table.names[0]:
                self._theirs[columns[0]] = sheet.table.names[0]
            else:  # the corner cell is empty
                sheet.table = sheet.table.derived(columns[0], [""], {})
        self.require_columns(columns)

    def require_columns(self, columns: tuple[str, ...]) -> None:
        for name in columns:
            if not self._sheet.has(self._theirs.get(name, name)):
                raise self._sheet.missing(name, f". The table needs {', '.join(columns)}")

    def other_columns(self) -> list[str]:
        """Return the file's columns that are none of ours."""
        return [name for name in self._sheet.unused() if name and name not in self._theirs.values()]

    def holds_numbers(self, name: str) -> bool:
        """Whether a column has numbers in most of the cells that it fills."""
        sheet = self._sheet.aside()
        return bool(2 * np.isfinite(sheet.numbers(name)).sum() >= sheet.typed(name).sum())

    def has(self, name: str) -> bool:
        return self._sheet.has(name)

    def refuse(self, rows: np.ndarray, name: str, problem: Problem) -> None:
        name = self._theirs.get(name, name)

        def fault(row: int) -> str:
            return f"{quote(cell) if (cell := self._sheet.cell(name, row)) else 'the cell'} {_said(problem, row)}"

        self._sheet.refuse(rows, name, fault)
        self._sheet.faults.check()

    def refuse_repeats(self, keys: np.ndarray, name: str) -> None:
        repeated = np.ones(len(keys), bool)
        repeated[np.unique(keys, return_index=True)[1]] = False
        self.refuse(repeated, name, "repeats an earlier row. Keep one.")

    def _require(self, name: str) -> None:
        self.refuse(~self._sheet.given(self._theirs.get(name, name)), name, "is empty. Fill it.")

    def text(self, name: str) -> pa.Array:
        self._require(name)
        return self._sheet.text(self._theirs.get(name, name))

    def references(self, name: str, ids: pa.Array) -> np.ndarray:
        """Return where each row's obligor or exposure is among ``ids``, or -1: a table may cover more than the book."""
        rows = positions(self.text(name), ids)
        if (rows < 0).any():
            strangers = pc.unique(self.text(name).filter(rows < 0))
            meant = namesakes(strangers, ids)
            self.refuse(
                positions(self.text(name), pa.array(list(meant), pa.string())) >= 0,
                name,
                lambda row: f"is spelt {quote(meant[self.text(name)[row].as_py()])} in the book. Spell them alike.",
            )
            self._sheet.warn(
                f"the book lacks {counted(len(strangers), name)} listed here, such as {quote(strangers[0])}. "
                + NOT_IN_BOOK
            )
        return rows

    def numbers(self, name: str, needed: bool = True) -> np.ndarray:
        if needed:
            self._require(name)
        values = self._sheet.numbers(name)
        self.refuse(np.abs(values) > limits.AMOUNT, name, f"is above the limit of {limits.AMOUNT:g}.")
        return values

    def times(self, name: str) -> np.ndarray:
        self._require(name)
        times = self._sheet.times(name)
        self._sheet.faults.check()
        return times


def namesakes(names: pa.Array, ids: pa.Array, numbers: bool = False) -> dict[str, str]:
    """Return for each name the id that differs from it only in spelling, if one does. With ``numbers``, 7 is 007's."""
    plain = {plain_spelling(name): name for name in names.to_pylist() if numbers or not name.isdigit()}
    plain.pop("", None)
    if not plain or len(ids) > _MOST_COMPARED:
        return {}
    return {plain[key]: id for id in ids.to_pylist() if (key := plain_spelling(id)) in plain}


def refuse_obligors(where: str, tags: Tags, rows: np.ndarray, problem: Problem) -> None:
    """Raise a fault for each marked obligor."""
    _refuse(where, rows, lambda row: f"the obligor {quote(tags.book.ids[row])} {_said(problem, row)}")


def refuse_exposures(where: str, tags: Tags, rows: np.ndarray, problem: Problem) -> None:
    """Raise a fault for each marked exposure."""
    loans, obligors = tags.book.loans, tags.book.ids

    def fault(row: int) -> str:
        return f"the exposure {quote(loans.ids[row])} of {quote(obligors[loans.obligor[row]])} {_said(problem, row)}"

    _refuse(where, rows, fault)


def _refuse(where: str, rows: np.ndarray, fault: Callable[[int], str]) -> None:
    faults = Faults()
    faults.add_each(np.flatnonzero(rows), lambda row: (where, fault(row)))
    faults.check()
