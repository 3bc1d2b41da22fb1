"""Tables of written numbers, column by column, for the pages and the terminal."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccportfolio.charts.numbers import MISSING, Unit, error_of, fixed, places, signed, significant

LONGEST = 250  # rows in a page's table; the workbook and the Parquet files have more
SHOWN = 12
LONGEST_NAME = 300
_SPARE_DECIMALS = 3  # that a column's large rows may be given, for the sake of its small ones
_MOST_DECIMALS = 12  # a smaller value is written with a power of ten
SMOOTHED = "† Smoothed over the losses near VaR. With large names, that at VaR itself may differ by more than ±."


@dataclass(frozen=True)
class Column:
    head: str
    cells: Sequence[str]
    unit: str = ""
    kind: str = "number"  # the class of its cells: number, error, name, tag or prose
    keys: Sequence[float] = ()  # what it sorts by, if not its text
    bars: Sequence[float] = ()  # the share of each cell's width that is shaded, from the right

    @property
    def aligned(self) -> Sequence[str]:
        """The cells, padded so that their decimal points line up."""
        if self.kind not in ("number", "error"):
            return self.cells
        tails = [len(cell.rstrip("%×").partition(".")[2]) for cell in self.cells]
        most = max(tails, default=0)
        if not 0 < most < 8:
            return self.cells
        point, digit = "\N{PUNCTUATION SPACE}", "\N{FIGURE SPACE}"
        return [cell + point * (not tail) + digit * (most - tail) for cell, tail in zip(self.cells, tails, strict=True)]


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    note: str = ""
    shown: int = LONGEST  # rows visible until the reader asks for the rest
    sortable: bool = False
    stressed_rows: Sequence[int] = field(default=())

    @property
    def length(self) -> int:
        return len(self.columns[0].cells)

    def without(self, *heads: str) -> "Table":
        """Leave out some columns, with their errors."""
        kept = []
        dropping = False
        for column in self.columns:
            if column.kind != "error":
                dropping = column.head in heads
            if not (dropping or column.head in heads):
                kept.append(column)
        return replace(self, columns=kept)

    @property
    def rows(self) -> Iterable[list[tuple[str, str, str, str]]]:
        """Each cell's class, text, key for sorting, and width of bar."""
        cells = [column.aligned for column in self.columns]
        keys = [[f"{key:.7g}" for key in column.keys] if self.sortable else [] for column in self.columns]
        bars, none = [[f"{bar:.0%}" for bar in column.bars] for column in self.columns], [""] * self.length
        parts = [(c.kind, cells[i], keys[i] or none, bars[i] or none) for i, c in enumerate(self.columns)]
        for row in range(self.length):
            yield [(kind, text[row], key[row], bar[row]) for kind, text, key, bar in parts]


def names(head: str, values: Iterable[Any], kind: str = "name") -> Column:
    texts = [value if isinstance(value, str) else MISSING for value in values]
    kind += " long" if max(map(len, texts), default=0) > 22 else ""
    return Column(head, [t if len(t) <= LONGEST_NAME else t[:LONGEST_NAME] + "…" for t in texts], kind=kind)


def numbers(head: str, values: Iterable[float], write: Callable[[float], str], unit: str = "") -> Column:
    keys = list(values)
    return Column(head, [write(value) for value in keys], unit, keys=keys)


def counts(head: str, values: Iterable[float]) -> Column:
    return numbers(head, values, lambda count: fixed(count, 0))


def _places_for(value: float, digits: int) -> int:
    """Return the decimals that show a value to so many significant digits."""
    if value == 0 or not math.isfinite(value):
        return 0
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))


@dataclass(frozen=True)
class Scale:
    """Makes columns in one unit, each with one number of decimals.

    That is as many as the typical row's error supports, and at most those that give the largest value ``digits``.
    """

    size: float
    unit: str
    digits: int = 4
    mixed: bool = False  # whether the smallest row matters as much as the largest, and must keep its digits

    @classmethod
    def of(cls, currency: str, amounts: Iterable[float], mixed: bool = False, digits: int = 4) -> "Scale":
        unit = Unit.of_table(amounts)
        return cls(unit.size, unit.heading(currency), digits=digits, mixed=mixed)

    def decimals(self, values: Any, errors: Any = 0.0) -> list[int]:
        """Return each row's decimals. They differ only in a mixed column whose rows are very far apart."""
        scaled = np.asarray(values, float) / self.size
        scaled_errors = np.broadcast_to(np.asarray(errors, float) / self.size, scaled.shape)
        supported = list(map(places, scaled.tolist(), scaled_errors.tolist()))
        known = sorted(decimals for decimals in supported if decimals is not None)
        finite = scaled[np.isfinite(scaled)]
        common = _places_for(np.abs(finite).max(initial=0), self.digits)
        if known:
            common = min(common, max(0, known[len(known) // 2]))
        else:
            for fewer in range(min(common, _MOST_DECIMALS) + 1):  # round figures need no trailing zeros
                if np.allclose(finite, finite.round(fewer), rtol=1e-12, atol=0):
                    return [fewer] * len(scaled)
        if self.mixed:
            needed = []
            for value, most in zip(scaled.tolist(), supported, strict=True):
                wanted = _places_for(value, self.digits - 1)
                needed.append(wanted if most is None else min(wanted, most))
            if max(needed) > common + _SPARE_DECIMALS:
                return [max(common, decimals) for decimals in needed]
            common = max(common, *needed)
        return [common] * len(scaled)

    def cells(self, values: Any, decimals: Sequence[int]) -> list[str]:
        scaled = (np.asarray(values, float) / self.size).tolist()
        pairs = zip(scaled, decimals, strict=True)
        return [fixed(value, last) if last < _MOST_DECIMALS else significant(value) for value, last in pairs]

    def written(self, head: str, values: Any, decimals: Sequence[int], sign: bool = False) -> Column:
        cells = self.cells(values, decimals)
        if sign:
            cells = [signed(cell) for cell in cells]
        return Column(head, cells, self.unit, keys=(np.asarray(values, float) / self.size).tolist())

    def column(self, head: str, values: Any, errors: Any = 0.0, sign: bool = False) -> Column:
        return self.written(head, values, self.decimals(values, errors), sign)

    def with_error(self, head: str, values: Any, errors: Any, sign: bool = False) -> list[Column]:
        """Return a column of estimates and the column of their standard errors. No error is rounded down to 0."""
        decimals = self.decimals(values, errors)
        estimates = self.written(head, values, decimals, sign)
        scaled_errors = (np.asarray(errors, float) / self.size).tolist()
        cells = []
        for value, error, last in zip(estimates.keys, scaled_errors, decimals, strict=True):
            if last < _MOST_DECIMALS and places(value, error) is not None:
                cells.append(fixed(max(error, 10.0**-last), last))
            else:
                cells.append(error_of(value, error))
        return [estimates, Column("±", cells, self.unit, "error", scaled_errors)]


PERCENT = Scale(0.01, "%", digits=3)
SMALL_PERCENT = Scale(0.01, "%", digits=3, mixed=True)  # for PDs and the like


def with_bars(column: Column, rows: int = LONGEST) -> Column:
    """Shade each of the first ``rows`` cells in proportion to its value, if that is above 0."""
    values = np.nan_to_num(np.asarray(column.keys, float)).clip(0)
    values[rows:] = 0
    return replace(column, bars=(values / (values.max(initial=0) or 1)).tolist())


def obligor_columns(head: str, ids: Any, own_names: Any = None) -> list[Column]:
    """Return the column of ids, and beside it that of names if the book has any."""
    columns = [names(head, ids)]
    if own_names is not None and own_names.notna().any():
        columns.append(names("Name", own_names))
    return columns


def smoothed_mark(contributions: Any) -> str:
    """Return what follows the head of a column that rests on these rows' VaR. SMOOTHED explains it."""
    return "\N{NO-BREAK SPACE}†" if contributions["var_smoothed"].any() else ""


def shown_of(rows: int) -> int:
    """Hide rows only if that saves some room."""
    return rows if rows <= SHOWN + 8 else SHOWN


def cut_note(rows: int, things: str, rest: str) -> str:
    """Say what a table that was cut to LONGEST rows leaves out, and where that is."""
    return f"These are the {LONGEST} largest of {rows:,} {things}; {rest} has them all." if rows > LONGEST else ""
