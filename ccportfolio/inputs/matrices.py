"""Matrices of the config, whether inline, in a file or in a DataFrame, as numbers with labels."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import FAULTS_SHOWN, Faults, InputError, quote
from ccportfolio.inputs.config.fields import describe, to_number
from ccportfolio.inputs.config.sources import FileSettings, MatrixFile
from ccportfolio.inputs.config.tree import Key, is_frame
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.tables import Table


@dataclass(frozen=True)
class Labelled:
    """Numbers, with NaN for an empty cell. Rows or columns that were given by position have no labels."""

    where: str
    rows: list[str] | None
    columns: list[str] | None
    values: np.ndarray
    percent: np.ndarray  # marks the cells that had a percent sign, and so are fractions already
    place: Callable[[int, int], str]
    lengths: tuple[int, ...] = ()  # of the rows, where they were lists

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def refuse(self, cells: np.ndarray, problem: Callable[[int, int], str]) -> None:
        """Raise a fault for each marked cell."""
        faults, width = Faults(), self.values.shape[1]
        faults.add_each(np.flatnonzero(cells), lambda i: (self.place(*divmod(i, width)), problem(*divmod(i, width))))
        faults.check()


def read_matrix(context: Context, spec: Any, path: tuple[Key, ...], beside: FileSettings | None = None) -> Labelled:
    """Read the matrix at ``path``. ``beside`` are settings for its file that stand next to it in the config."""
    if isinstance(spec, MatrixFile):
        source, settings = spec.file, spec.model_copy(update=(beside.settings() if beside else {}) | spec.settings())
        if is_frame(source) and hasattr(source, "rename_axis"):
            counts = [list(axis) == list(range(len(axis))) for axis in (source.index, source.columns)]
            if all(counts) and source.size:
                return _inline(context, source.to_numpy().tolist(), path)
            if not counts[0] and source.index.nlevels == 1 and source.index.dtype.kind in "iu":
                source = source.rename_axis("name")  # numbers as labels are still labels
        matrix = _from_table(context.table(source, settings, path), square=beside is None)
    elif isinstance(spec, list) and all(isinstance(row, dict) for row in spec):
        matrix = _from_table(context.table(spec, FileSettings(), path), square=False)
    else:
        matrix = _inline(context, spec, path)
    for labels, noun in ((matrix.rows, "rows"), (matrix.columns, "columns")):
        if twice := [label for label, count in Counter(labels or ()).items() if count > 1]:
            raise matrix.error(f"two {noun} are labelled {quote(twice[0])}. Keep one.")
    return matrix


def _from_table(table: Table, square: bool) -> Labelled:
    _check_size(table.name, len(table), len(table.names))
    first = 0 if square and len(table.names) == len(table) and _holds_numbers(table) else 1
    if not len(table) or len(table.names) <= first:
        raise InputError(f"{table.name}: it has no numbers. It needs a row of labels, and a label before each row.")
    columns = range(first, len(table.names))
    rows = table.text(0).to_pylist() if first else list(table.names)
    faults = Faults()
    faults.add_each(
        [row for row, label in enumerate(rows) if not label],
        lambda row: (table.place(row), "the row has no label. Write it in the first column."),
    )
    values = np.column_stack([table.numbers(column, faults) for column in columns])
    faults.check()
    percent = np.column_stack([table.percent_signs(column) for column in columns])
    headers = _spelled_as(rows, table.names[first:])
    return Labelled(table.name, rows, headers, values, percent, lambda i, j: table.place(i, j + first))


def _spelled_as(rows: list[str], headers: Sequence[str]) -> list[str]:
    """Give each header the spelling of the one row label that it matches but for letter case."""
    folded = Counter(label.casefold() for label in rows)
    spelling = {label.casefold(): label for label in rows if folded[label.casefold()] == 1}
    return [spelling.get(header.casefold(), header) for header in headers]


def _holds_numbers(table: Table) -> bool:
    """Whether the first column is one of values, so that the rows follow the order of the columns."""
    faults = Faults()
    return bool(table.names[0] and not (np.abs(table.numbers(0, faults)) > 1).any() and not faults)


def _check_size(where: str, *sizes: int) -> None:
    if max(sizes) > limits.SECTORS + 2:
        raise InputError(f"{where}: it has {max(sizes):,} rows or columns; the limit is {limits.SECTORS:,}.")


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and np.isnan(cell))


def _inline(context: Context, spec: list | dict, path: tuple[Key, ...]) -> Labelled:
    where = context.place(*path)
    keys, lines = (list(spec), list(spec.values())) if isinstance(spec, dict) else (list(range(len(spec))), spec)
    by_name = isinstance(spec, dict) and all(isinstance(line, dict) for line in lines)
    for key, line in zip(keys, lines, strict=True):
        if not ((by_name or isinstance(line, list)) and line):
            raise context.error((*path, key), f"{describe(line)} is not a row. Write each as a list: [0.3, 0.1].")
    columns: list[Any] = list(dict.fromkeys(key for line in lines for key in line)) if by_name else []
    columns = columns or list(range(max(map(len, lines))))
    _check_size(where, len(keys), len(columns))
    positions = {key: j for j, key in enumerate(columns)}
    values = np.full((len(keys), len(columns)), np.nan)
    percent = np.zeros(values.shape, bool)
    problems: dict[tuple[int, int], str] = {}
    for i, line in enumerate(lines):
        if len(problems) > FAULTS_SHOWN:
            break
        for key, cell in line.items() if by_name else enumerate(line):
            try:
                values[i, positions[key]] = np.nan if _is_blank(cell) else to_number(cell)
                percent[i, positions[key]] = "%" in str(cell)
            except InputError as error:
                problems[i, positions[key]] = str(error)
    matrix = Labelled(
        where,
        [str(key) for key in keys] if isinstance(spec, dict) else None,
        [str(key) for key in columns] if by_name else None,
        values,
        percent,
        lambda i, j: context.place(*path, keys[i], columns[j]),
        () if by_name else tuple(map(len, lines)),
    )
    faulty = np.zeros(values.shape, bool)
    for cell in problems:
        faulty[cell] = True
    matrix.refuse(faulty, lambda i, j: problems[i, j])
    return matrix
