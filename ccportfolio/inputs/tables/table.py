"""A table that has been read, whose columns can be taken as text, numbers, times, dates or distributions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import Faults, InputError, printable, quote, suggest
from ccportfolio.inputs.tables.grid import Column, Findings, Grid, fold, is_numeric
from ccportfolio.inputs.tables.kept import encode
from ccportfolio.inputs.tables.marks import UNCALCULATED
from ccportfolio.inputs.tables.notation import Notation, Report
from ccportfolio.inputs.tables.options import TableOptions
from ccportfolio.inputs.tables.totals import find_totals
from ccportfolio.inputs.values.dates import CLOCK
from ccportfolio.inputs.values.distributions import not_a_law, read_laws
from ccportfolio.inputs.values.numbers import MISSING, mask
from ccportfolio.inputs.values.times import MOST_YEARS, not_a_time, parse_term, years_until
from ccportfolio.inputs.values.units import UNITS, Unit
from ccportfolio.model.distributions import Distributions

_LAW = r"^[A-Za-z][A-Za-z_ -]{3,}\("
_YEARS = r"^'?[-+]?(?:[0-9]{1,4}(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?$"
_DAYS = r"^'?[-+]?[0-9]{1,5}(?:[.,' ][0-9]+)?$"
_MOST_DAYS = 36_600
_SHORT_YEARS_BACK = 40  # a two-digit year in a loan book is at most this long before `as_of`


@dataclass
class _Use:
    """What has been asked of a table and of those made from it, which is what a run folder keeps."""

    columns: set[str] = field(default_factory=set)
    findings: Findings = field(default_factory=Findings)


class Table:
    """Named columns of equal length. Rows count from 0.

    A ``column`` is a name in any case, or a position. The methods that take ``faults`` add each bad cell to it and
    give NaN there, so call ``faults.check()`` before trusting the values. An empty cell is NaN and is no fault.

    ``name`` labels the source in messages. ``names`` are the file's, trimmed; only the first can be "", as in the
    corner of a matrix. ``notes`` are sentences on what was skipped or inferred, and grow as columns are read.
    """

    def __init__(
        self, grid: Grid, options: TableOptions, notes: list[str], digest: Callable[[], str], use: _Use | None = None
    ) -> None:
        self.name = grid.name
        self.names = tuple(grid.names)
        self.notes = notes
        self.row_numbers = grid.rows
        self.margin = grid.margin
        self._grid, self._options = grid, options
        self._digest = digest
        self._use = use or _Use()
        self._notation = Notation(grid, options, notes, self._use.findings)
        self._positions = {fold(name): index for index, name in reversed(list(enumerate(self.names)))}
        self._exact = {name: index for index, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self._grid)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the file, or of the content of a table in memory."""
        return self._digest()

    def totals(self, amount: str | None, dropped: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Mark the totals. A row that may be one raises ``InputError``, unless it is ``dropped`` or to be ``kept``."""
        if self._grid.findings:
            totals = np.isin(self.row_numbers, self._grid.findings.totals)
        else:
            column = self._index(amount) if amount and self.find(amount) else None
            totals = find_totals(self._grid, self.notes, column, dropped, kept)
        self._use.findings.totals += self.row_numbers[totals].tolist()
        return totals

    def kept(self, whole: bool) -> bytes:
        """Return the table as a run folder keeps it: ``whole``, or with the columns that have been asked for."""
        findings = replace(self._use.findings, decimal_setting=self._options.decimal)
        return encode(self._grid, set(self.names) if whole else self._use.columns, findings)

    def was_asked_for(self, name: str) -> bool:
        return fold(name) in map(fold, self._use.columns)

    @contextmanager
    def glancing(self) -> Iterator[None]:
        """Look at columns for a warning's sake, without their counting as asked for."""
        asked_for = set(self._use.columns)
        yield
        self._use.columns = asked_for

    def without(self, rows: np.ndarray) -> "Table":
        return Table(self._grid.without(rows), self._options, self.notes, self._digest, self._use)

    def listed(self, rows: np.ndarray) -> str:
        return self._grid.listed(rows)

    def aside(self, **options: Any) -> "Table":
        """Return the same table, with any other ``options``, whose notes and use go unrecorded."""
        return Table(self._grid, replace(self._options, **options), [], self._digest)

    def derived(self, name: str, parts: Sequence[str], words: Mapping[str, str]) -> "Table":
        """Return the table with a column ``name`` made of ``parts``, joined if several, with ``words`` replaced."""
        column = self._column(parts[0])
        if len(parts) > 1:
            column = Column(pa.chunked_array([pc.binary_join_element_wise(*map(self.text, parts), " / ")]))
        column = column.renamed(words) if words else column
        grid = replace(self._grid, columns=[*self._grid.columns, column], names=[*self.names, name])
        return Table(grid, self._options, self.notes, self._digest, self._use)

    def words(self, column: str) -> list[str]:
        """Return the distinct cells of a column that start with a letter."""
        values = self._column(column).values
        if is_numeric(values.type) or (pc.max(values).as_py() or "") < "A":  # digits and signs sort before letters
            return []
        return list(pc.unique(values.filter(pc.greater_equal(values, "A"))).to_pylist())

    def has_cell(self, column: str, cells: Sequence[str]) -> np.ndarray:
        """Mark the rows that have one of ``cells``."""
        return mask(pc.is_in(self.text(column), pa.array(cells, pa.string())))

    def uncalculated(self, column: str) -> np.ndarray:
        """Mark the formulas of a workbook that were saved without their results."""
        if self._column(column).kinds is None:
            return np.zeros(len(self), bool)
        return self.has_cell(column, [UNCALCULATED])

    def find(self, name: str) -> str | None:
        """Return the table's own spelling of a column's name, whatever its case and spaces, or None."""
        index = self._exact.get(name, self._positions.get(fold(name)))
        if index is None:
            return None
        self._use.columns.add(self.names[index])
        return self.names[index]

    def _index(self, column: str | int) -> int:
        if not isinstance(column, str):
            self._use.columns.add(self.names[column])
            return column
        if (name := self.find(column)) is None:
            raise InputError(f"{self.name}: there is no column {quote(column)}. {suggest(column, self.names)}")
        return self._exact[name]

    def _column(self, column: str | int) -> Column:
        return self._grid.columns[self._index(column)]

    def place(self, row: int | None = None, column: str | int | None = None) -> str:
        """Name a cell, a row or a column as the user sees it: ``obligors.csv, row 214, column sector``."""
        parts = [self.name] if row is None else [self.name, f"row {self._grid.rows[row]}"]
        if column is not None:
            name = (self.find(column) or column) if isinstance(column, str) else self.names[column]
            parts.append(f"column {printable(name) or self._index(column) + 1}")
        return ", ".join(parts)

    def _reporter(self, column: str | int, faults: Faults) -> Report:
        def report(faulty: np.ndarray, say: Callable[[int], str]) -> None:
            faults.add_each(np.flatnonzero(faulty), lambda row: (self.place(row, column), say(row)))

        return report

    def filled(self, column: str | int) -> np.ndarray:
        """Mark the cells that are not empty."""
        return self._column(column).filled()

    def text(self, column: str | int) -> pa.Array:
        """Return trimmed strings, with null for an empty cell. A typed number 123.0 is "123"."""
        return self._column(column).text()

    def cell(self, column: str | int, row: int) -> str | None:
        return self._column(column)[int(row) : int(row) + 1].text()[0].as_py()

    def numbers(self, column: str | int, faults: Faults, *, percent: bool = False, gaps: bool = False) -> np.ndarray:
        """Return finite float64 numbers, with NaN for an empty cell. ``45%`` is 0.45.

        With ``percent`` the column is in percent: 45 is 0.45 too, and a cell with its own sign is not divided again.
        With ``gaps``, words such as NA, #N/A and null are empty cells rather than faults, as suits a price history.
        """
        cells = self._column(column)
        if gaps and not is_numeric(cells.values.type):
            cells = cells.blank(mask(pc.is_in(pc.utf8_lower(cells.values), pa.array(MISSING))))
        values, signed = self._notation.numbers(cells, self._reporter(column, faults))
        return np.where(signed, values, values / 100) if percent else values

    def percent_signs(self, column: str | int) -> np.ndarray:
        """Mark the cells with a percent sign, typed or shown by a spreadsheet's format. They are fractions already."""
        return self._notation.numbers(self._column(column), lambda faulty, say: None)[1]

    def laws(self, column: str | int, faults: Faults) -> Distributions:
        """Return numbers and distributions, with a fixed NaN for an empty cell. The caller checks their range."""
        cells, report = self._column(column), self._reporter(column, faults)
        if is_numeric(cells.values.type) or not pc.any(pc.ends_with(cells.values, ")")).as_py():
            return Distributions.fixed(self._notation.numbers(cells, report)[0])
        encoded = pc.dictionary_encode(cells.text())
        text, codes = encoded.dictionary, pc.fill_null(encoded.indices, -1).to_numpy()
        distinct = read_laws(text)
        random = np.append(mask(pc.match_substring_regex(text, _LAW)) | ~np.isnan(distinct.a), False)[codes]
        laws = Distributions.fixed(self._notation.numbers(cells.blank(random), report)[0])
        drawn = distinct[codes[random]]
        laws.family[random], laws.a[random], laws.b[random] = drawn.family, drawn.a, drawn.b
        report(random & np.isnan(laws.a), lambda row: not_a_law(text[codes[row]].as_py()))
        return laws

    def times(self, column: str | int, as_of: date | None, faults: Faults, unit: Unit = UNITS["years"]) -> np.ndarray:
        """Return numbers in ``unit``, terms and dates in years from ``as_of``, with NaN for an empty cell."""
        cells, report = self._column(column), self._reporter(column, faults)
        if is_numeric(cells.values.type):
            years = self._notation.numbers(cells, report)[0]
        else:
            encoded = pc.dictionary_encode(cells.text())
            pattern = _DAYS if unit is UNITS["days"] else _YEARS
            plain = mask(pc.match_substring_regex(encoded.dictionary, pattern).take(encoded.indices))
            years = self._notation.numbers(cells.blank(~plain), report)[0]
        rest = np.abs(years) > (_MOST_DAYS if unit is UNITS["days"] else MOST_YEARS)
        if unit is UNITS["days"]:  # such a number is as likely Excel's for a date
            report(rest, lambda row: f"{years[row]:.0f} days are over a century. If it is a date, set `unit: years`.")
            years[rest], rest = np.nan, np.zeros(len(rest), bool)
        years = unit.convert(years)
        if not is_numeric(cells.values.type):
            rest |= cells.filled() & ~plain
        if rest.any():
            text, codes = _distinct(cells.blank(~rest))
            first_year = (as_of or date.today()).year - _SHORT_YEARS_BACK
            days = self._notation.dates(text, first_year)
            found = [_years(cell, day, as_of) for cell, day in zip(text, days, strict=True)]
            years[rest] = _spread(found, codes, np.array(np.nan), report)[rest]
        return years

    def dates(self, column: str | int, faults: Faults) -> np.ndarray:
        """Return ``datetime64[D]`` dates, with NaT for an empty cell. A time of day is dropped."""
        text, codes = _distinct(self._column(column))
        days = self._notation.dates(text)
        found = [
            day or f"{quote(cell)} is not a date. Write it as 2027-03-31." for cell, day in zip(text, days, strict=True)
        ]
        return _spread(found, codes, np.array("NaT", "datetime64[D]"), self._reporter(column, faults))


def _distinct(column: Column) -> tuple[list[str], np.ndarray]:
    """Return the distinct cells without their time of day, and each row's place among them, or -1 if it is empty."""
    cells = pc.dictionary_encode(column.text())
    days = pc.dictionary_encode(pc.replace_substring_regex(cells.dictionary, CLOCK, ""))
    return days.dictionary.to_pylist(), pc.fill_null(days.indices.take(cells.indices), -1).to_numpy()


def _years(cell: str, day: date | str | None, as_of: date | None) -> float | str:
    try:
        if isinstance(day, date):
            return years_until(day, as_of)
        term = None if day else parse_term(cell)
    except InputError as error:
        return str(error)
    return (day or not_a_time(cell)) if term is None else term


def _spread(found: list, codes: np.ndarray, empty: np.ndarray, report: Report) -> np.ndarray:
    """Give each row the value found for its distinct cell, and report those for which a problem was found."""
    faulty = np.array([isinstance(item, str) for item in found] + [False])
    report(faulty[codes], lambda row: found[codes[row]])
    return np.array([empty if isinstance(item, str) else item for item in found] + [empty], empty.dtype)[codes]
