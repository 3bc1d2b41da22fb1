"""Matrices of the config, whether inline, in a file or in a DataFrame, as numbers with labels."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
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
    corner: str = ""  # the header of the rows' labels
    counts: bool = False  # the layout shows that these are numbers of transitions

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: {problem}")

    def only(self, rows: Sequence[int], columns: Sequence[int]) -> "Labelled":
        cells = np.ix_(rows, columns)
        return replace(
            self,
            rows=self.rows and [self.rows[i] for i in rows],
            columns=self.columns and [self.columns[j] for j in columns],
            values=self.values[cells],
            percent=self.percent[cells],
            place=lambda i, j: self.place(rows[i], columns[j]),
        )

    def transposed(self) -> "Labelled":
        return Labelled(
            where=self.where,
            rows=self.columns,
            columns=self.rows,
            values=self.values.T,
            percent=self.percent.T,
            place=lambda i, j: self.place(j, i),
        )

    def refuse(self, cells: np.ndarray, problem: Callable[[int, int], str]) -> None:
        """Raise a fault for each marked cell."""
        faults, width = Faults(), self.values.shape[1]
        faults.add_each(np.flatnonzero(cells), lambda i: (self.place(*divmod(i, width)), problem(*divmod(i, width))))
        faults.check()


def read_matrix(
    context: Context,
    spec: Any,
    path: tuple[Key, ...],
    beside: FileSettings | None = None,
    layout: Callable[[Table], Labelled] | None = None,
) -> Labelled:
    """Read the matrix at ``path``.

    ``beside`` are settings for its file that stand next to it in the config. ``layout`` finds the labels and the
    numbers in a table; without it the labels are in the first column.
    """
    layout = layout or partial(labelled_by, label=0)
    if isinstance(spec, MatrixFile):
        if (found := source_of(spec, beside)) is None:
            return _inline(context, spec.file.to_numpy().tolist(), path)
        table = context.table(*found, path)
        square = beside is None and len(table.names) == len(table) and _holds_numbers(table)
        return labelled_by(table, None) if square else layout(table)
    if isinstance(spec, list) and all(isinstance(row, dict) for row in spec):
        return layout(context.table(spec, FileSettings(), path))
    return _inline(context, spec, path)


def source_of(spec: MatrixFile, beside: FileSettings | None) -> tuple[Any, FileSettings] | None:
    """Return a matrix's table and settings, or None for a DataFrame with no labels."""
    source, settings = spec.file, spec.model_copy(update=(beside.settings() if beside else {}) | spec.settings())
    if is_frame(source) and hasattr(source, "rename_axis"):
        counts = [list(axis) == list(range(len(axis))) for axis in (source.index, source.columns)]
        if all(counts) and source.size:
            return None
        if not counts[0] and source.index.nlevels == 1 and source.index.dtype.kind in "iu":
            source = source.rename_axis("name")  # numbers as labels are still labels
    return source, settings


def labelled_by(table: Table, label: int | None, columns: Sequence[int] | None = None) -> Labelled:
    """Take the numbers in ``columns``, or after the column ``label``. With no label, the rows follow the columns."""
    check_size(table.name, len(table), len(table.names))
    if columns is None:
        columns = range(0 if label is None else label + 1, len(table.names))
    columns = [at for at in columns if table.names[at] or table.filled(at).any()]
    if not len(table) or not columns:
        raise InputError(f"{table.name}: it has no numbers. It needs a row of labels, and a label before each row.")
    headers, faults = [table.names[at] for at in columns], Faults()
    rows = headers[: len(table)] if label is None else table.text(label).to_pylist()
    if label is not None:
        faults.add_each(
            [row for row, name in enumerate(rows) if not name],
            lambda row: (table.place(row), "the row has no label. Write it in the first column."),
        )
        if twice := [name for name, count in Counter(filter(None, rows)).items() if count > 1]:
            stacked = " If the file holds several tables, pick one, as in `table: 1`." * (len(twice) > 1)
            raise InputError(f"{table.name}: two rows are labelled {quote(twice[0])}. Keep one.{stacked}")
    values = np.column_stack([table.numbers(column, faults) for column in columns])
    faults.check()
    headers = _spelled_as(rows, headers)
    if twice := [name for name, count in Counter(filter(None, headers)).items() if count > 1]:
        raise InputError(f"{table.name}: two columns are labelled {quote(twice[0])}. Keep one.")
    percent = np.column_stack([table.percent_signs(column) for column in columns])
    corner = "" if label is None else table.names[label]
    return Labelled(table.name, rows, headers, values, percent, lambda i, j: table.place(i, columns[j]), corner=corner)


def _spelled_as(rows: list[str], headers: Sequence[str]) -> list[str]:
    """Give each header the spelling of the one row label that it matches but for letter case."""
    folded = Counter(label.casefold() for label in rows)
    spelling = {label.casefold(): label for label in rows if folded[label.casefold()] == 1}
    return [spelling.get(header.casefold(), header) for header in headers]


def _holds_numbers(table: Table) -> bool:
    """Whether the first column is one of values, so that the rows follow the order of the columns."""
    faults = Faults()
    return bool(table.names[0] and not (np.abs(table.numbers(0, faults)) > 1).any() and not faults)


def check_size(where: str, *sizes: int) -> None:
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
    check_size(where, len(keys), len(columns))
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
