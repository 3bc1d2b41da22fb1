"""Columns for kernels, where an array of length one stands for a constant."""

from typing import Any

import numpy as np

from ccportfolio.jit import inline


def plain(column: Any, dtype: type = np.float64) -> np.ndarray:
    """Return a contiguous, writable array: any other kind would make numba compile the kernel again."""
    return np.require(column, dtype, ["C", "W"])


def compact(column: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Like ``plain``, but with a constant column cut to its one value. Read it with ``at``."""
    constant = len(column) > 1 and (column.strides == (0,) or bool((column == column[0]).all()))
    return np.array(column[:1], dtype) if constant else plain(column, dtype)


@inline
def at(column: np.ndarray, row: int | np.integer) -> Any:
    return column[row if len(column) > 1 else 0]


@inline
def first_at_least(values: np.ndarray, start: int, stop: int, x: float) -> int:
    """Return the first index in [start, stop) whose rising value is at least x, or else stop - 1."""
    index, size = np.int64(start), np.int64(stop - start)
    while size > 1:
        half = size >> 1
        index += half * (values[index + half - 1] < x)  # no branch to mispredict
        size -= half
    return int(index)


def offsets(sorted_codes: np.ndarray, groups: int) -> np.ndarray:
    """Return where each group's rows start, and the end of the last."""
    starts = np.zeros(groups + 1, np.int32)
    np.cumsum(np.bincount(sorted_codes, minlength=groups), out=starts[1:])
    return starts
