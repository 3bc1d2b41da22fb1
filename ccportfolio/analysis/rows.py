"""Collecting the rows of the output tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.results.data import Batches
from ccportfolio.results.schema import SCHEMAS


def table_of(name: str, columns: Mapping[str, Any]) -> pa.Table:
    """Build a part of a table from arrays, and from single values that stand for whole columns; null if left out."""
    sized = (np.ndarray, list, pa.Array, pa.ChunkedArray)
    length = next(len(column) for column in columns.values() if isinstance(column, sized))
    arrays = []
    for field in SCHEMAS[name]:
        column = columns.get(field.name)
        if not isinstance(column, sized):
            column = pa.repeat(pa.scalar(column, field.type), length)
        arrays.append(column.cast(field.type) if hasattr(column, "cast") else pa.array(column, field.type))
    return pa.Table.from_arrays(arrays, schema=SCHEMAS[name])


class Rows:
    """Tables by name. Large parts stay as the arrays that they came in, and become Arrow only when read."""

    def __init__(self) -> None:
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._parts: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def add(self, name: str, **row: Any) -> None:
        self._rows[name].append(row)

    def add_columns(self, name: str, **columns: Any) -> None:
        self._parts[name].append(columns)

    def _batches(self, name: str) -> Iterator[pa.Table]:
        if name in self._rows:
            yield pa.Table.from_pylist(self._rows[name], SCHEMAS[name])
        for columns in self._parts.get(name, ()):
            length = max(len(column) for column in columns.values() if isinstance(column, np.ndarray))
            for start in range(0, length, 2**20):
                rows = slice(start, start + 2**20)
                yield table_of(name, {k: v if v is None or np.isscalar(v) else v[rows] for k, v in columns.items()})

    def tables(self) -> dict[str, Batches]:
        return {name: partial(self._batches, name) for name in SCHEMAS if name in self._rows or name in self._parts}
