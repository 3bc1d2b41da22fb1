"""Simulated scenarios, kept in an append-only file so that their number is not bound by memory."""

import os
import struct
import threading
import weakref
import zlib
from bisect import bisect_right
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from ccportfolio.engine.simulator import Chunk

IN_MEMORY_BYTES = 2**28  # of a temporary file, before it goes to the disk
_HEADER = struct.Struct("<QI")  # scenarios in the record, and the CRC-32 of its columns
_FLOAT_BYTES = 8  # of a weight or a loss
_COUNT_BYTES = 4


def bytes_per_scenario(horizons: int, width: int) -> int:
    return _FLOAT_BYTES + horizons * (_FLOAT_BYTES * width + _COUNT_BYTES)


class ScenarioStore:
    """One record a chunk: a header, then the weights, the losses and the default counts, a column at a time.

    An existing file is kept up to its first torn or damaged record. With no file, a temporary one is used.
    """

    def __init__(self, horizons: int, width: int, file: IO[bytes] | None = None) -> None:
        self._horizons = horizons
        self._width = width
        self._file = SpooledTemporaryFile(IN_MEMORY_BYTES) if file is None else file  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._starts = [0]  # each record's first scenario, and the end of the last
        self._offsets = [0]  # likewise, in bytes
        self._recover()

    def __len__(self) -> int:
        return self._starts[-1]

    def _note(self, scenarios: int) -> None:
        self._starts.append(len(self) + scenarios)
        size = _HEADER.size + scenarios * bytes_per_scenario(self._horizons, self._width)
        self._offsets.append(self._offsets[-1] + size)

    def _recover(self) -> None:
        """Note the records that are whole, and cut off the rest."""
        length = self._file.seek(0, os.SEEK_END)
        self._file.seek(0)
        while len(header := self._file.read(_HEADER.size)) == _HEADER.size:
            scenarios, checksum = _HEADER.unpack(header)
            size = scenarios * bytes_per_scenario(self._horizons, self._width)
            if not 0 < size <= length - self._file.tell() or zlib.crc32(self._file.read(size)) != checksum:
                break
            self._note(scenarios)
        self._file.truncate(self._offsets[-1])

    def append(self, chunk: Chunk) -> None:
        body = b"".join(column.tobytes() for column in chunk)
        rest = memoryview(_HEADER.pack(len(chunk.weight), zlib.crc32(body)) + body)
        with self._lock:
            self._file.seek(self._offsets[-1])
            while rest:  # an unbuffered file may take only a part
                rest = rest[self._file.write(rest) :]
            self._file.flush()
            self._note(len(chunk.weight))

    def _read(self, skipped: int, dtype: type, start: int, stop: int) -> np.ndarray:
        """Read the column that follows ``skipped`` bytes a scenario in each record."""
        out: np.ndarray = np.empty(stop - start, dtype)
        record = bisect_right(self._starts, start) - 1
        with self._lock:
            while self._starts[record] < stop:
                first = self._starts[record]
                end = self._starts[record + 1]
                part = out[max(first, start) - start : end - start]
                inside = skipped * (end - first) + max(start - first, 0) * out.itemsize
                self._file.seek(self._offsets[record] + _HEADER.size + inside)
                part[:] = np.frombuffer(self._file.read(part.nbytes), dtype)
                record += 1
        return out

    def weights(self, start: int, stop: int) -> np.ndarray:
        return self._read(0, np.float64, start, stop)

    def losses(self, horizon: int, column: int, start: int, stop: int) -> np.ndarray:
        columns_before = 1 + horizon * self._width + column
        return self._read(_FLOAT_BYTES * columns_before, np.float64, start, stop)

    def defaults(self, horizon: int, start: int, stop: int) -> np.ndarray:
        float_columns = 1 + self._horizons * self._width
        return self._read(_FLOAT_BYTES * float_columns + _COUNT_BYTES * horizon, np.int32, start, stop)
