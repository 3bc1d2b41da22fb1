"""Which obligors and exposures of a later book, B, are those of an earlier one, A."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.model.balances import step_means
from ccportfolio.model.ledger import ledger_of
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.runs import run_starts

UNMATCHED = -1


class Match(NamedTuple):
    obligor: np.ndarray  # by obligor of B: its row in A, or UNMATCHED
    exposure: np.ndarray  # by exposure of B: its row in A, or UNMATCHED
    renamed: np.ndarray  # bool by obligor of B: it has another id than in A, and is known by its loans
    by_id: bool  # whether the exposures were matched by their own ids, or else by their obligors'


def _ranked(keys: np.ndarray, most: int) -> np.ndarray:
    """Make equal keys distinct, by their order of appearance."""
    order = np.argsort(keys, kind="stable")
    first = run_starts(keys[order])
    rank = np.empty(len(keys), np.int64)
    rank[order] = np.arange(len(keys)) - np.repeat(first, np.diff(first, append=len(keys)))
    return np.asarray(keys.astype(np.int64) * most + rank)


def _paired(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Return for each later key the row of an equal earlier one. The k-th of equal keys meets the k-th."""
    if not (len(earlier) and len(later)):
        return np.full(len(later), UNMATCHED)
    most = max(len(earlier), len(later))
    found = pc.index_in(pa.array(_ranked(later, most)), pa.array(_ranked(earlier, most)))
    return np.array(found.fill_null(UNMATCHED), np.int64)


def paired_ids(earlier: pa.Array, later: pa.Array) -> np.ndarray:
    codes = np.asarray(pc.dictionary_encode(pa.concat_arrays([earlier, later.cast(earlier.type)])).indices)
    return _paired(codes[: len(earlier)], codes[len(earlier) :])


def unmatched(rows: np.ndarray, size: int) -> np.ndarray:
    """Mark those of A's ``size`` rows that none of B's has for its match."""
    return np.bincount(rows + 1, minlength=size + 1)[1:] == 0


def are_row_numbers(ids: pa.Array) -> bool:
    """Whether these are the ids 1, 2, ... that the rows of a table with no column of ids are given."""
    if not pc.all(pc.utf8_is_decimal(ids)).as_py():
        return False
    numbers = pc.cast(pa.array(np.arange(1, len(ids) + 1)), pa.string())
    return bool(pc.all(pc.is_in(numbers, ids.cast(pa.string()))).as_py())


def _by_obligor(a: Portfolio, b: Portfolio, obligor: np.ndarray) -> np.ndarray:
    """Match an obligor's exposures: first those whose amount is the same, and then the rest in their order."""
    size = len(a.exposures)
    owner = np.r_[a.exposures.obligor, obligor[b.exposures.obligor]].astype(np.int64) + 1  # 0 for a new obligor
    amounts = np.concatenate([step_means(book, ledger_of(book).drawn, 0) for book in (a, b)])
    amount = np.unique(amounts, return_inverse=True)[1]
    key = np.unique(owner * len(amount) + amount, return_inverse=True)[1]
    exposure = _paired(key[:size], key[size:])
    left_in_a = np.flatnonzero(unmatched(exposure, size))
    left_in_b = np.flatnonzero(exposure == UNMATCHED)
    found = _paired(owner[left_in_a], owner[size + left_in_b])
    exposure[left_in_b] = np.append(left_in_a, UNMATCHED)[found]
    return exposure


def _with_renamed(a: Portfolio, b: Portfolio, obligor: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Match a new obligor to one that has left, if each has its continuing loans in common with the other alone."""
    kept = exposure != UNMATCHED
    pairs = np.unique(a.exposures.obligor[exposure[kept]].astype(np.int64) * len(obligor) + b.exposures.obligor[kept])
    earlier, later = np.divmod(pairs, len(obligor))
    one_to_one = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    renamed = one_to_one & (obligor[later] == UNMATCHED) & unmatched(obligor, len(a.obligors))[earlier]
    obligor = obligor.copy()
    obligor[later[renamed]] = earlier[renamed]
    return obligor


def match(a: Portfolio, b: Portfolio) -> Match:
    obligor = paired_ids(a.obligors.id, b.obligors.id)
    exposure = paired_ids(a.exposure_ids, b.exposure_ids)
    numbered = are_row_numbers(a.exposure_ids) and are_row_numbers(b.exposure_ids)
    if numbered or (exposure == UNMATCHED).all():
        return Match(obligor, _by_obligor(a, b, obligor), renamed=np.zeros(len(obligor), bool), by_id=False)
    with_renamed = _with_renamed(a, b, obligor, exposure)
    return Match(with_renamed, exposure, renamed=with_renamed != obligor, by_id=True)
