"""Columns for kernels, where an array of length one stands for a constant, and groups of rows."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ccportfolio.jit import inline, kernel
from ccportfolio.model.runs import offsets as offsets
from ccportfolio.model.runs import run_starts as run_starts
from ccportfolio.model.runs import spans as spans
from ccportfolio.model.runs import sums as sums


def plain(column: Any, dtype: Any = np.float64) -> np.ndarray:
    """Return a contiguous, writable array: any other kind would make numba compile the kernel again."""
    return np.require(column, dtype, ["C", "W"])


def compact(column: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Like ``plain``, but with a constant column cut to its one value. Read it with ``at`` or ``take``."""
    constant = len(column) > 1 and (column.strides == (0,) or bool((column == column[0]).all()))
    return np.array(column[:1], dtype) if constant else plain(column, dtype)


def take(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Pick rows of a compact column, which stays compact."""
    return column.take(rows) if len(column) > 1 else column


@inline
def at(column: np.ndarray, row: int | np.integer) -> Any:
    return column[np.uint64(row if len(column) > 1 else 0)]


def _select(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    chosen = builder.select(*arguments, context.get_constant(types.int64, 0))
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


# For kernels: the number if the condition holds, else 0. The compiler is told not to make a branch of it.
only_if: Any = intrinsic(lambda context, condition, number: (types.int64(types.boolean, types.int64), _select))


@inline
def first_at_least(values: np.ndarray, start: int, stop: int, x: float) -> int:
    """Return the first index in [start, stop) whose rising value is at least x, or else stop - 1."""
    index = np.int64(start)
    size = np.int64(stop - start)
    while size > 1:
        half = size >> 1
        index += only_if(values[np.uint64(index + half - 1)] < x, half)
        size -= half
    return int(index)


@kernel
def add_rows(rows: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    """Add each row to the row of ``out`` that its code names."""
    for j in range(len(rows)):
        row = rows[j]
        total = out[codes[j]]
        for column in range(len(row)):
            total[column] += row[column]
