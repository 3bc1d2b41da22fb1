"""CSV text as a grid. pyarrow parses the bulk of a large file; Python's csv parses its ends, and uneven files."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ccportfolio import limits
from ccportfolio.errors import InputError
from ccportfolio.inputs.tables.grid import Column, Grid, fold, tidy
from ccportfolio.inputs.tables.layout import HEAD_ROWS

_DELIMITERS = (";", "\t", "|", ",")  # in order of preference: a comma may be a decimal mark
_END_BYTES = 2**16  # of each end of a large file, where titles, totals and footnotes are
_BATCH_CELLS = 500_000


@dataclass(frozen=True)
class _Part:
    columns: list[pa.ChunkedArray]
    rows: np.ndarray
    widths: np.ndarray


def from_csv(data: bytes, name: str, delimiter: str | None, expected: Collection[str]) -> Grid:
    """Split valid UTF-8 into cells. ``expected`` holds folded column names."""
    if b"\n" not in data[:_END_BYTES] or b"\r\r\n" in data[:_END_BYTES]:
        data = re.sub(b"\r+\n|\r", b"\n", data) if b"\n" in data else data.replace(b"\r", b"\n")
    lines = data.count(b"\n")
    if lines > limits.TABLE_ROWS:
        raise InputError(f"{name}: has {lines:,} rows; the limit is {limits.TABLE_ROWS:,}.")
    declared = re.match(rb'"?sep=([^\r\n"\x80-\xff])"?[,;\t ]*\r?\n', data[:200], re.IGNORECASE)
    start = declared.end() if declared else 0
    delimiter = delimiter or (declared[1].decode() if declared else _detect_delimiter(data, expected))
    first = 2 if declared else 1
    parts = _split_large(data, start, first, delimiter, name) or list(_parse(data[start:], first, delimiter, name))
    width = max((len(part.columns) for part in parts), default=0)
    _check_size(width, sum(len(part.rows) for part in parts), len(data), name)
    columns = [_join(parts, index) for index in range(width)]
    rows = np.concatenate([np.zeros(0, np.int32), *(part.rows for part in parts)])
    widths = np.concatenate([np.zeros(0, np.int32), *(part.widths for part in parts)])
    return Grid(name, columns, rows, widths=widths, usual_decimal={",": ".", ";": ","}.get(delimiter))


def _check_size(width: int, rows: int, size: int, name: str) -> None:
    """Refuse a file whose short lines, padded to its longest, would take far more memory than its text."""
    if width > limits.TABLE_COLUMNS:
        raise InputError(f"{name}: a line has {width:,} fields; the limit is {limits.TABLE_COLUMNS:,}.")
    if width * rows > 10 * size + 10**7:
        raise InputError(f"{name}: a line has {width:,} fields, and most have far fewer. Make it a plain table.")


def _join(parts: list[_Part], index: int) -> Column:
    chunks = []
    for part in parts:
        if index < len(part.columns):
            chunks += part.columns[index].chunks
        else:
            chunks.append(pa.nulls(len(part.rows), pa.string()))
    return Column(tidy(pa.chunked_array(chunks, pa.string())))


def _detect_delimiter(data: bytes, expected: Collection[str]) -> str:
    """Choose the delimiter that uncovers the expected names, or else the most cells free of other delimiters."""
    head = data[: 4 * _END_BYTES].decode(errors="ignore")

    def score(delimiter: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [line for line in islice(reader, HEAD_ROWS) if len(line) > 1]
        except csv.Error:
            return 0, 0
        known = max((sum(fold(cell) in expected for cell in line[:200]) for line in lines), default=0)
        cells = (cell.strip() for line in lines for cell in line)
        return known, sum(bool(cell) and not re.search(r"[;\t|]|,.*[A-Za-z].*,", cell[:200]) for cell in cells)

    if _is_spaced(head, expected):
        return " "
    best = max((mark for mark in _DELIMITERS if mark in head), key=score, default=",")
    # A table of one column has no delimiter, and its commas are decimal marks or thousands separators.
    if best == "," and fold(head.partition("\n")[0]) in expected:
        return ";"
    return best


def _is_spaced(head: str, expected: Collection[str]) -> bool:
    """Whether spaces alone part the header, and the rows have as many cells as it, or a label more."""
    lines = [line.strip() for line in head.splitlines()[:HEAD_ROWS] if line.strip()]
    if len(lines) < 2 or re.search("[,;\t|]", lines[0]) or fold(lines[0]) in expected:
        return False
    if any(re.search("[;\t|]|,(?![0-9])", re.sub('"[^"]*"', "", line)) for line in lines[1:]):
        return False
    try:
        header, *rows = csv.reader(lines, delimiter=" ", skipinitialspace=True)
    except csv.Error:
        return False
    widths = {len(row) for row in rows[: max(1, len(rows) - 1)]}  # the last line of the head may be cut short
    return len(header) > 1 and widths in ({len(header)}, {len(header) + 1})


def _split_large(data: bytes, start: int, first: int, delimiter: str, name: str) -> list[_Part] | None:
    """Parse a large file whose middle is even, one row a line. Return None for any other."""
    left, right = data.find(b"\n", _END_BYTES) + 1, data.rfind(b"\n", 0, -_END_BYTES) + 1
    quoted = b'"' in data
    if not 0 < left < right or delimiter == " " or (quoted and f'{delimiter} "'.encode() in data):
        return None
    if quoted and (data.count(b'"', 0, left) % 2 or data.count(b'"', right) % 2):
        return None
    head = list(_parse(data[start:left], first, delimiter, name))
    width = int(np.bincount(head[-1].widths).argmax()) if head else 0
    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[left:right]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**23),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    count, line = table.num_rows, data.count(b"\n", 0, left) + 1
    if not width or count != data.count(b"\n", left, right):
        return None
    middle = _Part(table.columns, np.arange(line, line + count, dtype=np.int32), np.full(count, width, np.int32))
    return [*head, middle, *_parse(data[right:], line + count, delimiter, name)]


def _parse(data: bytes, first: int, delimiter: str, name: str) -> Iterator[_Part]:
    """Parse any text in batches, so that few rows are Python objects at a time."""
    lines: list[list[str]] = []
    rows: list[int] = []
    width = 1
    for row, fields in _records(data, first, delimiter, name):
        if len(fields) > width:
            width = len(fields)
            _check_size(width, 0, 0, name)
        lines.append(fields)
        rows.append(row)
        if len(lines) * width > _BATCH_CELLS and len(lines) >= 500:
            yield _batch(lines, rows)
            lines, rows, width = [], [], 1
    if lines:
        yield _batch(lines, rows)


def _batch(lines: list[list[str]], rows: list[int]) -> _Part:
    columns = [pa.chunked_array([pa.array(cells, pa.string())]) for cells in zip_longest(*lines)]
    return _Part(columns, np.array(rows, np.int32), np.array([len(line) for line in lines], np.int32))


def _records(data: bytes, first: int, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and fields of each record that is not an empty line."""
    taken: list[str] = []

    def source() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""):
            taken.append(line)
            yield line
        taken.append("")  # reached within a record only if a quotation mark is still open

    row = first
    try:
        for fields in csv.reader(source(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1:  # a stray quotation mark would swallow the next rows, so be strict here
                list(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
            if fields:
                yield row, fields
            row += len(taken)
            taken.clear()
    except csv.Error:
        raise InputError(
            f"{name}, row {row}: a quotation mark opens a cell that is never properly closed, or a cell is too long. "
            'Close it, and double any mark inside: "the ""Best"" shop".'
        ) from None
