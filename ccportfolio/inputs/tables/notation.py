"""Settling the decimal mark and the order of dates: by the setting, else the column, else the rest of the table."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import quote
from ccportfolio.inputs.tables.grid import PERCENT, TEXT, Column, Findings, Grid, is_numeric
from ccportfolio.inputs.tables.options import TableOptions
from ccportfolio.inputs.values import dates
from ccportfolio.inputs.values.numbers import Readings, blanked, floats, not_a_number, read_numbers

Report = Callable[[np.ndarray, Callable[[int], str]], None]  # takes faulty rows, and what to say of each

_SAMPLE = 1000  # rows of the other columns that are asked
_MARKS = {".": "point", ",": "comma"}
_ORDERS = {"dmy": "DD/MM/YYYY", "mdy": "MM/DD/YYYY", "ymd": "YY-MM-DD"}
_DAY_NUMBER = r"([0-9]{5})(?:[.,][0-9]+)?"
_GROUPED = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
_SURELY_AMOUNT = r"^[-+]?0[.,][0-9]|%|\p{Sc}|[.,' ][0-9]{3}[.,][0-9]|[0-9]{5}[.,][0-9]"  # unlike a code such as 64.19


class Notation:
    """Reads the numbers and dates of one table."""

    def __init__(self, grid: Grid, options: TableOptions, notes: list[str], findings: Findings) -> None:
        self._grid = grid
        self._options = options
        self._notes = notes
        self._findings = findings  # which it adds to

    def _note(self, sentence: str) -> None:
        if (note := f"{self._grid.name}: {sentence}") not in self._notes:
            self._notes.append(note)

    def _samples(self) -> Iterator[pa.Array]:
        for column in self._grid.columns[:200]:
            if not is_numeric(column.values.type):
                yield _typed_as_text(column[:_SAMPLE]).drop_null()

    @cached_property
    def _table_decimal(self) -> str | None:
        """The decimal mark of the cells that can have only one, if they agree."""
        self._findings.decimal = self._grid.findings.decimal if self._grid.findings else self._agreed_decimal()
        return self._findings.decimal

    def _agreed_decimal(self) -> str | None:
        text = pa.concat_arrays([pa.array([], pa.string()), *self._samples()])
        readings = read_numbers(text.filter(pc.match_substring_regex(text, _SURELY_AMOUNT)))
        marks = [mark for mark in _MARKS if readings.only(mark).any()]
        return marks[0] if len(marks) == 1 else None

    @cached_property
    def _table_orders(self) -> set[str]:
        kept = self._grid.findings
        self._findings.date_orders = kept.date_orders if kept else sorted(self._agreed_orders())
        return set(self._findings.date_orders or ())

    def _agreed_orders(self) -> set[str]:
        orders = set(dates.ORDERS)
        for text in self._samples():
            for cell in pc.unique(text.filter(pc.match_substring_regex(text, r"^\d\d?[-/]\d\d?[-/]\d\d"))).to_pylist():
                orders &= set(dates.usual_readings(cell) or orders)
        return orders

    def numbers(self, column: Column, report: Report) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers, NaN where a cell is empty or faulty, and which of them had a percent sign."""
        if is_numeric(column.values.type):
            values, percent = floats(column.values), np.zeros(len(column.values), bool)
        elif column.kinds is None:
            values, percent = self._from_text(column.values, report)
        else:
            values, percent = self._from_text(pa.chunked_array([_typed_as_text(column)]), report)
            typed = column.kinds != TEXT
            values[typed] = floats(column.values.filter(typed))
            percent |= column.kinds == PERCENT
        infinite = np.isinf(values)
        report(infinite, lambda row: not_a_number(column.values[row].as_py()))
        values[infinite] = np.nan
        return values, percent

    def _from_text(self, cells: pa.ChunkedArray, report: Report) -> tuple[np.ndarray, np.ndarray]:
        percent = bool(pc.all(pc.ends_with(cells[:_SAMPLE], "%")).as_py() and pc.all(pc.ends_with(cells, "%")).as_py())
        if (values := self._plain(cells, percent)) is not None:
            return values, ~np.isnan(values) if percent else np.zeros(len(values), bool)
        encoded = pc.dictionary_encode(cells.combine_chunks())  # rates and LGDs have few distinct values
        text, codes = encoded.dictionary, pc.fill_null(encoded.indices, -1).to_numpy()

        def report_distinct(faulty: np.ndarray, say: Callable[[int], str]) -> None:
            if faulty.any():
                report(np.append(faulty, False)[codes], lambda row: say(codes[row]))

        readings = read_numbers(text)
        values = self._settle(text, readings, report_distinct)
        return np.append(values, np.nan)[codes], np.append(readings.percent, False)[codes]

    def _plain(self, cells: pa.ChunkedArray, percent: bool) -> np.ndarray | None:
        """The fast path: numbers as a program writes them, where no point can be a thousands separator."""
        mark = self._options.decimal
        head = pc.utf8_rtrim(cells[:_SAMPLE], "%")
        if percent:
            cells = pc.replace_substring(cells, "%", "e-2")
        if mark != "." and pc.any(pc.match_substring_regex(head, r"^0,|,(?:\d\d?|\d{4,})$")).as_py():
            mark = ","
        pointed = mark != "." and pc.any(pc.match_substring(cells, ".")).as_py()
        if mark == "," and pointed:
            return None
        try:
            values = floats(pc.replace_substring(cells, ",", ".") if mark == "," else cells)
        except pa.ArrowInvalid:
            return None
        if np.count_nonzero(np.isnan(values)) != cells.null_count:
            return None
        if pointed:
            sure = pc.and_not(pc.match_substring(head, "."), pc.match_substring_regex(head, _GROUPED))
            return values if pc.any(sure).as_py() else None
        return values

    def _settle(self, text: pa.Array, readings: Readings, report: Report) -> np.ndarray:
        report(np.isnan(readings.point) & np.isnan(readings.comma), lambda i: not_a_number(text[i].as_py()))
        if len(readings.currencies) > 1:
            (usual, _), (other, cell), *_ = sorted(readings.currencies.items(), key=lambda item: item[1])
            problem = f"{quote(text[cell])} is in {other}, but cells above are in {usual}. Convert to one currency."
            report(np.arange(len(text)) == cell, lambda _: problem)
        ambiguous = readings.ambiguous()
        mark = self._options.decimal or self._decimal(text, readings, ambiguous)
        if mark is None:
            report(
                ambiguous,
                lambda i: (
                    f"{quote(text[i])} could be {readings.point[i]:.15g} or {readings.comma[i]:.15g}. "
                    'Set the table\'s `decimal` to "." for the first or "," for the second.'
                ),
            )
            return np.where(ambiguous, np.nan, readings.point)
        reason = "`decimal` is set to" if self._options.decimal else "other cells of the column have"
        report(
            readings.only("," if mark == "." else "."),
            lambda i: f"{quote(text[i])} does not fit: {reason} a decimal {_MARKS[mark]}. Write all numbers one way.",
        )
        return readings.under(mark)

    def _decimal(self, text: pa.Array, readings: Readings, ambiguous: np.ndarray) -> str | None:
        points, commas = (np.count_nonzero(readings.only(mark)) for mark in _MARKS)
        if points or commas or not ambiguous.any():
            return "." if points >= commas else ","
        cell = int(ambiguous.argmax())
        has_comma = pc.any(pc.match_substring(text.filter(ambiguous), ",")).as_py()
        mark, usual = self._table_decimal, self._grid.usual_decimal
        if mark is None:
            return "." if usual == "." and not has_comma else None
        if has_comma and (mark, usual) == (".", ","):  # semicolons speak for a decimal comma, other columns against
            return None
        if has_comma or mark == ",":
            self._note(
                f"{quote(text[cell])} was read as {readings.under(mark)[cell]:.15g}, because other columns have a "
                f"decimal {_MARKS[mark]}. If that is wrong, set `decimal`."
            )
        return mark

    def dates(self, cells: list[str], first_year: int = dates.FIRST_SHORT_YEAR) -> list[date | str | None]:
        """Return for each distinct cell of a column its date, or what is wrong with it, or None if it is no date."""
        setting = self._options.date_format
        cells = self._with_separators(cells)
        if setting and dates.date_order(setting) in dates.MONTH_ORDERS:
            setting = None  # it says nothing of dates that have a day
        if shift := self._grid.first_day:
            cells = [str(int(day[1]) + shift) if (day := re.fullmatch(_DAY_NUMBER, cell)) else cell for cell in cells]
        readings = [(dates.date_readings if setting else dates.usual_readings)(cell, first_year) for cell in cells]
        if setting:
            orders, reason = {dates.date_order(setting)}, "`date_format` is"
        else:
            votes = {order: sum(order in found for found in readings) for order in dates.ORDERS}
            orders = {order for order, count in votes.items() if count == max(votes.values())}
            reason = "other dates of the column are"
            if any(len({found[order] for order in orders if order in found}) > 1 for found in readings):
                orders = orders & self._table_orders or orders
                if len(orders) == 1:
                    self._note(
                        f"dates were read as {_ORDERS[min(orders)]}, as in other columns. If not, set `date_format`."
                    )
        return [
            self._date(cell, found, orders, reason, first_year) for cell, found in zip(cells, readings, strict=True)
        ]

    def _with_separators(self, cells: list[str]) -> list[str]:
        """Write out the numbers that are dates by their digits, so that they are not taken for Excel's days."""
        setting = self._options.date_format
        if setting and (dates.date_order(setting) == "my" or dates.is_six_digits(setting)):
            return [dates.with_separators(cell, dates.date_order(setting)) for cell in cells]
        if dates.are_months(cells):
            self._note("a column of numbers such as 062027 was read as months and years.")
            return [dates.with_separators(cell, "my") for cell in cells]
        if dates.may_be_months(cells) and not setting:
            self._note("numbers such as 42027 were read as Excel's days. For months, set `date_format: MMYYYY`.")
        return cells

    def _date(
        self, cell: str, readings: dict[str, date], orders: set[str], reason: str, first_year: int
    ) -> date | str | None:
        if not readings:
            if day := dates.month_end(cell, first_year):
                self._note("a month without a day was read as its last day.")
                if not re.search("[0-9]{4}", cell):
                    self._note('the number after a month\'s name was read as its year, so "Dec-31" is not a day.')
            return day
        fitting = {order: day for order, day in readings.items() if order in orders}
        if len(set(fitting.values())) > 1:
            choices = " or ".join(_ORDERS[order] for order in fitting)
            return f"{dates.two_ways(cell, fitting)}. Set the table's `date_format` to {choices}."
        if not fitting or (len(fitting) < len(orders) and set(readings) < orders):
            order = min(orders - set(fitting))
            return f"{quote(cell)} does not fit: {reason} {_ORDERS[order]}. Write all one way, or set `date_format`."
        return next(iter(fitting.values()))


def _typed_as_text(column: Column) -> pa.Array:
    """Return the cells that the source holds as text, with null for its numbers."""
    text = column.text()
    return text if column.kinds is None else blanked(text, column.kinds != TEXT)
