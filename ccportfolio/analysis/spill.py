"""Long columns of the output tables, set aside in a temporary file until they are written."""

import tempfile
import threading
import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

import numpy as np

MEMORY_BYTES = 2**26  # of such columns are kept in memory, before any goes to the file
_LONG = 2**12  # rows


@dataclass(frozen=True, eq=False)
class SpilledColumn:
    spill: "Spill"
    offset: int  # in bytes
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.length)
        values = np.empty(stop - start)
        self.spill.read(self.offset + start * values.itemsize, values)
        return values


class Spill:
    def __init__(self) -> None:
        self._bytes = 0  # of all the long columns that it has been given
        self._lock = threading.Lock()
        # By an array's identity, since parts share columns. None stands for one that stays in memory.
        self._known: dict[int, tuple[weakref.ref[np.ndarray], tuple[int, int] | None]] = {}

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def kept(self, column: Any) -> Any:
        """Return the column itself, or what stands for it in the file."""
        if not (isinstance(column, np.ndarray) and column.dtype == np.float64 and column.size >= _LONG):
            return column
        if id(column) not in self._known or self._known[id(column)][0]() is not column:
            self._bytes += column.nbytes
            self._known[id(column)] = weakref.ref(column), self._write(column) if self._bytes > MEMORY_BYTES else None
        _, place = self._known[id(column)]
        return SpilledColumn(self, *place) if place else column

    def _write(self, column: np.ndarray) -> tuple[int, int]:
        with self._lock:
            offset = self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(column).data)
        return offset, len(column)

    def read(self, offset: int, out: np.ndarray) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(out.data)  # type: ignore[attr-defined]
