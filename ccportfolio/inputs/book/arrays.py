"""Whole-column operations that keep a book of millions of rows quick and small."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.model import Distributions

_MIX = np.uint64(0x9E3779B97F4A7C15)
_HASHED_ROWS = 2**18
_HASHED_WORDS = 8


def constant(value: Any, length: int, dtype: Any = float) -> np.ndarray:
    return np.broadcast_to(np.asarray(value, dtype), length)


def is_constant(column: np.ndarray) -> bool:
    return len(column) > 0 and column.strides == (0,)


def slim(column: np.ndarray) -> np.ndarray:
    """Return a column as a view of one value, if all its values are the same."""
    if len(column) and not is_constant(column) and column[0] == column[-1] and (column == column[0]).all():
        return constant(column[0], len(column), column.dtype)
    return column


def take(column: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    """Return ``column[rows]``; None stands for every row in order."""
    if rows is None:
        return column
    return constant(column[0], len(rows), column.dtype) if is_constant(column) else column[rows]


def choose(first: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """``np.where``, without a copy if it picks all from one side."""
    return one if first.all() else other if not first.any() else slim(np.where(first, one, other))


def take_laws(laws: Distributions, rows: np.ndarray | None) -> Distributions:
    return Distributions(take(laws.family, rows), take(laws.a, rows), take(laws.b, rows))


def filled_laws(laws: Distributions, fallback: Distributions) -> Distributions:
    """Return ``laws``, with its empty rows taken from ``fallback``."""
    own = ~np.isnan(laws.a)
    return Distributions(*(choose(own, getattr(laws, part), getattr(fallback, part)) for part in ("family", "a", "b")))


def positions(names: pa.Array, among: pa.Array) -> np.ndarray:
    """Return where each name first is in ``among``, or -1."""
    return np.asarray(pc.fill_null(pc.index_in(names, among, skip_nulls=True), -1).to_numpy())


def repeats(ids: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows whose id came before, and the rows where each came first."""
    # Sorting short hashes is several times quicker and smaller than a hash table of the ids.
    hashes = np.concatenate([_hashes(ids[i : i + _HASHED_ROWS]) for i in range(0, len(ids), _HASHED_ROWS)])
    hashes.sort()
    if (hashes[1:] != hashes[:-1]).all():
        return np.empty(0, int), np.empty(0, int)
    first = positions(ids, ids)
    rows = np.flatnonzero((first >= 0) & (first != np.arange(len(ids))))
    return rows, first[rows]


def gathered(values: np.ndarray, filled: np.ndarray, owner: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each owner's first filled row, or -1, and a mark on each filled row that differs from it."""
    filled, first = filled & (owner >= 0), np.full(count + 1, -1, np.int32)
    rows = np.flatnonzero(filled).astype(np.int32)[::-1]
    first[owner[::-1] if len(rows) == len(owner) else owner[rows]] = rows  # the last write stays
    return first[:-1], filled & (values != values[first][owner]) if len(rows) else filled


def _hashes(ids: pa.Array) -> np.ndarray:
    _, offsets, data = ids.buffers()
    bounds = np.frombuffer(offsets, np.int32)[ids.offset : ids.offset + len(ids) + 1]
    text = np.frombuffer((data[bounds[0] : bounds[-1]].to_pybytes() if data else b"") + bytes(8), np.uint8)
    words = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))  # the eight bytes from each position on
    starts, lengths = bounds[:-1] - bounds[0], np.diff(bounds)
    masks = np.array([256**size - 1 for size in range(9)], np.uint64)
    hashes = lengths.astype(np.uint64)
    for offset in range(0, min(lengths.max(), 8 * _HASHED_WORDS), 8):
        word = words[np.minimum(starts + offset, len(words) - 1)] & masks[np.clip(lengths - offset, 0, 8)]
        mixed = (hashes * _MIX ^ word) * _MIX
        hashes = np.where(lengths > offset, mixed ^ (mixed >> np.uint64(29)), hashes)
    return hashes


@dataclass(frozen=True)
class Labels:
    """A column of text as its distinct values and a code for each row, which is -1 for an empty cell."""

    names: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, text: pa.Array) -> "Labels":
        encoded = pc.dictionary_encode(text)
        return cls(encoded.dictionary.to_pylist(), pc.fill_null(encoded.indices, -1).to_numpy())

    def recoded(self, order: Sequence[str]) -> np.ndarray:
        """Return each row's position in ``order``, or -1."""
        position = {name: index for index, name in enumerate(order)}
        return self.spread([position.get(name, -1) for name in self.names], -1, np.int32)

    def followed_by(self, later: "Labels") -> "Labels":
        names = list(dict.fromkeys([*self.names, *later.names]))
        return Labels(names, np.append(self.codes, later.recoded(names)).astype(np.int32))

    def in_use(self) -> "Labels":
        """Leave out the names that no row has."""
        used = [self.names[code] for code in np.flatnonzero(np.bincount(self.codes + 1)[1:])]
        return self if len(used) == len(self.names) else Labels(used, self.recoded(used))

    def spread(self, values: Sequence[Any], empty: Any, dtype: Any) -> np.ndarray:
        """Give each row the value of its label."""
        table = np.array([*values, empty], dtype)
        return constant(table[self.codes[0]], len(self.codes), dtype) if is_constant(self.codes) else table[self.codes]


def in_natural_order(names: Sequence[str]) -> list[str]:
    """Sort so that S2 comes before S10."""
    if len(names) > 10_000:
        return sorted(names)
    return sorted(names, key=lambda name: (re.sub(r"[0-9]+", lambda run: run[0].zfill(20), name.casefold()), name))
