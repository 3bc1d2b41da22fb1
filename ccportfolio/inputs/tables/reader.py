"""From any source to a table."""

import os
import sys
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from ccportfolio.errors import InputError, printable
from ccportfolio.inputs import files
from ccportfolio.inputs.tables import layout, parquet, typed
from ccportfolio.inputs.tables.delimited import from_csv
from ccportfolio.inputs.tables.excel import from_workbook
from ccportfolio.inputs.tables.grid import Grid, fold
from ccportfolio.inputs.tables.options import TableOptions
from ccportfolio.inputs.tables.stacks import one_table
from ccportfolio.inputs.tables.table import Table
from ccportfolio.inputs.tables.totals import find_totals

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Any,
    options: TableOptions | None = None,
    *,
    name: str = "",
    expected: Collection[str] = (),
    totals: bool = False,
    header: bool = True,
) -> Table:
    """Read a table, or raise ``InputError``.

    ``source`` is a path (CSV, gzipped CSV, a workbook, Parquet or a folder of it, told apart by content), a
    DataFrame, an Arrow table or a list of dicts. ``name`` labels a source in memory in messages.
    ``expected`` are column names that the table may have, which help to find its header, delimiter and sheet.
    With ``totals`` the totals rows stay, for the caller to find with ``Table.totals``. Without ``header`` every
    line of a file is a row, and the columns have no names.
    """
    options = options or TableOptions()
    notes: list[str] = []
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        grid, digest = parquet.from_folder(Path(source), notes)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        digest = files.sha256(path)
        grid = _from_file(path, options, {fold(column) for column in expected}, header, notes)
    else:
        digest = ""
        grid = _from_memory(source, name or "table")
    if grid.findings:  # a kept table, whose header and totals have been found already
        options = replace(options, decimal=options.decimal or grid.findings.decimal_setting)
    elif header:
        grid = layout.named_columns(grid, expected, notes)
    if options.missing:
        grid = replace(grid, columns=[column.without(options.missing) for column in grid.columns])
    if not (totals or grid.findings or isinstance(source, list | tuple)):  # rows written one by one are all meant
        grid = grid.without(find_totals(grid, notes))
    return Table(grid, options, notes, lambda: digest or typed.content_digest(grid))


def _from_file(path: Path, options: TableOptions, expected: Collection[str], header: bool, notes: list[str]) -> Grid:
    name = printable(path.name)
    if parquet.is_parquet(path):
        for kind in filter(None, map(parquet.table_format, path.resolve().parents)):
            notes.append(
                f"{name}: it is one file of a table in {kind}'s format, and may hold old rows or only some of them."
            )
        return parquet.from_parquet(path, name)
    data = files.read_bytes(path)
    if data.startswith(_WORKBOOKS):
        grid = from_workbook(data, name, options.sheet, expected, notes)
    else:
        data = files.to_utf8(data, name, options.encoding, notes)
        if data[:200].lstrip().lower().startswith((b"<?xml", b"<html", b"<!doctype", b"<table", b"%pdf", b'[{"')):
            raise InputError(f"{name}: this is a web page, XML, JSON or PDF, not a table. Save it as .xlsx or CSV.")
        grid = from_csv(data, name, options.delimiter, expected)
    del data
    if not expected:
        grid = layout.with_corner(grid, notes)
    if not header and (grid := grid.without(grid.filled_counts() == 0)):
        return replace(grid, names=[""] * len(grid.columns))
    if options.table is not None:
        grid = one_table(grid, options.table, notes)
        return layout.take_header(grid, options.header_row or int(grid.rows[0]), expected, notes)
    return layout.take_header(grid, options.header_row, expected, notes)


def _from_memory(source: Any, name: str) -> Grid:
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return typed.from_frame(source, name)
    if isinstance(source, Sequence):
        return typed.from_rows(source, name)
    if hasattr(source, "__arrow_c_stream__"):
        try:
            table = pa.table(source)
        except pa.ArrowException as error:
            raise InputError(
                f"{name}: a column has a type that Arrow lacks ({error}). Cast it to a float or to text."
            ) from None
        return typed.from_arrow(table, name)
    raise InputError(
        f"{name}: a {type(source).__name__} is not a table. Give a file name, a DataFrame or a list of rows."
    )
