"""The guarantees and hedges of the books between A and B.

Obligors are numbered as when B's rows are put after A's, where one that continues keeps its row in A.
"""

from dataclasses import replace

import numpy as np

from ccportfolio.model.explanation.matching import UNMATCHED, Match, paired_ids, unmatched
from ccportfolio.model.explanation.models import differ
from ccportfolio.model.merging import selected, with_only_hedges
from ccportfolio.model.portfolio import NOBODY, Guarantees, Hedges, Portfolio
from ccportfolio.model.protection import holds_only_hedges


def without_empty_exposures(book: Portfolio) -> Portfolio:
    owner = book.exposures.obligor
    is_empty = holds_only_hedges(book)
    if is_empty.all() or not is_empty.any():
        return book
    loans = np.flatnonzero(~is_empty)
    return selected(book, np.arange(len(book.obligors)), loans, owner[loans])


def _guarantees(book: Portfolio, row: np.ndarray) -> Guarantees:
    """Return them for every exposure, with a share of 0 where there is none."""
    guarantor = np.full(len(book.exposures), NOBODY, np.int32)
    share = np.zeros(len(book.exposures))
    if book.guarantees:
        covered = book.guarantees.exposures
        guarantor[covered] = row[book.guarantees.guarantor[covered]]
        share[covered] = book.guarantees.share[covered]
    return Guarantees(guarantor, share)


def _renumbered(obligors: np.ndarray, row: np.ndarray) -> np.ndarray:
    return np.where(obligors == NOBODY, NOBODY, row[obligors]).astype(np.int32)


def _renumbered_hedges(hedges: Hedges | None, row: np.ndarray) -> Hedges | None:
    if not hedges:
        return None
    return replace(hedges, obligor=_renumbered(hedges.obligor, row), seller=_renumbered(hedges.seller, row))


class Cover:
    def __init__(self, a: Portfolio, b: Portfolio, match: Match, row: np.ndarray) -> None:
        """``row`` has the number of each of B's obligors."""
        self._kept = match.exposure != UNMATCHED
        old = _guarantees(a, np.arange(len(a.obligors)))
        self._old_guarantees = Guarantees(old.guarantor[match.exposure], old.share[match.exposure])
        self._new_guarantees = _guarantees(b, row)
        self._old_hedges = a.hedges
        self._new_hedges = _renumbered_hedges(b.hedges, row)
        # The hedges of a new borrower come with its loans.
        self._hedges_before_new = self._new_hedges
        if self._new_hedges and b.hedges:
            names = b.hedges.obligor
            come_later = (match.obligor[names] == UNMATCHED) & np.isin(names, b.exposures.obligor[~self._kept])
            self._hedges_before_new = with_only_hedges(replace(b, hedges=self._new_hedges), ~come_later).hedges
        self._later_hedges = self._with_new_dates()
        self._converted_hedges = self._at_new_rates()

    def _same_hedges(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows, in A and in B, of the hedges that have the same id and the same name in both."""
        old = self._old_hedges
        new = self._hedges_before_new
        if not (old and new):
            return np.zeros(0, int), np.zeros(0, int)
        in_a = paired_ids(old.id, new.id)
        in_b = np.flatnonzero((in_a != UNMATCHED) & (old.obligor[in_a] == new.obligor))
        return in_a[in_b], in_b

    def _with_new_dates(self) -> Hedges | None:
        old = self._old_hedges
        new = self._hedges_before_new
        if not (old and new):
            return old
        in_a, in_b = self._same_hedges()
        start = np.array(old.start)
        maturity = np.array(old.maturity)
        start[in_a] = new.start[in_b]
        maturity[in_a] = new.maturity[in_b]
        return replace(old, start=start, maturity=maturity)

    def _at_new_rates(self) -> Hedges | None:
        old = self._later_hedges
        new = self._hedges_before_new
        if not (old and new):
            return old
        in_a, in_b = self._same_hedges()
        fx_rate = np.array(old.fx_rate)
        fx_rate[in_a] = new.fx_rate[in_b]
        return replace(old, notional=old.notional * (fx_rate / old.fx_rate), fx_rate=fx_rate)

    def reconverted(self) -> np.ndarray:
        """Return the obligors with a hedge whose exchange rate differs."""
        old = self._old_hedges
        new = self._converted_hedges
        if not (old and new):
            return np.zeros(0, int)
        return np.asarray(old.obligor[differ(old.fx_rate, new.fx_rate)])

    def dates_differ(self) -> bool:
        old = self._old_hedges
        new = self._later_hedges
        if not (old and new):
            return False
        moved = differ(np.maximum(old.start, 0), np.maximum(new.start, 0)) | differ(old.maturity, new.maturity)
        return bool(moved.any())

    def guarantees_differ(self) -> np.ndarray:
        """By exposure of B."""
        old = self._old_guarantees
        new = self._new_guarantees
        return np.asarray(((old.guarantor != new.guarantor) | differ(old.share, new.share)) & self._kept)

    def rehedged(self) -> np.ndarray:
        """Return the obligors whose hedges differ in more than their dates and exchange rates."""
        old = self._converted_hedges
        new = self._hedges_before_new
        if not (old and new):
            either = old or new
            return either.obligor if either else np.zeros(0, int)
        in_a, in_b = self._same_hedges()
        same = old.seller[in_a] == new.seller[in_b]
        same &= ~differ(old.notional[in_a] * old.lgd[in_a], new.notional[in_b] * new.lgd[in_b])
        return np.union1d(old.obligor[unmatched(in_a[same], len(old))], new.obligor[unmatched(in_b[same], len(new))])

    def after(self, done: tuple[str, ...], exposures: np.ndarray) -> tuple[Guarantees, Hedges | None]:
        """Return the guarantees of these exposures of B, and the hedges, once the steps ``done`` are."""
        source = self._new_guarantees if "security" in done else self._old_guarantees
        guarantees = Guarantees(source.guarantor[exposures], source.share[exposures])
        if "new" in done:
            return guarantees, self._new_hedges
        if "security" in done:
            return guarantees, self._hedges_before_new
        if "fx" in done:
            return guarantees, self._converted_hedges
        return guarantees, self._later_hedges if "time" in done else self._old_hedges


def named_in(guarantees: Guarantees, hedges: Hedges | None) -> np.ndarray:
    """Return the obligors that these name, with NOBODY among them."""
    return np.concatenate([guarantees.guarantor, *([hedges.obligor, hedges.seller] if hedges else [])])


def with_cover(book: Portfolio, guarantees: Guarantees, hedges: Hedges | None, obligors: np.ndarray) -> Portfolio:
    """Give a book this cover. ``obligors`` are the numbers of its rows, rising."""
    row = np.zeros(obligors[-1] + 1, np.int32)
    row[obligors] = np.arange(len(obligors))
    guarantees = replace(guarantees, guarantor=_renumbered(guarantees.guarantor, row))
    return replace(
        book, guarantees=guarantees if guarantees.share.any() else None, hedges=_renumbered_hedges(hedges, row)
    )
