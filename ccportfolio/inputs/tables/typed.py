"""Sources whose columns already have names and types: Parquet, Arrow, DataFrames and inline rows."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.tables.grid import Column, Grid, fold, is_numeric, tidy
from ccportfolio.inputs.values.numbers import floats


def _column(values: pa.ChunkedArray) -> Column:
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _column(pc.cast(values, kind.value_type))
    if pa.types.is_decimal(kind) and kind.scale == 0:  # often an id too long for a float
        return Column(pc.cast(values, pa.string()))
    if pa.types.is_decimal(kind) or pa.types.is_float32(kind):  # through text, so that 0.45 stays 0.45
        values = pc.cast(pc.cast(values, pa.string()), pa.float64())
    elif pa.types.is_float16(kind):
        values = pc.cast(values, pa.float64())
    if pa.types.is_floating(values.type) and pc.any(missing := pc.is_nan(values)).as_py():
        values = pc.if_else(missing, None, values)
    if is_numeric(values.type):
        return Column(values)
    if pa.types.is_timestamp(kind):
        local = pc.local_timestamp(values) if kind.tz else values
        text = pc.cast(pc.cast(local, pa.timestamp("s"), safe=False), pa.string())
        return Column(pc.replace_substring(text, " 00:00:00", ""))
    if pa.types.is_duration(kind):
        days = floats(pc.cast(pc.cast(values, pa.duration("s"), safe=False), pa.int64())) / 86400
        text = pc.cast(pa.array(days, from_pandas=True), pa.string())
        return Column(pa.chunked_array([pc.binary_join_element_wise(text, "d", "")]))
    try:
        return Column(tidy(pc.cast(values, pa.string())))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, records and raw bytes
        return Column.from_objects(values.to_pylist())


def _grid(name: str, names: Sequence[Any], columns: list[Column], count: int) -> Grid:
    labels = [label or "" for label in Column.from_objects(names).text().to_pylist()]
    return Grid(name, columns, np.arange(1, count + 1, dtype=np.int32), labels)


def from_arrow(table: pa.Table, name: str) -> Grid:
    """Take an Arrow table. An index that pandas stored comes first, as it would in a CSV file."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names, columns = [], []
    for label, values in sorted(zip(table.column_names, table.columns, strict=True), key=lambda c: c[0] not in index):
        unnamed = label.startswith("__index_level_")
        if not (unnamed and pa.types.is_integer(values.type)):
            names.append("" if unnamed else label)
            columns.append(_column(values))
    return _grid(name, names, columns, table.num_rows)


def from_parquet(path: Path, name: str) -> Grid:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=2**20) as file:
            if file.metadata.num_rows > limits.TABLE_ROWS:
                raise InputError(f"{name}: has {file.metadata.num_rows:,} rows; the limit is {limits.TABLE_ROWS:,}.")
            return from_arrow(file.read(), name)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: the Parquet file is damaged or cut short ({error}). Write it again.") from None


def from_frame(frame: Any, name: str) -> Grid:
    """Take a pandas DataFrame. Its index is a column, unless it only counts the rows."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    series = [(level.name, level) for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    series = [(label, level) for label, level in series if label is None or label not in frame.columns]
    series += list(frame.items())
    columns = []
    for _, values in series:
        try:
            array = pa.array(values, from_pandas=True)
            columns.append(_column(array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])))
        except (pa.ArrowException, ValueError, TypeError, OverflowError):  # numbers and text in one column
            columns.append(Column.from_objects(values.tolist()))
    return _grid(name, [label for label, _ in series], columns, len(frame))


def from_rows(rows: Sequence[Any], name: str) -> Grid:
    """Take a list of mappings. A key that a row lacks is an empty cell."""
    faults = Faults()
    names: dict[str, Any] = {}
    cells: dict[str, list[Any]] = {}
    folded: dict[Any, str] = {}
    for number, row in enumerate(rows):
        place = f"{name}, row {number + 1}"
        if not isinstance(row, Mapping) or not row:
            faults.add(place, f"{quote(row)} is not a row. Write it as {{column: value, ...}}.")
            continue
        for key, value in row.items():
            column = folded.get(key) or folded.setdefault(key, fold(key))
            if column not in cells:
                names[column], cells[column] = key, [None] * len(rows)
            if isinstance(value, Mapping | list | tuple | set):
                faults.add(f"{place}, column {key}", f"{quote(value)} is not a single value. Write a number or text.")
            elif cells[column][number] is not None:
                faults.add(place, f"{quote(key)} is given twice. Remove one.")
            cells[column][number] = value
    faults.check()
    return _grid(name, list(names.values()), [Column.from_objects(column) for column in cells.values()], len(rows))


def content_digest(grid: Grid) -> str:
    """Return a SHA-256 of the names and values of a table in memory, whatever its chunks."""
    digest = hashlib.sha256(repr((grid.names, len(grid))).encode())
    for column in grid.columns:
        digest.update(np.packbits(column.filled()).tobytes())
        if is_numeric(column.values.type):
            digest.update(column.values.drop_null().to_numpy().tobytes())
        else:
            text = column.text().drop_null()
            digest.update(pc.binary_length(text).to_numpy().tobytes())
            joined = pc.binary_join(pa.ListArray.from_arrays([0, len(text)], text), "")
            digest.update(joined[0].as_buffer())
    return digest.hexdigest()
