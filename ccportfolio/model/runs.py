"""Runs and groups of rows. These need no numba, so that loading a book can use them."""

import numpy as np


def offsets(sorted_codes: np.ndarray, groups: int) -> np.ndarray:
    """Return where each group's rows start, and the end of the last."""
    starts = np.zeros(groups + 1, np.int64)
    np.cumsum(np.bincount(sorted_codes, minlength=groups), out=starts[1:])
    return starts


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """Return the rows at which any of the columns changes, and the first."""
    changes = np.zeros(len(columns[0]), bool)
    changes[:1] = True
    for column in columns:
        changes[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(changes)


def spans(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the ranges of these starts and lengths. Return each element's range, and the elements."""
    if (lengths == 1).all():
        return np.arange(len(starts)), starts
    span = np.repeat(np.arange(len(starts)), lengths)
    return span, np.arange(len(span)) + (starts - np.cumsum(lengths) + lengths)[span]


def sums(codes: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    return np.bincount(codes, values, groups).astype(float, copy=False)


def shrunk(column: np.ndarray) -> np.ndarray:
    """Return the column; or, if it is constant, a read-only one like it that takes no memory."""
    is_constant = len(column) > 1 and (column.strides == (0,) or bool((column == column[0]).all()))
    return np.broadcast_to(column[0], len(column)) if is_constant else column
