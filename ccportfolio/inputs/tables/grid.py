"""Cells as a source holds them, before they are given a meaning."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.inputs.values.numbers import blanked, floats, mask

TEXT, NUMBER, PERCENT = range(3)  # a cell's kind; PERCENT is a number that a spreadsheet shows with a percent sign
BLANKS = " \t\r\n\x0b\x0c\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


def fold(name: object) -> str:
    """Return a column's name without what people vary: case, and spaces, hyphens and underscores between words."""
    return re.sub(f"[{BLANKS}_-]+", " ", unicodedata.normalize("NFKC", str(name)).casefold()).strip()


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def tidy(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trim strings, and make empty ones null. A chunk of single words is not copied."""
    return pa.chunked_array([_tidy(chunk) for chunk in text.chunks], pa.string())


def _tidy(text: pa.Array) -> pa.Array:
    data = np.frombuffer(text.buffers()[2] or b"", np.uint8)
    if data.size and (data.min() <= ord(" ") or data.max() > 127):
        text = pc.utf8_trim(text, BLANKS)
    if pc.any(pc.starts_with(text, '="')).as_py():  # how exports keep Excel from eating leading zeros
        text = pc.replace_substring_regex(text, '^="([^"]*)"$', r"\1")
    if (data == ord("\\")).any():  # how MySQL, PostgreSQL and Hive export a null
        text = blanked(text, mask(pc.equal(text, "\\N")))
    if data.size and data.max() > 127:
        text = _as_it_looks(text)
    return blanked(text, mask(pc.equal(text, "")))


def _as_it_looks(text: pa.Array) -> pa.Array:
    """Make equal what looks equal: a no-break space is a space, and an accent typed apart joins its letter."""
    text = pc.replace_substring(text, "\xa0", " ")
    apart = mask(pc.match_substring_regex(text, r"[\p{Mn}\x{1160}-\x{11ff}]"))
    composed = [unicodedata.normalize("NFC", cell) for cell in text.filter(apart).to_pylist()]
    return pc.replace_with_mask(text, pa.array(apart), pa.array(composed, pa.string())) if composed else text


def _show(value: Any) -> tuple[str | None, int]:
    """Return the text and the kind of a Python value. A number's text reads back as the same float."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode(), TEXT
    if isinstance(value, bool | np.bool_):
        return str(value).lower(), TEXT
    if isinstance(value, float | Real | Decimal):
        if isinstance(value, Integral):
            return str(value) if abs(int(value)) < 10**300 else "inf", NUMBER
        number = float(value)
        if number != number:
            return None, TEXT
        return str(int(number)) if number.is_integer() and abs(number) < 2**63 else repr(number), NUMBER
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None, TEXT
    if isinstance(value, date):
        return (value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)), TEXT
    return str(value), TEXT


@dataclass(frozen=True)
class Column:
    """Tidy strings, integers or floats, with nulls for empty cells.

    Where a source mixes numbers and text in a column, all are strings and ``kinds`` tells which were numbers.
    """

    values: pa.ChunkedArray
    kinds: np.ndarray | None = None

    @classmethod
    def from_objects(cls, cells: Sequence[Any]) -> "Column":
        shown = [_show(cell) for cell in cells]
        text = pa.chunked_array([pa.array([cell for cell, _ in shown], pa.string())])
        return cls(tidy(text), np.array([kind for _, kind in shown], np.int8))

    def __getitem__(self, rows: slice | np.ndarray) -> "Column":
        values = self.values[rows] if isinstance(rows, slice) else self.values.take(rows)
        return Column(values, None if self.kinds is None else self.kinds[rows])

    def without(self, words: Sequence[str]) -> "Column":
        """Make the cells that are one of ``words`` empty. A number matches with any decimal mark and trailing zeros."""
        numbers = [word for word in words if re.fullmatch(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?", word)]
        if is_numeric(self.values.type):
            return self.blank(np.isin(floats(self.values), [float(number) for number in numbers]))
        found = mask(pc.is_in(self.values, pa.array(words, pa.string())))
        for number in numbers:
            whole, _, decimals = number.partition(".")
            tail = f"[.,]{decimals.rstrip('0')}0*" if decimals.strip("0") else "[.,](?:00?|0{4,})"  # 1,000 is not 1
            found = found | mask(
                pc.match_substring_regex(self.values, f"^{whole}(?:{tail}){'?' * (not decimals.strip('0'))}$")
            )
        return self.blank(found)

    def blank(self, rows: np.ndarray) -> "Column":
        if not rows.any():
            return self
        return Column(blanked(self.values, rows), None if self.kinds is None else np.where(rows, TEXT, self.kinds))

    def renamed(self, words: Mapping[str, str]) -> "Column":
        """Replace the cells that are keys of ``words``."""
        text = self.text()
        found = pc.index_in(text, pa.array(list(words), pa.string()))
        text = pc.coalesce(pa.array(list(words.values()), pa.string()).take(found), text)
        usual = NUMBER * is_numeric(self.values.type) if self.kinds is None else self.kinds
        return Column(tidy(pa.chunked_array([text])), np.where(mask(found.is_valid()) | ~self.filled(), TEXT, usual))

    def filled(self) -> np.ndarray:
        return mask(self.values.is_valid())

    def text(self) -> pa.Array:
        values = self.values.chunk(0) if self.values.num_chunks == 1 else self.values.combine_chunks()
        if not pa.types.is_floating(values.type):
            return pc.cast(values, pa.string())
        numbers = floats(values)
        whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < 2.0**63)
        integers = pc.cast(pa.array(np.where(whole, numbers, 0).astype(np.int64)), pa.string())
        return integers if whole.all() else pc.if_else(whole, integers, pc.cast(values, pa.string()))


@dataclass
class Findings:
    """What the reading of one column has learnt from the others. A kept table lacks those, and holds this instead."""

    totals: list[int] = field(default_factory=list)  # the numbers of the rows that are totals
    decimal: str | None = None  # the mark that the other columns have
    date_orders: list[str] | None = None  # those that the other columns allow
    decimal_setting: str | None = None


@dataclass(frozen=True)
class Grid:
    """Columns of equal length, with the number that the user sees beside each row."""

    name: str
    columns: list[Column]
    rows: np.ndarray
    names: list[str] = field(default_factory=list)  # empty until the header is found
    widths: np.ndarray | None = None  # fields in each line of a CSV file
    usual_decimal: str | None = "."  # where nothing else tells; a comma, or None, is never assumed
    first_day: int = 0  # added to a day number, in a workbook that counts from 1904
    margin: tuple[tuple[str, str], ...] = ()  # skipped text: the name of the column below it, or "", and the text
    findings: Findings | None = None  # of a kept table

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice | np.ndarray) -> "Grid":
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, columns=[column[rows] for column in self.columns], rows=self.rows[rows], widths=widths)

    def without(self, unwanted: np.ndarray) -> "Grid":
        """Leave out the marked rows, without a copy where they are all at the ends."""
        if not unwanted.any():
            return self
        kept = np.flatnonzero(~unwanted)
        return self[kept[0] : kept[-1] + 1] if len(kept) and kept[-1] - kept[0] < len(kept) else self[kept]

    def filled_counts(self) -> np.ndarray:
        counts = np.zeros(len(self), np.int32)
        for column in self.columns:
            counts += column.filled() if column.values.null_count else 1
        return counts

    def lines(self, rows: slice | np.ndarray) -> list[list[str]]:
        """Return a few rows as lists of strings."""
        columns = [column[rows].text().to_pylist() for column in self.columns]
        return [[cell or "" for cell in line] for line in zip(*columns, strict=True)]

    def listed(self, marked: np.ndarray) -> str:
        """Name the marked rows for a note: ``row 7``, or ``rows 7, 9``."""
        numbers = self.rows[marked]
        more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
        return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"
