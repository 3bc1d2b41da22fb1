"""Collecting the rows of the output tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.analysis.spill import Spill, SpilledColumn
from ccportfolio.results.data import Batches, Indexed
from ccportfolio.results.schema import OUTPUTS, output

PART_ROWS = 2**18
_SIZED = (np.ndarray, list, pa.Array, pa.ChunkedArray, SpilledColumn)
_ESTIMATE = {"value", "stderr", "ci_low", "ci_high"}  # an estimate may be given whole to a table that shows part of it


def _supplied(name: str, columns: Mapping[str, Any]) -> set[str]:
    supplied = {column for column, values in columns.items() if values is not None}
    if unknown := supplied - output(name).kinds.keys() - _ESTIMATE:
        raise KeyError(f"The table {name!r} has no column {min(unknown)!r}. Declare it in results/schema.py.")
    return supplied


def labelled(codes: np.ndarray, labels: Iterable[str]) -> pa.Array:
    """Return a column of labels, which is null where the code is negative."""
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(list(labels), pa.string()))


def _length(columns: Mapping[str, Any]) -> int:
    return next(len(column) for column in columns.values() if isinstance(column, _SIZED))


def table_of(name: str, columns: Mapping[str, Any]) -> pa.Table:
    """Build a part of a table from arrays, and from single values that stand for whole columns; null if left out."""
    schema = output(name).schema(_supplied(name, columns))
    length = _length(columns)
    arrays = []
    for field in schema:
        column = columns.get(field.name)
        if not isinstance(column, _SIZED):
            column = pa.repeat(pa.scalar(column, field.type), length)
        arrays.append(column.cast(field.type) if hasattr(column, "cast") else pa.array(column, field.type))
    return pa.Table.from_arrays(arrays, schema=schema)


class _Collected(Indexed):
    def __init__(self, name: str, rows: list[dict[str, Any]], parts: list[dict[str, Any]]) -> None:
        self.name = name
        self.rows = rows
        self.parts = parts

    def __call__(self, **where: float | str) -> Iterator[pa.Table]:
        if self.rows:
            yield pa.Table.from_pylist(self.rows, OUTPUTS[self.name].schema(set().union(*self.rows)))
        for columns in self.parts:
            if all(isinstance(columns.get(key), _SIZED) or columns.get(key) == value for key, value in where.items()):
                for start in range(0, _length(columns), PART_ROWS):
                    rows = slice(start, start + PART_ROWS)
                    yield table_of(self.name, {k: v[rows] if isinstance(v, _SIZED) else v for k, v in columns.items()})


class Rows:
    """Tables by name. Large parts stay as arrays, in memory or in a file, and become Arrow only when read."""

    def __init__(self) -> None:
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._spill = Spill()

    def add(self, name: str, /, **row: Any) -> None:
        _supplied(name, row)
        self._rows[name].append(row)

    def add_columns(self, name: str, /, **columns: Any) -> None:
        _supplied(name, columns)
        self._parts[name].append({key: self._spill.kept(column) for key, column in columns.items()})

    def tables(self) -> dict[str, Batches]:
        made = [name for name in OUTPUTS if self._rows[name] or self._parts[name]]
        return {name: _Collected(name, self._rows[name], self._parts[name]) for name in made}
